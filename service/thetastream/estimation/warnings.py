"""Reasons not to trust an estimate, and the one word that sums them up.

Each is judged afresh from recent figures at every read, so it clears when its cause does.
"""

import math

from thetastream.estimation.excitation import weak_parameters
from thetastream.estimation.kernel.monitors.outputs import Outputs
from thetastream.estimation.kernel.monitors.residuals import Residuals
from thetastream.estimation.kernel.newton.outliers import Outliers
from thetastream.estimation.kernel.newton.step import Newton
from thetastream.estimation.kernel.scalar.gains import Gain
from thetastream.estimation.readout import Readout
from thetastream.estimation.results import EstimateWarning, Status, WarningCode
from thetastream.estimation.sampling_warnings import (
    irregular_sampling,
    is_biased,
    is_out_of_range,
    range_fix,
    stale_input,
)

#: Before this many observations, and two for each parameter, there is too little to judge.
_FIRST_JUDGEMENT = 20
_DRIFT_LIMIT = 4.5
_CORRELATION_LIMIT = 4.0


def find_warnings(readout: Readout) -> list[EstimateWarning]:
    stale = stale_input(readout)
    if _is_waiting(readout):
        return [stale] if stale else []
    # A stuck output looks like drift, and makes residuals alike. Only the cause is named.
    saturated = _saturated_output(readout)
    drift = None if saturated else _drift(readout)
    messages: dict[WarningCode, str | None] = {
        "weak_excitation": _weak_excitation(readout),
        "saturated_output": saturated,
        "slow_rate": _slow_rate(readout),
        "step_capped": _step_capped(readout),
        "drift": drift,
        "correlated_residuals": None if saturated else _correlated_residuals(readout),
        "unidentifiable_scale": _unidentifiable_scale(readout),
        "outlier": _outlier(readout),
        "separation": None if saturated else _separation(readout),
    }
    found = [EstimateWarning(code=code, message=text) for code, text in messages.items() if text]
    for warning in found:
        if warning.code == "outlier":
            warning.fix = range_fix(readout)
    if (irregular := irregular_sampling(readout)) and is_biased(irregular):
        # It explains these, and their remedies would mislead.
        found = [w for w in found if w.code not in ("drift", "correlated_residuals")]
    return [*filter(None, (irregular, stale)), *found]


def status(readout: Readout, warnings: list[EstimateWarning]) -> Status:
    if _is_waiting(readout):
        return "waiting"
    codes = {warning.code for warning in warnings}
    if any(map(is_biased, warnings)):
        return "unreliable"
    vague = None in readout.errors
    if codes & {"saturated_output", "drift"} or (vague and codes - {"unidentifiable_scale"}):
        return "unreliable"
    if codes:
        return "caution"
    if vague:
        return "converging"
    if readout.definition.memory is not None:
        return "tracking" if readout.count >= readout.definition.memory else "converging"
    return "converged" if _prediction_error(readout) < 0.05 else "converging"


def _is_waiting(readout: Readout) -> bool:
    return readout.count < max(_FIRST_JUDGEMENT, 2 * len(readout.names))


def _prediction_error(readout: Readout) -> float:
    """The standard error of φᵀθ over recent inputs, as a share of the noise and the signal."""
    n, theta = len(readout.theta), readout.theta
    scatter, mean, covariance = readout.scatter[:n, :n], readout.mean[:n], readout.covariance
    error = float((covariance * scatter).sum() + mean @ covariance @ mean)
    noise = readout.fit.law.unit if not readout.scale_known else readout.noise_scale or 1.0
    return math.sqrt(abs(error / (noise * noise + abs(float(scatter @ theta @ theta)))))


def _weak_excitation(readout: Readout) -> str | None:
    n = len(readout.names)
    weak = weak_parameters(readout.scatter[:n, :n], readout.mean[:n])
    if not weak:
        return None
    names = ", ".join(readout.names[j] for j in weak[:12])
    more = f" and {len(weak) - 12} more" if len(weak) > 12 else ""
    return (
        f"Recent inputs say next to nothing about {names}{more}: they stood still or moved in "
        "step. Vary each input on its own, or remove one that repeats another."
    )


