"""An output that depends on the past: by a deadband, an input that reacts, or lags left out."""

import math
from typing import Any

import numpy as np

from thetastream.estimation.kernel.monitors import causes
from thetastream.estimation.kernel.monitors.causes import Causes
from thetastream.estimation.readout import Readout
from thetastream.estimation.results import EstimateWarning
from thetastream.estimation.warnings.fixes import (
    if_valid,
    inputs_with,
    noise_estimated,
    without_start,
)

#: The side regressions say little before they hold this many observations.
_FIRST_JUDGEMENT = 100
#: An effect counts at this χ², which is five standard deviations.
_SIGNIFICANT = 25.0
#: Two residuals explain an input's steps at this χ², which chance gives once in 3,000.
_REACTING = 16.0
#: Under a deadband the last state has at least this effect on the margin, and the remoter past adds
#: under this share of its χ². Noise that lasts enough for the first adds at least twice the second.
_STRONG_EFFECT, _REMOTER_SHARE = 0.6, 0.035
#: The area of the output's loop, in standard deviations: enough beside that, and enough alone.
_SOME_LOOP, _CLEAR_LOOP = 2.0, 4.0
#: The output's past shows in an open-loop input too, where the input's own is longer than the four
#: samples that are allowed for. But it does not explain this share of the input's steps.
_CONTROLLED_SHARE = 0.15
#: The correlation of an input's steps with a steady output, above which a controller is ramping it.
_RAMPING = 0.3
#: In standard errors: a lag still acts at the first number, and the output trails at the second.
_STILL_ACTING, _TRAILING = 3.0, 4.5


def hysteresis(readout: Readout) -> EstimateWarning | None:
    if readout.definition.output.hysteresis is not None or not _shows_deadband(readout):
        return None
    return EstimateWarning(
        code="hysteresis",
        message=f"{readout.output} keeps its state longer than the inputs explain: it turns on at "
        "one point and off at another. A single switch point then lies where nothing switches, "
        'and the slopes are wrong. Set output.hysteresis to "estimate".',
        fix={"output": {"hysteresis": "estimate"}},
    )


def _shows_deadband(readout: Readout) -> bool:
    """The last state matters, and either nothing before it does, or the output draws a loop."""
    found = readout.part(Causes)
    if found.count < _FIRST_JUDGEMENT or not readout.is_correlated:
        return False
    if not _deviations(found, causes.LAST_STATE) > math.sqrt(_SIGNIFICANT):
        return False
    factor = found.information
    weights, last = factor.diagonal(), found.coefficients[causes.LAST_STATE]
    explained = weights * factor[:, -1] ** 2  # χ² of each term, given those before it.
    remoter = (explained[causes.EARLIER_STATE :].sum() - 4) / explained[causes.LAST_STATE]
    loop = found.area / math.sqrt(max(found.area_variance, 1e-12))
    if last > _STRONG_EFFECT and remoter < _REMOTER_SHARE and loop > _SOME_LOOP:
        return True
    # A control loop with lasting noise can draw a loop too.
    is_controlled = any(_reacts(readout, i) for i in range(len(found.reactions)))
    return bool(loop > _CLEAR_LOOP and (remoter < 2 * _REMOTER_SHARE or not is_controlled))


def _deviations(found: Causes, term: int) -> float:
    """A coefficient of the output's side regression, in its standard errors."""
    factor = found.information
    inverse = np.linalg.inv(np.triu(factor[:, :-1], 1) + np.eye(len(factor)))
    return float(found.coefficients[term] / np.sqrt((inverse[term] ** 2 / factor.diagonal()).sum()))


def short_lags(readout: Readout) -> EstimateWarning | None:
    """The longest of several lags still acts, and the output trails the prediction."""
    for signal, at in zip(readout.definition.inputs, readout.columns, strict=False):
        longest = max(signal.lags)
        j = at.start + signal.lags.index(longest)
        error = readout.errors[j] if len(signal.lags) > 1 else None
        if error is None or abs(readout.theta[j]) < _STILL_ACTING * error:
            continue
        found = readout.part(Causes)
        if found.count < _FIRST_JUDGEMENT or _deviations(found, causes.SLOW_LEAD) > -_TRAILING:
            return None
        fix = inputs_with(readout.definition, {signal.name: {"lags": [0], "dynamics": {}}})
        return EstimateWarning(
            code="misfit",
            message=f"The response to {signal.name} seems to go on beyond its longest lag, "
            f"{longest}, so its gain and response time are too small. Give it dynamics in place of "
            "lags, or longer lags.",
            fix=if_valid(readout.definition, fix | without_start(readout.definition)),
        )
    return None


