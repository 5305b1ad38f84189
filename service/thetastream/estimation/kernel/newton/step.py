"""The matrix gain: a Newton step for each observation, made exact now and then by a refit.

    θ ← θ + g Pφ / (1 + h φᵀPφ)        P⁻¹ ← P⁻¹ + h φφᵀ

where g and h are the score and the curvature of the observation's log-likelihood at φᵀθ. The step
trusts quadratics that hold only near the current θ, so a refit follows before θ has moved far.
Those moments follow from the observations alone, so batching changes nothing.
"""

import math

import numpy as np

from thetastream.estimation.kernel.compiler import compiled, inlined, vectorised
from thetastream.estimation.kernel.elementary import exp, flush, log
from thetastream.estimation.kernel.factor import back_substitute, fade, whiten
from thetastream.estimation.kernel.fit import Fit, Forecast, Sample, parameter_count
from thetastream.estimation.kernel.likelihood import Evidence, outlook
from thetastream.estimation.kernel.monitors.inputs import Inputs, watch_inputs
from thetastream.estimation.kernel.monitors.scores import STRETCH
from thetastream.estimation.kernel.newton.grouping import Grouping, make_room
from thetastream.estimation.kernel.newton.kept import (
    HALF_WIDTH,
    SIDE,
    WEIGHT,
    Kept,
    X,
    close_up,
    position,
    write_row,
)
from thetastream.estimation.kernel.newton.loss import (
    Loss,
    add_item,
    add_quadratic,
    evidence_at,
    evidence_of,
    grouping_error,
)
from thetastream.estimation.kernel.newton.outliers import (
    UNSUSPECTED,
    Outliers,
    is_beyond_fence,
    is_beyond_summary,
    note_summarised,
    set_fences,
)
from thetastream.estimation.kernel.newton.prior import LARGEST_PRIOR_SHARE, Prior, move_anchor
from thetastream.estimation.kernel.newton.refit import Refit, refit
from thetastream.estimation.kernel.newton.retention import (
    FIRST_RELEASE,
    FIRST_SUMMARY,
    Retention,
    apply_decay,
    is_settled,
    measure_movement,
    smooth_range,
    summarise_settled,
    survey,
)
from thetastream.estimation.kernel.newton.steady import (
    Steady,
    add_ordinary,
    is_ordinary,
    take_pending_step,
)
from thetastream.estimation.kernel.parts import Part, Vector, counter, scratch, stored
from thetastream.estimation.kernel.seams import step, write_errors
from thetastream.estimation.kernel.uncertainty import (
    LEAST_INFORMATION,
    UNKNOWN,
    Report,
    scale_is_free,
)
from thetastream.estimation.layout import Floats

#: A refit is due whenever the count has grown by this share, or half of `memory` has passed.
_GROWTH = 0.25
#: It is also due when the quadratics of the kept rows may have shifted θ by about this many
#: standard errors.
_LARGEST_ERROR = 0.1
#: An observation that adds less than this share to the information is left for the next refit to
#: add, which is due before the shares add up to this much for each √m. That saves time only while
#: refits are cheap, with few rows kept.
_NEGLIGIBLE_SHARE, _LARGEST_BACKLOG, _FEW_ROWS = 1e-3, 0.03, 32
#: Refits ahead of the schedule that may be owed at once, and the observations that pay for one.
#: Together they bound the cost of any stream.
_CREDIT, _PRICE = 400.0, 32.0
#: Of the error that groups may have caused, this share is likely. It widens the variances, up to a
#: factor that says no less than any larger one.
_LIKELY_GROUPING_ERROR, _WIDEST = 0.125, 1e12
#: A forecast is widened by the uncertainty of θ if the variance of its position is above this.
_SURE = 0.05
#: An outcome that was less probable than this is too telling to be left to a sample.
_RARE = 0.01
#: A direction is separated if its information comes from rows with less loss than this.
_NO_LOSS = 1e-3


