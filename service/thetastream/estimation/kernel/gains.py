"""The scalar gains ρ: `constant`, `normalized` and `adaptive`."""

import math

from thetastream.estimation.kernel.compiler import Record, compiled
from thetastream.estimation.kernel.factor import after, dot, whiten
from thetastream.estimation.kernel.monitors import Monitors, recent_scatter
from thetastream.estimation.kernel.noise import distribution
from thetastream.estimation.kernel.scalar import Scalar
from thetastream.estimation.kernel.spec import CONSTANT, NORMALIZED
from thetastream.estimation.layout import Floats


@compiled
def gain(spec: Record, tally: Record, theta: Floats, phi: Floats, row: Floats) -> float:
    """ρ for this observation. With `memory`, it stops falling after that many."""
    k = spec.k0 + min(tally.count, spec.memory)
    if spec.rule == CONSTANT:
        tally.beta = spec.beta
    elif spec.rule == NORMALIZED:
        # ρ = β / (1 + Σ‖φ‖²)
        tally.energy = spec.forgetting * tally.energy + dot(phi, phi, spec.m)
        tally.beta = k * spec.beta / (1 + tally.energy)
    else:
        tally.beta = _adaptive_beta(spec, tally, theta, row, k)
    tally.step_size = tally.beta / k
    return tally.step_size  # type: ignore[no-any-return]


@compiled
def _adaptive_beta(spec: Record, tally: Record, theta: Floats, row: Floats, k: float) -> float:
    """β = margin / (2 δ f_low), within safeguards against a large ‖θ‖ feeding on itself."""
    bound = spec.bound or math.sqrt(max(tally.bound, tally.previous_bound))
    if bound < 1e-50:
        return 0.0
    delta = spec.delta or max(tally.excitation, 1e-4 * bound * bound)
    peak = distribution(spec, 0.0)[1] / spec.unit
    wanted = spec.margin / (2 * delta * least_density(spec, theta, bound, row[2:], row[1]))
    # The second limit keeps one step from throwing the prediction across the noise's whole range.
    cap = min(max(10, 2 * spec.margin) / (delta * peak), 2 * k / (bound * bound * peak))
    if wanted > cap or (delta > tally.excitation and not spec.delta):
        tally.capped_at = tally.count
    return min(wanted, cap)  # type: ignore[no-any-return]


@compiled
def least_density(
    spec: Record, theta: Floats, bound: float, thresholds: Floats, dither: float
) -> float:
    """f_low: the least density within M‖θ‖ of each threshold, summed over the thresholds."""
    reach = bound * math.sqrt(dot(theta, theta, spec.m))
    total = 0.0
    for threshold in thresholds:
        # An estimated scale makes the threshold a regressor, which M already covers.
        offset = abs(threshold - dither) if spec.m == spec.n else 0.0
        total += distribution(spec, (offset + reach) / spec.unit)[1] / spec.unit
    return total


@compiled
def measure_excitation(
    spec: Record, tally: Record, monitors: Monitors, fit: Scalar, square: Floats
) -> None:
    """Now and then, find δ: the least eigenvalue of the recent mean of φφᵀ."""
    count, m = int(tally.count), spec.m
    if count % (m if count < 64 * m else 64 * m):
        return
    recent_scatter(spec, tally.count, monitors, square)
    for i in range(m):
        for j in range(i, m):
            square[i, j] += square[i, m] * square[j, m]
    tally.excitation = _least_eigenvalue(square, fit.site) if _decompose(square) else 0.0


@compiled
def _decompose(square: Floats) -> bool:
    """Turn a symmetric matrix into its factor. False if it is singular."""
    m = len(square)
    for i in range(m):
        if not square[i, i] > 1e-100:
            return False
        for k in range(i + 1, m):
            ratio = square[i, k] / square[i, i]
            for j in range(k, m):
                square[k, j] -= ratio * square[i, j]
            square[i, k] = ratio
    return True


@compiled
def _least_eigenvalue(factor: Floats, x: Floats) -> float:
    """By inverse iteration, from a start with no symmetry for an eigenvector to hide behind."""
    m = len(factor)
    for j in range(m):
        x[j] = 1 / (j + 1.37) - 0.3 * (j % 3)
    eigenvalue = 0.0
    for _ in range(30):
        length = math.sqrt(dot(x, x, m))
        for j in range(m):
            x[j] /= length
        eigenvalue = 1 / whiten(factor, x)
        for i in range(m - 1, -1, -1):
            x[i] /= factor[i, i]
            for j in after(i, m):
                x[i] -= factor[i, j] * x[j]
    return eigenvalue