def _saturated_output(readout: Readout) -> str | None:
    tally, count = readout.part(Outputs), readout.count
    # A long run is no fault where the inputs explain it, unless it is all that memory holds.
    stuck = tally.run >= min(count, max(1500, 3 * readout.fit.memory)) or (
        tally.run >= 200 and tally.run_surprise > (25 if tally.run < 1500 else 10)
    )
    if stuck:
        cause = f"The last {int(tally.run):,} observations all had s = {int(tally.last_s)}"
    elif min(tally.ones, count - tally.ones) < min(count / 200, 10):
        cause = "Nearly all observations had the same s"
    else:
        return None
    return (
        f"{cause}, which says little about θ. Check the sensor and output.cut, or move the inputs "
        "or the threshold until it switches."
    )


def _slow_rate(readout: Readout) -> str | None:
    eta, beta = readout.eta, readout.beta
    if eta is None or beta is None or eta > 0.5:
        return None
    cause = f"η = {eta:.3g} is not above 1/2, so the error may fall more slowly than 1/k."
    if eta < 1e-9:
        return f"{cause} No practical beta would do: use the newton rule."
    if readout.definition.step.rule == "adaptive":
        return f"{cause} It would take β = {0.55 * beta / eta:.3g}: use the newton rule."
    return f"{cause} Set step.beta to {0.55 * beta / eta:.3g} or more, or use the newton rule."


def _step_capped(readout: Readout) -> str | None:
    capped_at = readout.part(Gain).capped_at if readout.scalar_gain else 0
    if not capped_at or readout.count - capped_at >= 100:
        return None
    return (
        "A safeguard is limiting the adaptive gain, so the 1/k rate is not guaranteed. If this "
        "lasts, bring the inputs to similar sizes or use the newton rule."
    )


def _correlation(readout: Readout) -> float:
    """The recent correlation of each residual with the one before."""
    sums = readout.part(Residuals)
    return min(max(sums.products / sums.squares, -1.0), 1.0) if sums.squares else 0.0


def _drift(readout: Readout) -> str | None:
    # A scalar gain that is still leaving its start is off for a reason of its own.
    if readout.count < 200 or (
        readout.scalar_gain and readout.errors.count(None) == len(readout.errors)
    ):
        return None
    correlation = min(max(_correlation(readout), 0.0), 0.8)
    sums = readout.part(Residuals)
    size = abs(sums.recent).max() / math.sqrt(sums.recent_variance + 1)
    if not readout.scalar_gain and readout.definition.memory is None:
        size = max(size, abs(sums.overall).max() / math.sqrt(sums.overall_variance + 1))
    if size < _DRIFT_LIMIT * math.sqrt((1 + correlation) / (1 - correlation)):
        return None
    remedy = "Shorten memory" if readout.definition.memory else "Set memory to track it"
    return (
        "Recent observations disagree with the estimate: the system has changed, or an input is "
        f"missing from the definition. {remedy}, or reset the sensor after a single change."
    )


def _correlated_residuals(readout: Readout) -> str | None:
    tally, correlation = readout.part(Residuals), _correlation(readout)
    limit = _CORRELATION_LIMIT * math.sqrt(tally.product_variance + 0.1)
    if abs(correlation) < 0.1 or abs(tally.products) < limit:
        return None
    return (
        f"Prediction errors are correlated in time ({correlation:.2f} from one to the next), so "
        "the intervals may be far too narrow. Add lags or missing inputs, or sample more slowly."
    )


def _unidentifiable_scale(readout: Readout) -> str | None:
    if readout.definition.noise.scale != "estimate" or readout.scale_known:
        return None
    return (
        "The noise scale cannot be told from θ while the threshold is zero, or follows from the "
        "inputs (as a constant one does with an intercept). θ is given as if σ were 1; predictions "
        "and the switch point hold. Vary the threshold, add a known dither or a second threshold, "
        "or set noise.scale."
    )


def _outlier(readout: Readout) -> str | None:
    if readout.scalar_gain or not (outliers := readout.part(Outliers)).wild_count:
        return None
    if is_out_of_range(readout):
        return None
    name = readout.names[min(outliers.wild_column, len(readout.names) - 1)]
    count = int(outliers.wild_count)
    left_out = "That observation is" if count == 1 else f"{count:,} such observations are"
    return (
        f"{name} read {outliers.wild_value:.12g}, far from all its other values. {left_out} left "
        "out of the estimate. Check the sensor and its wiring, and give it a range that shuts out "
        "its error codes."
    )


def is_separated(readout: Readout) -> bool:
    return not readout.scalar_gain and readout.part(Newton).separated


def _separation(readout: Readout) -> str | None:
    if not is_separated(readout):
        return None
    return (
        "The switch is so sharp that the inputs predict it without a miss. The switch point is "
        "known, but the slope is only bounded: it may be far steeper than θ says. To measure it, "
        "take more observations close to the switch point."
    )
