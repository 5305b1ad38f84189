"""Reasons not to trust an estimate, and the one word that sums them up.

Each is judged afresh at every read, so it clears when its cause does.
"""

import math
from collections.abc import Callable

from thetastream.estimation.readout import Readout
from thetastream.estimation.results import EstimateWarning, Status
from thetastream.estimation.warnings import (
    change,
    dynamics,
    inputs,
    loops,
    misfit,
    output,
    sampling,
    settings,
)

Check = Callable[[Readout], EstimateWarning | None]

#: Each of these causes brings on the symptoms of those below it, so only the first is named.
_CAUSES: list[Check] = [
    output.saturated_output,
    dynamics.delay_at_limit,
    loops.feedback,
    loops.hysteresis,
    change.drift,
    loops.short_lags,
    misfit.misfit,
    output.separation,
    change.correlated_residuals,
]
#: These hold or not whatever else does.
_INDEPENDENT: list[Check] = [
    lambda readout: (
        inputs.weak_excitation(readout)
        or dynamics.ambiguous_delay(readout)
        or dynamics.no_response(readout)
    ),
    inputs.outlier,
    settings.slow_rate,
    settings.step_capped,
    settings.unidentifiable_scale,
]
#: Under these θ itself is wrong, and no interval says by how much.
_MISLEADING = frozenset({"saturated_output", "feedback", "hysteresis", "drift", "misfit"})
#: Before this many observations, and two for each parameter, there is too little to judge.
_FIRST_JUDGEMENT = 20
#: The standard error of φᵀθ, as a share of y's spread, below which an estimate has converged.
_CONVERGED = 0.05


def find_warnings(readout: Readout) -> list[EstimateWarning]:
    stale = sampling.stale_input(readout)
    if _is_waiting(readout):
        return [stale] if stale else []
    irregular = sampling.irregular_sampling(readout) or dynamics.frequent_gaps(readout)
    causes = _CAUSES[:1] if irregular and sampling.is_biased(irregular) else _CAUSES
    cause = next(filter(None, (check(readout) for check in causes)), None)
    others = [check(readout) for check in _INDEPENDENT]
    return list(filter(None, [irregular, stale, cause, *others]))


def misleads(warning: EstimateWarning) -> bool:
    return warning.code in _MISLEADING or sampling.is_biased(warning)


def status(readout: Readout, warnings: list[EstimateWarning]) -> Status:
    if _is_waiting(readout):
        return "waiting"
    codes = {warning.code for warning in warnings}
    vague = None in readout.errors
    if any(map(misleads, warnings)) or (vague and codes - {"unidentifiable_scale"}):
        return "unreliable"
    if codes:
        return "caution"
    if vague:
        return "converging"
    if readout.definition.memory is not None:
        return "tracking" if readout.count >= readout.definition.memory else "converging"
    return "converged" if _prediction_error(readout) < _CONVERGED else "converging"


def _is_waiting(readout: Readout) -> bool:
    return readout.count < max(_FIRST_JUDGEMENT, 2 * len(readout.names))


def _prediction_error(readout: Readout) -> float:
    """The standard error of φᵀθ over recent inputs, as a share of the noise and the signal."""
    n, theta = len(readout.theta), readout.theta
    scatter, mean, covariance = readout.scatter[:n, :n], readout.mean[:n], readout.covariance
    error = float((covariance * scatter).sum() + mean @ covariance @ mean)
    noise = readout.fit.law.unit if not readout.scale_known else readout.noise_scale or 1.0
    return math.sqrt(abs(error / (noise * noise + abs(float(scatter @ theta @ theta)))))