class Newton(Part, label="newton"):
    next_refit: float = counter()
    #: Refits ahead of the schedule that further observations have not yet paid for.
    debt: float = stored(low=0)
    #: Since the last refit: U times the move of θ, the share of information not yet added, and
    #: whether an observation was too far from the others to take a step on.
    moved: Vector = stored(parameter_count)
    backlog: float = stored(low=0)
    stepless: bool = stored(low=0, high=1)
    #: The most that a kept row moves for one standard error of θ, in smooth ranges, squared.
    sensitivity: float = stored(low=0)
    #: As of the last refit: a factor on variances, for how far groups may have shifted θ.
    widening: float = stored(low=1)
    #: Another, for `memory`: Σw²/Σw, for the weights w = λᵏ.
    fading: float = stored(low=0.5, high=1.1)
    #: And whether 1/σ is learned, and whether some plane parts the outcomes.
    learns_scale: bool = stored(low=0, high=1)
    separated: bool = stored(low=0, high=1)

    fit: Fit
    sample: Sample
    inputs: Inputs
    kept: Kept
    loss: Loss
    prior: Prior
    outliers: Outliers
    retention: Retention
    search: Refit
    grouping: Grouping
    steady: Steady
    report: Report
    white: Vector = scratch(parameter_count)

    def begin(self) -> None:
        np.fill_diagonal(self.fit.information, LEAST_INFORMATION)
        self.prior.information[:] = LEAST_INFORMATION
        self.widening = self.fading = 1.0


