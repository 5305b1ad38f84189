"""The paper's split of the error into averaged noise w and a smooth remainder ψ.

ψ is its "stochastic process with averaged observations" (SPAO). The split needs the true θ, so it
is a diagnostic for simulations only.
"""

from typing import NamedTuple

import numpy as np

from thetastream.estimation.layout import Floats


class Decomposition(NamedTuple):
    """θ̂ − θ = w + ψ. Each array has one row per observation, the first being k = k0 + 1."""

    k: Floats
    w: Floats
    psi: Floats


def decompose(
    errors: Floats, phi: Floats, s: Floats, expected: Floats, *, beta: float, k0: int
) -> Decomposition:
    """Split the errors θ̂ − θ of one run of the `constant` rule.

    `expected` is F(C − φᵀθ) at the true θ: the mean of each s.
    """
    k = np.arange(k0 + 1.0, k0 + 1 + len(s))
    # w_k = (1/k) Σ β φ_i (F_i − s_i) over k0 < i ≤ k. Dividing by k rather than by the number of
    # terms is what makes ψ follow the paper's recursion, whose step is β/k.
    w = np.cumsum(beta * phi * (expected - s)[:, None], axis=0) / k[:, None]
    return Decomposition(k, w, errors - w)
