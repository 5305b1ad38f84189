"""Small side regressions that tell apart the causes of a poor fit.

They cost more than the estimate does, so after a sensor's youth they see only a share of its
observations, in stretches.
"""

import math

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.elementary import flush
from thetastream.estimation.kernel.factor import TINY, absorb_row, back_substitute, dot, fade
from thetastream.estimation.kernel.fit import Fit, Forecast, Sample, column_count
from thetastream.estimation.kernel.likelihood import OPEN, evidence
from thetastream.estimation.kernel.linear import Linear
from thetastream.estimation.kernel.monitors.calibration import SURE_WEIGHT
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.parts import (
    Matrix,
    Part,
    Table,
    Vector,
    constant,
    counter,
    scratch,
    stored,
)
from thetastream.estimation.layout import Floats

#: All observations are seen up to the first count. Then a stretch in every so many, or more often
#: with `memory`, where the regressions fade over the given number of those seen.
_YOUTH, _STRETCH, _PERIOD, _TRACKING_PERIOD, _HORIZON = 16_384, 256, 16_384, 4096, 2048
#: The first observations of a stretch only fill the lags.
_LEAD_IN = 8
#: Slow means reach back about four observations.
_SLOW = 0.25
#: Margins beyond this are all alike to the output.
_FAR_MARGIN = 8.0

#: The output is regressed by probit on: 1, its margin, its last state; the margin's lead over its
#: last value and over its slow mean, the state before the last, and the slow mean of the residual.
CONSTANT, MARGIN, LAST_STATE, LEAD, SLOW_LEAD, EARLIER_STATE, SLOW_RESIDUAL = range(7)
_FEATURES = 7
#: An input's step is regressed on: 1, its level and its last three steps; the last residual and the
#: slow one; the last two states; and the present state.
_RESIDUALS, _STATES, _PRESENT, _TERMS = 5, 7, 9, 10
#: What that finds: the shares of the step's variance that those three groups explain in turn. Then
#: sums over the observations that repeat the last state: of step × state, of step², and of 1.
BY_RESIDUALS, BY_STATES, BY_PRESENT, RAMP, RAMP_SQUARES, RAMP_COUNT = range(6)
#: An input is low, middling or high by this many standard deviations from its mean.
_MIDDLING = 0.7
#: If an input's own past explains all but this share of its steps, the rest is no reaction.
_PREDICTABLE = 1e-3


def _signal_count(definition: Definition) -> int:
    return definition.dimension or len(definition.inputs)


class Reactions(Table, label="reactions"):
    """For each input, a factor (see factor.py) of its regression, with the step as a last term."""

    rows: Matrix = scratch(lambda d: (max(_signal_count(d), 1) * (_TERMS + 1), _TERMS + 2))

    @staticmethod
    def is_sound(rows: Floats, count: float) -> bool:
        diagonals = rows[np.arange(len(rows)), np.arange(len(rows)) % (_TERMS + 1)]
        return bool((diagonals >= 0).all() and (abs(rows) < 1e250).all())


class Causes(Part, label="causes"):
    #: How many observations the regressions hold.
    count: float = stored(low=0)
    #: The probit regression of the output, as a factor and as its coefficients.
    information: Matrix = stored(lambda _: (_FEATURES, _FEATURES + 1), low=-1e100, high=1e100)
    coefficients: Vector = stored(lambda _: _FEATURES, low=-1e3, high=1e3)
    #: The area of the loop that the output draws against its margin; the variance of that, with its
    #: terms' correlation; and their slow sum.
    area: float = stored()
    area_variance: float = stored()
    area_trail: float = stored()
    #: For each input, what its regression finds.
    reactions: Matrix = stored(lambda d: (_signal_count(d), 6))
    #: For each regressor where it is low, middling and high: Σ residual, then Σ its variance.
    curves: Matrix = stored(lambda d: (column_count(d), 6))

    #: The recent past. For each input its last value and its last three steps.
    run: float = counter()
    past_inputs: Matrix = stored(lambda d: (_signal_count(d), 4), low=-1e51, high=1e51)
    last_regressor: Vector = stored(column_count, low=-1e51, high=1e51)
    slow_regressor: Vector = stored(column_count, low=-1e51, high=1e51)
    last_state: float = stored(low=-1, high=1)
    earlier_state: float = stored(low=-1, high=1)
    last_residual: float = stored(low=-1e3, high=1e3)
    slow_residual: float = stored(low=-1e3, high=1e3)

    fit: Fit
    sample: Sample
    lags: Linear
    inputs: Inputs
    factors: Reactions
    period: int = constant(lambda d: _TRACKING_PERIOD if d.memory else _PERIOD)
    forgetting: float = constant(lambda d: 1 - 1 / max(d.memory, _HORIZON) if d.memory else 1)
    x: Vector = scratch(lambda _: _TERMS + 2)

    def begin(self) -> None:
        np.fill_diagonal(self.information, 1.0)


@inlined
def watch_causes(causes: Causes, forecast: Forecast) -> None:
    count = int(causes.fit.count)
    if count < _YOUTH or count & (causes.period - 1) < _STRETCH:
        _observe(causes, forecast)
    else:
        causes.run = 0.0