@step.register
def _step(rule: Newton) -> Forecast:
    fit, kept, white = rule.fit, rule.kept, rule.white
    if fit.forgetting < 1:
        _forget(rule)
    i = write_row(kept, rule.sample)
    t = position(kept, i)
    seen = evidence_at(kept, i, t)
    for j in range(fit.m):
        white[j] = kept.items.rows[i, X + j]
    variance = whiten(fit.information, white)
    is_new = is_beyond_summary(rule.outliers, i)
    is_old = fit.count > min(FIRST_SUMMARY, fit.memory)
    settles = is_old and is_settled(rule.retention, seen.margin, variance)
    share, is_far = seen.curvature * variance, False
    is_usual = not is_new and seen.probability > _RARE and kept.items.used <= _FEW_ROWS
    is_short = settles and is_usual and is_ordinary(rule.steady, share)
    if is_short:
        rule.sample.stands_for = add_ordinary(rule.steady, i, seen.score, seen.curvature)
        rule.backlog += share
        rule.retention.summary_errors += seen.margin <= 0
        forecast = _plain_forecast(rule, t, seen)
    else:
        is_far = is_new and is_beyond_fence(rule.outliers)
        forecast = _take_in(rule, i, variance, settles and not is_far, is_far)

    ends_stretch = int(fit.count) & (STRETCH - 1) == 0
    if ends_stretch and fit.count > FIRST_RELEASE:
        take_pending_step(rule.steady, rule.moved)
    if (ends_stretch or not is_short) and _refit_is_due(rule):
        _review(rule)
    if is_far and is_beyond_fence(rule.outliers):
        return Forecast(forecast.loss, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    watch_inputs(rule.inputs)
    return forecast


@vectorised
def _take_in(rule: Newton, i: int, variance: float, settles: bool, is_far: bool) -> Forecast:
    """Keep row i or summarise it, and take its step."""
    kept, t = rule.kept, position(rule.kept, i)
    seen = evidence_of(kept, i, 0.0)
    if rule.sample.levels > 1 or variance > _SURE:
        forecast = _widened_forecast(rule, i, t, variance)
    else:
        forecast = _plain_forecast(rule, t, seen)
    if settles:
        _add(rule, i, kept.summary, seen)
        note_summarised(rule.outliers, i)
        rule.retention.summary_errors += seen.margin <= 0
    if is_far or abs(seen.score) * variance > 1 + abs(seen.margin) * seen.curvature * variance:
        rule.stepless = True
    else:
        _move(rule, i, seen, variance)
    if not settles:
        kept.items.rows[i, WEIGHT] = 1 / kept.decay
        kept.items.used, kept.items.changed = i + 1, True
        rule.sensitivity = max(rule.sensitivity, _sensitivity(rule.fit, seen.margin, variance))
    return forecast


@inlined
def _move(rule: Newton, i: int, seen: Evidence, variance: float) -> None:
    """The Newton step for row i, which `white` holds as U⁻ᵀx."""
    fit, white, moved, information = rule.fit, rule.white, rule.moved, rule.fit.information
    share, n = seen.curvature * variance, fit.n
    is_added = share > _NEGLIGIBLE_SHARE or rule.kept.items.used > _FEW_ROWS
    if is_added:
        rate = seen.score / (1 + share)
    else:
        rate, rule.backlog = seen.score, rule.backlog + share
    for j in range(fit.m):
        white[j] *= rate / information[j, j]
        moved[j] += white[j]
    if fit.m > n:
        widening = rule.kept.items.rows[i, HALF_WIDTH] * (seen.low_ratio + seen.high_ratio)
        white[n] += widening / information[n, n]
        if not (rule.learns_scale and abs(white[n]) < fit.parameters[n] / 2):
            moved[n], white[n] = 0.0, 0.0
    back_substitute(information, white)
    if is_added:
        _add(rule, i, information, seen)
    for j in range(fit.m):
        fit.parameters[j] += white[j]


@inlined
def _add(rule: Newton, i: int, factor: Floats, seen: Evidence) -> None:
    rows, x = rule.kept.items.rows, rule.loss.x
    if rule.fit.m > rule.fit.n and not rows[i, SIDE]:
        add_item(rule.loss, i, factor, 0.0)
    else:
        for j in range(len(factor)):
            x[j] = rows[i, X + j]
        add_quadratic(rule.loss, factor, seen.score, seen.curvature, 1.0)


@inlined
def _forget(rule: Newton) -> None:
    fit, information = rule.fit, rule.fit.information
    fade(rule.kept.summary, fit.forgetting)
    for j in range(fit.m):
        information[j, j] = max(information[j, j] * fit.forgetting, LEAST_INFORMATION)
        rule.kept.scores[j] = flush(rule.kept.scores[j] * fit.forgetting)
    rule.kept.decay *= fit.forgetting
    rule.retention.summary_errors *= fit.forgetting if rule.retention.summary_errors > 1e-9 else 0.0


@inlined
def _plain_forecast(rule: Newton, t: float, seen: Evidence) -> Forecast:
    miss, loss = 1 - seen.probability, -log(seen.probability) if rule.sample.stands_for else 0.0
    residual, spread = (2 * rule.sample.s - 1) * miss, miss * seen.probability
    return Forecast(loss, residual, spread, 1.0, seen.score, seen.curvature, -t)


@compiled
def _widened_forecast(rule: Newton, i: int, t: float, variance: float) -> Forecast:
    """The forecast with the noise widened by the uncertainty of θ."""
    fit, rows = rule.fit, rule.kept.items.rows
    shrink, inverse_scale = 1 / math.sqrt(1 + variance), fit.parameters[fit.n]
    y = t - inverse_scale * rows[i, X + fit.n]
    expected = outlook(fit.law, rule.sample, inverse_scale * shrink, y * shrink)
    half = rows[i, HALF_WIDTH]
    rows[i, HALF_WIDTH] = half * shrink
    seen = evidence_of(rule.kept, i, t * shrink - t)
    rows[i, HALF_WIDTH] = half
    residual, weight = rule.sample.s - expected.mean, shrink * shrink
    return Forecast(
        seen.loss,
        residual,
        expected.variance,
        weight,
        seen.score,
        expected.information,
        -t * shrink,
    )


@inlined
def _sensitivity(fit: Fit, margin: float, variance: float) -> float:
    smooth = smooth_range(fit.law, margin)
    return variance / (smooth * smooth)


@inlined
def _refit_is_due(rule: Newton) -> bool:
    fit, items = rule.fit, rule.kept.items
    rule.debt = max(rule.debt - 1 / _PRICE, 0.0)
    if fit.count >= rule.next_refit or items.used == len(items.rows):
        return True
    is_stale = rule.stepless
    if items.used:
        moved = 0.0
        for j in range(fit.m):
            moved += fit.information[j, j] * rule.moved[j] * rule.moved[j]
        # A move of d standard errors leaves the kept rows' score wrong by about ½ d² √sensitivity,
        # which is spread over m parameters.
        error = moved * moved * rule.sensitivity * max(rule.sensitivity, 1.0) / 4
        is_stale |= error > _LARGEST_ERROR * _LARGEST_ERROR * fit.m
    is_behind = rule.backlog * rule.backlog > _LARGEST_BACKLOG * _LARGEST_BACKLOG * fit.m
    return is_behind or (is_stale and rule.debt < _CREDIT)


@compiled
def _review(rule: Newton) -> None:
    """Refit, and then choose afresh what to keep."""
    fit, kept = rule.fit, rule.kept
    if fit.count < rule.next_refit:
        rule.debt = min(rule.debt + 1, _CREDIT + 1)
    rule.next_refit = fit.count + 1 + np.floor(_GROWTH * min(fit.count, 2 * fit.memory))
    apply_decay(kept)
    refit(rule.search)
    set_fences(rule.outliers)
    if fit.forgetting < 1:
        move_anchor(rule.prior)
    rule.fading = (1 + exp(-fit.count / fit.memory)) / (1 + fit.forgetting)
    measure_movement(rule.retention)
    if kept.groups.used:
        rule.widening = 1 + min(_LIKELY_GROUPING_ERROR * grouping_error(rule.loss), _WIDEST)
    survey(rule.retention)
    _take_stock(rule)
    summarise_settled(rule.retention)
    if _is_crowded(kept):
        make_room(rule.grouping)
    close_up(kept)
    rule.backlog, rule.stepless, rule.learns_scale = 0.0, False, scale_is_free(fit)
    for j in range(fit.m):
        rule.moved[j] = rule.steady.pending[j] = 0.0


@compiled
def _is_crowded(kept: Kept) -> bool:
    staying = 0
    for i in range(kept.items.used):
        staying += kept.items.rows[i, WEIGHT] > 0
    return kept.items.used == len(kept.items.rows) and 4 * staying > 3 * kept.items.used


@compiled
def _take_stock(rule: Newton) -> None:
    """From the survey: the sensitivity, the wild rows that matter, and separation."""
    kept, outliers, retention, rows = rule.kept, rule.outliers, rule.retention, rule.kept.items.rows
    rule.sensitivity = wild = lossless_share = 0.0
    errors = retention.summary_errors
    for i in range(kept.items.used):
        margin, variance, seen = (
            retention.margin[i],
            retention.variance[i],
            evidence_of(kept, i, 0.0),
        )
        if outliers.column[i] == UNSUSPECTED:
            rule.sensitivity = max(rule.sensitivity, _sensitivity(rule.fit, margin, variance))
            errors += rows[i, WEIGHT] * (seen.margin <= 0)
            if seen.loss < _NO_LOSS:
                lossless_share += rows[i, WEIGHT] * seen.curvature * variance
        elif seen.loss > _NO_LOSS or margin * margin < 4 * variance:
            wild += rows[i, WEIGHT]
            outliers.wild_column = int(outliers.column[i])
            outliers.wild_value = rows[i, X + outliers.wild_column] * rule.fit.law.unit
    outliers.wild_count = np.ceil(wild)
    rule.separated = errors < 0.01 or lossless_share > 0.5 + 0.02 * rule.fit.m


@write_errors.register
def _write_errors(rule: Newton) -> None:
    fit, report, covariance = rule.fit, rule.report, rule.report.covariance
    inverse_scale = fit.parameters[fit.n] if report.scale_known else 1.0
    report.factor = rule.widening * rule.fading
    for i in range(fit.n):
        from_prior = 0.0
        for j in range(fit.n):
            shared = covariance[i, j] * inverse_scale
            from_prior += shared * rule.prior.information[j] * shared
        if from_prior < LARGEST_PRIOR_SHARE * covariance[i, i] < math.inf:
            report.errors[i] = math.sqrt(report.factor * covariance[i, i])
        else:
            report.errors[i] = report.trace = UNKNOWN
        for j in range(fit.n):
            covariance[i, j] *= report.factor
