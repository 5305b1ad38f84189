"""One sample's way through a dynamic sensor: into the window, the filters and the quadratic."""

import math

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.dynamic.correlated import (
    LEAST_PROBABILITY,
    space_grid,
)
from thetastream.estimation.kernel.dynamic.covariance import (
    write_theta_errors,
)
from thetastream.estimation.kernel.dynamic.errors import (
    LEFT_OUT,
    add_sample,
)
from thetastream.estimation.kernel.dynamic.prior import note_regressor
from thetastream.estimation.kernel.dynamic.rule import PredictionError, review
from thetastream.estimation.kernel.dynamic.scalar import take_scalar_step
from thetastream.estimation.kernel.dynamic.window import (
    AGE,
    HIGH,
    LOW,
    PHI,
    append,
    next_row,
)
from thetastream.estimation.kernel.elementary import log
from thetastream.estimation.kernel.factor import copy, whiten
from thetastream.estimation.kernel.fit import Forecast
from thetastream.estimation.kernel.likelihood import OPEN, edges, outlook
from thetastream.estimation.kernel.linear import Linear
from thetastream.estimation.kernel.monitors.inputs import watch_inputs
from thetastream.estimation.kernel.monitors.wild import Ranges, is_wild
from thetastream.estimation.kernel.parts import Part, Vector, constant
from thetastream.estimation.kernel.scalar.gains import next_gain
from thetastream.estimation.kernel.seams import linearise, step, write_errors
from thetastream.estimation.kernel.signals import Signals
from thetastream.estimation.layout import GAP, UNCOUNTED

#: The parameters move once in so many samples, since a move costs as much as several samples.
_MOVE_EVERY = 8
#: Forecasts count for the monitors after this many samples, once the first searches are over.
_FIRST_FORECAST = 128
#: A probability's log odds are about this many times the margin that gives it.
_LOGIT_PER_PROBIT = 1.7
_LOSS_OF_A_GUESS = 0.6931471805599453  # ln 2


class Dynamic(Part):
    """The linear model's regressor, with each dynamic input replaced by its response."""

    signals: Signals
    lags: Linear
    ranges: Ranges
    rule: PredictionError
    #: For each column of φ, 1 if it holds a dynamic input.
    is_filtered: Vector = constant(lambda d: [*(name in d.dynamic_inputs for name in d.names), 0])
    #: The place of each dynamic input among all the inputs.
    places: Vector = constant(lambda d: [i for i, s in enumerate(d.inputs) if s.dynamics])


@linearise.register
def _linearise(model: Dynamic) -> bool:
    """Record the sample. `step` then runs the filters, as it does when the window is refitted."""
    lags, rule, places = model.lags, model.rule, model.places
    counted = linearise(lags)
    s = model.signals.row[len(model.signals.held)]
    moves = s >= 0 or s == UNCOUNTED
    is_broken = s == GAP
    for i in places:
        is_broken |= lags.samples[int(i)] == 0
        if moves and lags.samples[int(i)] == 1:
            rule.age = 0.0
    if is_broken:
        rule.age = 0.0
    if is_broken or not moves:
        return False
    row, phi, end = (
        rule.window.pending[next_row(rule.window)],
        rule.sample.gradient,
        rule.window.end,
    )
    has_wild = False
    for j in range(rule.fit.n):
        row[PHI + j] = phi[j] if counted else 0.0
    for i in range(len(places)):
        j = int(rule.parameters.columns[i])
        row[PHI + j] = lags.last[int(places[i])]
        if is_wild(model.ranges, j, row[PHI + j], end):
            rule.age = 0.0
            return False
    for j in range(rule.fit.n if counted else 0):
        if not model.is_filtered[j] and is_wild(model.ranges, j, phi[j], end):
            has_wild, row[PHI + j] = True, 0.0
    counted &= not has_wild
    rule.stretches += rule.age == 0
    rule.age += 1
    row[AGE] = rule.age
    row[LOW], row[HIGH] = edges(rule.fit.law, rule.sample) if counted else (-OPEN, OPEN)
    append(rule.window)
    if not counted:
        add_sample(rule.errors, rule.window.end - 1)
        _follow_up(rule)
    return counted


@step.register
def _step(rule: PredictionError) -> Forecast:
    note_regressor(rule.descent.limits, rule.sample.gradient)
    watch_inputs(rule.inputs)
    loss = add_sample(rule.errors, rule.window.end - 1)
    rule.learnt += loss != LEFT_OUT
    # From here on the regressor holds each dynamic input's response, as the monitors need it.
    parameters, gradient = rule.parameters, rule.errors.filters.gradient
    for column in parameters.columns:
        j = int(column)
        rule.sample.gradient[j] = gradient[parameters.theta + j] * rule.fit.law.unit
    forecast = _forecast(rule, loss)
    if rule.scalar.is_chosen:
        rho = next_gain(rule.scalar.gain)
        if rule.scalar.has_begun and loss != LEFT_OUT:
            take_scalar_step(rule.scalar, rho)
    _follow_up(rule)
    return forecast


@inlined
def _forecast(rule: PredictionError, loss: float) -> Forecast:
    errors, sample, fit = rule.errors, rule.sample, rule.fit
    if loss == LEFT_OUT or rule.learnt < _FIRST_FORECAST:
        return Forecast(_LOSS_OF_A_GUESS, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    copy(errors.psi, rule.spare, len(rule.spare))
    weight = 1 / (1 + whiten(rule.descent.posterior, rule.spare))
    p, side = errors.probability, 2 * sample.s - 1
    miss = max(1 - p, 0.0)
    residual, variance = side * miss, miss * p
    margin = -sample.gradient[fit.n] * fit.parameters[fit.n] / fit.law.unit - errors.y
    if rule.parameters.is_correlated:
        margin = side * log(p / max(miss, LEAST_PROBABILITY)) / _LOGIT_PER_PROBIT
    if sample.levels > 1:
        expected = outlook(fit.law, sample, 1.0, errors.y)
        residual, variance = sample.s - expected.mean, expected.variance
    return Forecast(loss, residual, variance, weight, errors.score, errors.curvature, margin)


@inlined
def _follow_up(rule: PredictionError) -> None:
    window = rule.window
    is_due = not window.end % _MOVE_EVERY or window.end - window.first >= window.length
    if is_due or rule.scalar.has_begun:
        review(rule)


@write_errors.register
def _write_errors(rule: PredictionError) -> None:
    write_theta_errors(rule.covariance)


@compiled
def wake(rule: PredictionError) -> None:
    """Set the scratch fields that each call relies on."""
    rule.errors.alone = rule.errors.roughly = False
    rule.errors.grid.built_for = math.nan
    if rule.parameters.is_correlated and rule.errors.grid.points < 2:
        space_grid(rule.errors.grid)