@compiled
def _observe(causes: Causes, forecast: Forecast) -> None:
    sample, phi = causes.sample, causes.sample.gradient
    state, residual = 2 * sample.s / sample.levels - 1, forecast.weight * forecast.residual
    causes.run += 1
    if causes.run > _LEAD_IN:
        causes.count = causes.forgetting * causes.count + 1
        if forecast.weight > SURE_WEIGHT:
            _watch_curves(causes, forecast)
        if forecast.weight > 1 - SURE_WEIGHT and sample.levels == 1:
            _regress_output(causes, forecast, state)
    _regress_inputs(causes, state)
    slow = _SLOW if causes.run > 1 else 1.0
    for j in range(causes.fit.n if forecast.weight else 0):
        causes.last_regressor[j] = min(max(phi[j], -1e50), 1e50)
        causes.slow_regressor[j] += slow * (causes.last_regressor[j] - causes.slow_regressor[j])
    causes.earlier_state, causes.last_state = causes.last_state, state
    causes.slow_residual = flush(causes.slow_residual + slow * (residual - causes.slow_residual))
    causes.last_residual = residual


@compiled
def _watch_curves(causes: Causes, forecast: Forecast) -> None:
    inputs, curves, m = causes.inputs, causes.curves, causes.fit.m
    is_full = inputs.count > inputs.block_length
    block, size = (
        inputs.previous_block if is_full else inputs.block,
        min(inputs.count, inputs.block_length),
    )
    for j in range(len(curves)):
        away, limit = (
            causes.sample.gradient[j] - block[m, j],
            _MIDDLING * math.sqrt(block[j, j] / size),
        )
        for column in range(6 if causes.forgetting < 1 else 0):
            curves[j, column] = flush(causes.forgetting * curves[j, column])
        band = 1 + int(away > limit) - int(away < -limit)
        curves[j, band] += forecast.residual
        curves[j, 3 + band] += forecast.variance


@compiled
def _regress_output(causes: Causes, forecast: Forecast, state: float) -> None:
    fit, x, phi, coefficients = causes.fit, causes.x, causes.sample.gradient, causes.coefficients
    last = slow = forecast.margin  # Earlier margins at today's θ, so that its steps play no part.
    for j in range(fit.n):
        last += (phi[j] - causes.last_regressor[j]) * fit.parameters[j] / fit.law.unit
        slow += (phi[j] - causes.slow_regressor[j]) * fit.parameters[j] / fit.law.unit
    margin = _within_reach(forecast.margin)
    x[CONSTANT], x[MARGIN], x[LAST_STATE] = 1.0, margin, causes.last_state
    x[LEAD], x[SLOW_LEAD] = margin - _within_reach(last), margin - _within_reach(slow)
    x[EARLIER_STATE], x[SLOW_RESIDUAL] = causes.earlier_state, causes.slow_residual

    left, term = causes.forgetting, -forecast.weight * forecast.residual * (x[LEAD] + x[SLOW_LEAD])
    causes.area = flush(left * causes.area + term)
    causes.area_variance = flush(
        left * left * causes.area_variance + term * (term + 2 * causes.area_trail)
    )
    causes.area_trail = flush((1 - 1 / 32) * (causes.area_trail + term))

    # The coefficients are corrections to the model's own forecast, which is the margin.
    fitted = dot(x, coefficients, _FEATURES)
    seen = evidence(fit.law, -OPEN, state * (margin + fitted))
    curvature = max(seen.curvature, abs(seen.score) / 3, 1e-9)
    x[_FEATURES] = fitted - state * seen.score / curvature
    fade(causes.information, max(left, 1 - 2 / (causes.count + 20)) if causes.count < 500 else left)
    absorb_row(causes.information, x, forecast.weight * curvature)
    for j in range(_FEATURES):
        x[j] = causes.information[j, _FEATURES]
    back_substitute(causes.information, x)
    for j in range(_FEATURES):
        coefficients[j] = min(max(x[j], -1e3), 1e3)


@inlined
def _within_reach(margin: float) -> float:
    return min(max(margin, -_FAR_MARGIN), _FAR_MARGIN) if margin == margin else 0.0


@compiled
def _regress_inputs(causes: Causes, state: float) -> None:
    table, x, past, found = causes.factors, causes.x, causes.past_inputs, causes.reactions
    if table.used < len(table.rows):
        for i in range(len(table.rows)):
            for j in range(_TERMS + 2):
                table.rows[i, j] = 0.0
    table.used, table.changed = len(table.rows), True
    for i in range(len(past)):
        value = causes.lags.signals.row[i] if causes.lags.ready_made else causes.lags.last[i]
        step = value - past[i, 0]
        if causes.run > _LEAD_IN and (step or past[i, 1] or past[i, 2] or found[i, RAMP_SQUARES]):
            factor = table.rows[i * (_TERMS + 1) : (i + 1) * (_TERMS + 1)]
            x[0], x[_TERMS], x[_TERMS + 1] = 1.0, step, 0.0
            for j in range(4):
                x[1 + j] = past[i, j]
            x[_RESIDUALS], x[_RESIDUALS + 1] = causes.last_residual, causes.slow_residual
            x[_STATES], x[_STATES + 1], x[_PRESENT] = causes.last_state, causes.earlier_state, state
            fade(factor, causes.forgetting)
            absorb_row(factor, x, 1.0)
            # What is left of the step's variance, with one term after another put back.
            left = factor[_TERMS, _TERMS] + _PREDICTABLE * found[i, RAMP_SQUARES] + TINY
            after = left
            for j in range(_PRESENT, _RESIDUALS - 1, -1):
                left += factor[j, j] * factor[j, _TERMS] * factor[j, _TERMS]
                if j % 2:
                    found[i, (j - _RESIDUALS) // 2], after = 1 - after / left, left
            if state == causes.last_state:
                found[i, RAMP] = flush(causes.forgetting * found[i, RAMP] + step * state)
                found[i, RAMP_SQUARES] = flush(
                    causes.forgetting * found[i, RAMP_SQUARES] + step * step
                )
                found[i, RAMP_COUNT] = causes.forgetting * found[i, RAMP_COUNT] + 1
        past[i, 3], past[i, 2], past[i, 1], past[i, 0] = past[i, 2], past[i, 1], step, value