def feedback(readout: Readout) -> EstimateWarning | None:
    found = readout.part(Causes)
    if found.count < _FIRST_JUDGEMENT:
        return None
    dynamic = readout.definition.dynamic_inputs
    reactions = found.reactions.tolist()
    reacting = [i for i in range(len(reactions)) if _reacts(readout, i)]
    for i in sorted(reacting, key=lambda i: -sum(reactions[i][: causes.RAMP])):
        name, (lag, _) = readout.signals[i], _newest_lag(readout, i)
        if (echoes := _echoes_output(readout, i)) and lag == 0 and name not in dynamic:
            return EstimateWarning(
                code="feedback",
                message=f"{name} reacts to {readout.output} within the same sample, as a "
                f"controller's output does. What θ shows at lag 0 is that reaction, not an effect "
                f"of {name}, and it hides the real one. Drop lag 0 of {name}.",
                fix=_without_lag_zero(readout, i),
            )
        if echoes or (readout.is_correlated and not _shows_deadband(readout)):
            fix = noise_estimated(readout.definition, "correlation")
            cure = 'Set noise.correlation to "estimate". It also helps to add' if fix else "Add"
            return EstimateWarning(
                code="feedback",
                message=f"{name} reacts to {readout.output}, and the noise lasts from one sample "
                f"to the next. So θ mixes the controller's reaction with the effect of {name}, and "
                f"may even have the wrong sign. {cure} a small random probe signal to {name}, or "
                "log with the loop open.",
                fix=fix,
            )
    return None


def _reacts(readout: Readout, i: int) -> bool:
    """Whether input i follows the output, beyond what its own past explains."""
    found = readout.part(Causes)
    by_residuals, by_states, by_present = found.reactions[i].tolist()[: causes.RAMP]
    if readout.signals[i] == readout.definition.output.name:
        return False
    # The present state goes with an input that acts at once, too.
    may_be_effect = _newest_lag(readout, i)[0] == 0 and abs(_ramp(found, i)) < _RAMPING
    by_outputs = max(by_residuals + by_states, 0.0 if may_be_effect else by_present / 2)
    count = float(found.count)
    least = _SIGNIFICANT / count
    return bool(
        by_residuals > max(_REACTING / count, 0.01)
        or by_outputs > max(2 * least, _CONTROLLED_SHARE)
    )


def _ramp(found: Causes, i: int) -> float:
    """From −1 to 1: how steadily input i rises while s stays 1, and falls while it stays 0."""
    ramp, squares, count = found.reactions[i].tolist()[causes.RAMP :]
    return float(ramp / math.sqrt(squares * count)) if squares * count > 0 else 0.0


def _echoes_output(readout: Readout, i: int) -> bool:
    """Whether the input's newest lag seems to hold the output in its state.

    A controller pushes against the state. So an effect of the other sign is no effect: it is the
    last state, which the input carries, standing in for the noise.
    """
    found, (_, j) = readout.part(Causes), _newest_lag(readout, i)
    ramp, effect, error = _ramp(found, i), readout.theta[j], readout.errors[j]
    # A faint ramp is no controller's. An input that is another one's lag has such a one.
    if ramp * effect >= 0 or ramp * ramp < max(_RAMPING * _RAMPING, _SIGNIFICANT / found.count):
        return False
    return readout.is_separated or (error is not None and effect**2 > 0.6 * _SIGNIFICANT * error**2)


def _newest_lag(readout: Readout, i: int) -> tuple[int, int]:
    """Input i's shortest lag, and where that stands in θ."""
    columns, inputs = readout.columns[i], readout.definition.inputs
    lags = inputs[i].lags if inputs else [0]
    return min(lags), columns.start + lags.index(min(lags))


def _without_lag_zero(readout: Readout, i: int) -> dict[str, Any] | None:
    if not readout.definition.inputs:
        return None
    signal = readout.definition.inputs[i]
    lags = [lag for lag in signal.lags if lag] or [1]
    patch = inputs_with(readout.definition, {signal.name: {"lags": lags}})
    return patch | without_start(readout.definition)
