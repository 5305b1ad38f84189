"""How the hidden output answers each input, and how the noise behaves, in an engineer's terms."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from thetastream.errors import InvalidInputError
from thetastream.estimation import response_shape as shape
from thetastream.estimation.kernel.dynamic.covariance import CLEAR_GAIN, SURE_TIME
from thetastream.estimation.kernel.dynamic.parameters import (
    CORRELATION,
    DELAY,
    FLIPS,
    INERTIA,
    LAG,
    SLOTS,
)
from thetastream.estimation.kernel.dynamic.rule import PredictionError
from thetastream.estimation.layout import Floats
from thetastream.estimation.readout import Z95, Readout, known, quantity
from thetastream.estimation.results import Quantity, Response, StepResponse

Chance = TypeVar("Chance", float, Floats)

#: Enough for a chart.
_MOST_POINTS = 200
#: For derivatives by differences, as a share of 1 + the value.
_NUDGE = 1e-6
#: A fit whose loss is under this share of a blind guess's has found an effect, however little it
#: can say of its size: a switch with hardly a miss bounds the gain only from below.
_SHARP = 0.4
#: Without data to hold it down, the share of flips rises far above this.
_FEW_FLIPS = 0.02


def responses(readout: Readout) -> dict[str, Response]:
    return {
        signal.name: (_dynamic if signal.dynamics else _lagged)(readout, i)
        for i, signal in enumerate(readout.definition.inputs)
        if signal.dynamics or len(signal.lags) > 1
    }


def correlation(readout: Readout) -> Quantity | None:
    return _noise(readout, CORRELATION, math.atanh, lambda rho: 1 / (1 - rho * rho), math.tanh)


def flips(readout: Readout) -> Quantity | None:
    """A count's square root has an even spread, also when the count is small."""
    return _noise(readout, FLIPS, math.sqrt, lambda e: e**-0.5 / 2, lambda r: max(r, 0.0) ** 2)


def flip_rate(readout: Readout) -> float:
    """ε, as it is given or estimated."""
    if not (readout.joint and readout.definition.noise.flips):
        return 0.0
    return float(readout.joint.values[SLOTS * len(readout.definition.dynamic_inputs) + FLIPS])


def with_flips(chance: Chance, rate: float) -> Chance:
    """The chance that a bit is reported as 1, from the chance that it is 1: ε + (1 − 2ε) p."""
    return rate + (1 - 2 * rate) * chance


def _noise(
    readout: Readout,
    slot: int,
    forward: Callable[[float], float],
    slope: Callable[[float], float],
    back: Callable[[float], float],
) -> Quantity | None:
    """With an interval that is symmetric after the map `forward`."""
    if (joint := readout.joint) is None:
        return None
    slot += SLOTS * len(readout.definition.dynamic_inputs)
    value, error = float(joint.values[slot]), joint.error(slot)
    if slot % SLOTS == FLIPS and value < _FEW_FLIPS and readout.part(PredictionError).learnt:
        # With none seen, the error is mostly the prior's. The data still give an upper bound.
        error = _root(joint.covariance[slot, slot])
    if not error:
        return None
    half = Z95 * error * slope(value)
    ends = back(forward(value) - half), min(back(forward(value) + half), 1.0)
    return Quantity(value=value, stderr=error, ci95=ends)


def shows_effect(readout: Readout, i: int) -> bool:
    """Whether a dynamic input's gain is clear of zero, so that its shape means something."""
    sizes = [
        abs(value) / error if error else 0.0
        for value, error in zip(readout.theta, readout.errors, strict=True)
    ]
    size, rule = sizes[readout.columns[i].start], readout.part(PredictionError)
    is_sharp = rule.learnt > 0 and 0 < rule.mean_loss < _SHARP * readout.entropy
    is_strongest = size >= max(sizes[readout.definition.intercept :])
    return size > CLEAR_GAIN or bool(is_sharp and is_strongest and size > 1)


def _lagged(readout: Readout, i: int) -> Response:
    at, lags = readout.columns[i], np.array(readout.definition.inputs[i].lags, float)
    weights, covariance = np.array(readout.theta[at]), readout.covariance[at, at]
    gain, error = float(weights.sum()), _root(covariance.sum())
    if None in readout.errors[at] or error is None:
        return Response(gain=None, response_time=None)
    if abs(gain) <= Z95 * error:
        return Response(gain=quantity(gain, error), response_time=None)
    # Fieller's interval: the times t at which Σ (k − t) h_k is within 1.96 standard errors of zero.
    time = float(lags @ weights) / gain
    along = covariance @ (lags - time)
    spread, cross = abs(float(along @ (lags - time))), float(along.sum())
    a = gain * gain / Z95**2 - error * error
    half = math.sqrt(cross * cross + a * spread)
    ends = time - (cross + half) / a, time - (cross - half) / a
    found = _in_time(readout, time, math.sqrt(spread) / abs(gain), ends)
    return Response(gain=quantity(gain, error), response_time=found)


