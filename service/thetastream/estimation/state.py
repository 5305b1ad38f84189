"""Stored format 2: what each number in a sensor's three arrays means. This file is the record.

With n entries in θ, the kernel works on m parameters: θ itself (m = n), or (θ/σ, 1/σ) when the
noise scale is estimated (m = n + 1). Every number is a finite float64.

    live     the fields of TALLY, then the parts of `live_shapes`, each row by row
    kept     one row for each observation that `newton` keeps:  weight | low | high | φ
    history  one row for each recorded point:  count | Cramér–Rao trace | θ | standard errors

A kept row says that low < φᵀθ + noise ≤ high, in units of the noise scale, for `weight`
observations. An end with no threshold is ±OPEN. In history, a figure not known is UNKNOWN.
"""

from typing import NamedTuple

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import Floats

#: Of stored sensors, snapshots and saved estimators. migration.py reads the older ones.
FORMAT = 2
OPEN = 1e300
UNKNOWN = -1.0
WEIGHT, LOW, HIGH, PHI = range(4)
HISTORY_POINTS = 96
#: Rows of `kept` that stay free: for the next observation, and for both bundles.
KEPT_SPARE = 3


class State(NamedTuple):
    """All that is known of one sensor. The arrays are never changed once returned."""

    live: Floats
    kept: Floats
    history: Floats


TALLY_FIELDS = (
    "count",  # observations so far
    "next_point",  # the count at which history gains a point
    "step_size",  # the latest gain ρ
    # The scalar step rules.
    "beta",  # the latest β, such that ρ = β/k
    "energy",  # Σ‖φ‖²
    "excitation",  # δ as `adaptive` last measured it
    "capped_at",  # the latest count at which a safeguard limited the step
    # newton.
    "next_refit",  # the count of the next scheduled refit
    "strain",  # squared distance moved since the last refit, in standard errors
    "sensitivity",  # how much the kept observations care about that distance
    "debt",  # unscheduled refits not yet paid for by further observations
    "restless_until",  # the count up to which θ is expected to move far: see kernel/bundles.py
    "decay",  # forgetting not yet applied to the weights of kept observations
    # Monitors. A residual is s less its predicted mean; "recent" sums fade exponentially.
    "log_loss",  # mean log loss of the predictions
    "ones",  # the sum of s, as a share of its highest level
    "recent_ones",  # the recent mean of that share
    "last_s",
    "run",  # how many observations in a row had that s
    "run_surprise",  # how many of them were expected to differ
    "bound",  # the largest ‖φ‖² in `block`
    "previous_bound",  # and in `previous_block`
    "drift_variance",  # the variance of each sum in `drift`
    "last_residual",
    "last_variance",  # its predicted variance
    "residual_squares",  # recent Σ r_k²
    "residual_products",  # recent Σ r_k r_{k−1}
    "product_variance",  # the variance of that sum
)
TALLY = np.dtype([(name, np.float64) for name in TALLY_FIELDS])


def parameter_count(definition: Definition) -> int:
    return len(definition.names) + (definition.noise.scale == "estimate")


def ring_sizes(definition: Definition) -> list[int]:
    """The room for each input's past values: the least power of two above its longest lag."""
    return [1 << max(signal.lags).bit_length() for signal in definition.inputs]


def live_shapes(definition: Definition) -> dict[str, tuple[int, int]]:
    """The parts of `live` after the tally, in order. A part that is not used has no rows."""
    m = parameter_count(definition)
    newton = definition.step.rule == "newton"
    return {
        "parameters": (1, m),
        # A factor (see kernel/factor.py) of the information in all observations.
        "information": (m, m + 1),
        # newton: the same for the observations not kept (stale while `kept` is empty), and the
        # typical size of each regressor.
        "summary": (m if newton else 0, m + 1),
        "magnitudes": (1 if newton else 0, m),
        # newton: for s = 0 and for its highest level, the count at which a bundle was opened, and
        # the bundle as a row of `kept`. Its weight is 0 if there is none.
        "bundles": (2 if newton else 0, 1 + PHI + len(definition.names)),
        # Scalar rules: the error's covariance, and the share of the starting error that is left.
        "spread": (0 if newton else m, m),
        "transition": (0 if newton else m, m),
        # The regressor's mean over all observations.
        "mean": (1, m),
        # Its scatter, then its mean, over the current and the previous block.
        "block": (m + 1, m),
        "previous_block": (m + 1, m),
        # Recent sums of residuals: signed by each regressor's side of its mean, then plain.
        "drift": (1, m + 1),
        # For each named input: its last value | 1 once it has one | samples since the last gap.
        "inputs": (len(definition.inputs), 3),
        # Each input's ring of past values. Sample i since the last gap stands at i mod its size.
        "rings": (1, sum(ring_sizes(definition))),
    }


def kept_capacity(definition: Definition) -> int:
    """The most rows that `kept` may hold."""
    if definition.step.rule != "newton":
        return 0
    return min(256 + 64 * len(definition.names), 1024)


def block_length(definition: Definition) -> int:
    """Observations in a block. Excitation is measured over the last one or two blocks."""
    return max(1000, 20 * len(definition.names))