def _dynamic(readout: Readout, i: int) -> Response:
    signal, column, joint = readout.definition.inputs[i], readout.columns[i].start, readout.joint
    assert signal.dynamics is not None and joint is not None
    found = Response(
        gain=quantity(readout.theta[column], readout.errors[column]), response_time=None
    )
    at, is_given = _first_slot(readout, i), signal.dynamics.delay != "estimate"
    lag, delay = float(joint.values[at + LAG]), float(joint.values[at + DELAY])
    lag_error, delay_error = joint.error(at + LAG), 0.0 if is_given else joint.error(at + DELAY)
    if not shows_effect(readout, i):
        return found
    pair = joint.covariance[np.ix_([at + LAG, at + DELAY], [at + LAG, at + DELAY])]
    cross, is_first, error_of_sum = float(pair[0, 1]), signal.dynamics.order == 1, _root(pair.sum())
    # A long lag is known to within a factor, so intervals are symmetric in the logarithm.
    if error_of_sum and (None not in (lag_error, delay_error) or error_of_sum < SURE_TIME):
        time = lag + (shape.interpolated_delay(delay, lag) if is_given and is_first else delay)
        found.response_time = _in_time(readout, time, error_of_sum, _by_factor(time, error_of_sum))
    if is_first and lag_error is not None:
        low, high = (shape.time_constant(end) for end in _by_factor(lag, lag_error))
        error = (high - low) / (2 * Z95)
        found.time_constant = _in_time(readout, shape.time_constant(lag), error, (low, high))
    if delay_error is None or lag_error is None:
        return found
    longest, points = readout.definition.longest_delay(signal.dynamics), []
    for z in (-Z95, 0.0, Z95):
        point = min(max(delay + z * delay_error, 0.0), longest)
        if is_first and delay_error:
            # A lag within its own error of zero would make any fraction look like a whole sample.
            lag_there = max(lag + z * cross / delay_error, lag_error, _NUDGE)
            point = shape.continuous_delay(point, lag_there)
        points.append(point)
    error = max(delay_error, (points[2] - points[0]) / (2 * Z95))
    found.delay = _in_time(readout, points[1], error, (points[0], points[2]))
    return found


def _by_factor(value: float, error: float) -> tuple[float, float]:
    """Symmetric in ln(1 + value), but from further back where the value is lost in its error."""
    size = max(1 + value, 2 * error)
    factor = math.exp(Z95 * error / size)
    return max(value - size + size / factor, min(value, 0.0)), value - size + size * factor


def _first_slot(readout: Readout, i: int) -> int:
    return SLOTS * sum(bool(signal.dynamics) for signal in readout.definition.inputs[:i])


def _root(variance: float) -> float | None:
    return None if known(float(variance)) is None else math.sqrt(variance)


def _in_time(
    readout: Readout, value: float, error: float, ends: tuple[float, float]
) -> Quantity | None:
    """From samples, to seconds if there is a period."""
    unit = readout.definition.period or 1.0
    if not math.isfinite(unit * (value + error + ends[1] - ends[0])):
        return None
    return Quantity(value=unit * value, stderr=unit * error, ci95=(unit * ends[0], unit * ends[1]))


def step_response(readout: Readout, name: str | None) -> StepResponse:
    """Without a name, that of the one input which has dynamics or several lags."""
    definition, found = readout.definition, responses(readout)
    names = [signal.name for signal in definition.inputs]
    choices = list(found) or names
    if name is None and len(choices) == 1:
        name = choices[0]
    if name not in names:
        problem = "say which input" if name is None else f'"{name[:128]}" is not a named input'
        listed = ", ".join(names[:20]) or "none"
        raise InvalidInputError(f"{problem}; the inputs are: {listed}", field="input")
    i = names.index(name)
    is_dynamic = definition.inputs[i].dynamics is not None
    samples, values, errors = (_dynamic_step if is_dynamic else _lagged_step)(readout, i)
    band = None
    if errors is not None and np.isfinite(errors).all():
        band = list(zip(values - Z95 * errors, values + Z95 * errors, strict=True))
    return StepResponse(
        input=name,
        unit="seconds" if definition.period else "samples",
        time=(samples * (definition.period or 1.0)).tolist(),
        response=values.tolist(),
        ci95=band,
        warnings=[],
    )


def _lagged_step(readout: Readout, i: int) -> tuple[Floats, Floats, Floats | None]:
    at, lags = readout.columns[i], np.array(readout.definition.inputs[i].lags)
    samples = np.unique(np.concatenate([[0], np.maximum(lags - 1, 0), lags, [lags.max() + 1]]))
    reached = (lags <= samples[:, None]) * 1.0
    errors = np.sqrt(np.abs((reached @ readout.covariance[at, at] * reached).sum(axis=1)))
    return samples, reached @ readout.theta[at], None if None in readout.errors[at] else errors


def _dynamic_step(readout: Readout, i: int) -> tuple[Floats, Floats, Floats | None]:
    joint, dynamics = readout.joint, readout.definition.inputs[i].dynamics
    assert joint is not None and dynamics is not None
    column, at = readout.columns[i].start, _first_slot(readout, i)
    slots = [at + LAG, at + INERTIA, at + DELAY]
    point, gain = joint.values[slots], readout.theta[column]
    end = math.ceil(min(shape.settling_time(*point), 1e9))
    samples = np.arange(0, end + 1, math.ceil(end / _MOST_POINTS))

    def unit_step(point: Floats) -> Floats:
        lag, inertia, delay = point.tolist()
        if dynamics.order == 1 and dynamics.delay != "estimate":
            delay = shape.interpolated_delay(delay, lag)
        return shape.unit_step(lag, inertia, delay, samples)

    values = unit_step(point)
    if _dynamic(readout, i).response_time is None:
        return samples.astype(float), gain * values, None
    # The delta method, over the shape, the gain, and 1/σ if that divides the gain.
    nudges = np.diag(_NUDGE * (1 + abs(point)))
    slopes = [gain * (unit_step(point + nudge) - values) / nudge.sum() for nudge in nudges]
    scale = 1 / joint.values[-1] if readout.scale_known else 1.0
    gradient = np.array([*slopes, scale * values, -scale * gain * values * readout.scale_known])
    slots += [len(joint.values) - readout.fit.n - 1 + column, -1]
    variances = (joint.covariance[np.ix_(slots, slots)] @ gradient * gradient).sum(axis=0)
    return samples.astype(float), gain * values, np.sqrt(np.abs(variances))
