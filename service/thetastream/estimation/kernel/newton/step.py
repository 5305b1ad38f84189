"""The matrix gain: a Newton step for each observation, made exact now and then by a refit.

    θ ← θ + g Pφ / (1 + h φᵀPφ)        P⁻¹ ← P⁻¹ + h φφᵀ

where g and h are the score and the curvature of the observation's log-likelihood at φᵀθ. The step
trusts quadratics that hold only near the current θ, so a refit follows before θ has moved far.
"""

import math

from thetastream.estimation.kernel.compiler import compiled, inlined, vectorised
from thetastream.estimation.kernel.elementary import flush, log
from thetastream.estimation.kernel.factor import back_substitute, fade, whiten
from thetastream.estimation.kernel.fit import Forecast
from thetastream.estimation.kernel.likelihood import Evidence, outlook
from thetastream.estimation.kernel.monitors.inputs import watch_inputs
from thetastream.estimation.kernel.monitors.scores import STRETCH
from thetastream.estimation.kernel.newton.kept import (
    HALF_WIDTH,
    SIDE,
    WEIGHT,
    X,
    position,
    write_row,
)
from thetastream.estimation.kernel.newton.loss import (
    add_item,
    add_quadratic,
    evidence_at,
    evidence_of,
)
from thetastream.estimation.kernel.newton.outliers import (
    is_beyond_fence,
    is_beyond_summary,
    note_summarised,
)
from thetastream.estimation.kernel.newton.retention import (
    FIRST_RELEASE,
    FIRST_SUMMARY,
    is_settled,
)
from thetastream.estimation.kernel.newton.review import refit_is_due, review, sensitivity
from thetastream.estimation.kernel.newton.rule import Newton
from thetastream.estimation.kernel.newton.steady import (
    add_ordinary,
    is_ordinary,
    take_pending_step,
)
from thetastream.estimation.kernel.newton.stuck import is_stuck, repeats, weight_in_run
from thetastream.estimation.kernel.seams import step
from thetastream.estimation.kernel.uncertainty import (
    LEAST_INFORMATION,
)
from thetastream.estimation.layout import Floats

#: An observation that adds less than this share to the information is left for the next refit to
#: add. That saves time only while refits are cheap, with no more than a few rows kept.
_NEGLIGIBLE_SHARE, _FEW_ROWS = 1e-3, 32
#: A forecast is widened by the uncertainty of θ if the variance of its position is above this.
_SURE = 0.05
#: An outcome that was less probable than this is too telling to be left to a sample.
_RARE = 0.01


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
    elif not settles and is_stuck(rule.stuck):
        rule.sample.stands_for = weight_in_run(rule.stuck, i)
    is_left_out = not is_short and not rule.sample.stands_for
    if is_short or is_left_out:
        forecast = _plain_forecast(rule, t, seen)
    else:
        is_far = is_new and is_beyond_fence(rule.outliers)
        forecast = _take_in(rule, i, seen, variance, settles and not is_far, is_far)

    ends_stretch = int(fit.count) & (STRETCH - 1) == 0
    if ends_stretch and fit.count > FIRST_RELEASE:
        take_pending_step(rule.steady, rule.moved)
    if (ends_stretch or not is_short) and not is_left_out and refit_is_due(rule):
        review(rule)
    if is_far and is_beyond_fence(rule.outliers):
        return Forecast(forecast.loss, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    watch_inputs(rule.inputs)
    return forecast


@vectorised
def _take_in(
    rule: Newton, i: int, seen: Evidence, variance: float, settles: bool, is_far: bool
) -> Forecast:
    """Keep row i or summarise it, and take its step."""
    kept, t, weight = rule.kept, position(rule.kept, i), rule.sample.stands_for
    if rule.sample.levels > 1 or variance > _SURE:
        forecast = _widened_forecast(rule, i, t, variance)
    else:
        forecast = _plain_forecast(rule, t, seen)
    if settles:
        _add(rule, i, kept.summary, seen)
        note_summarised(rule.outliers, i)
        rule.retention.summary_errors += seen.margin <= 0
    reach = weight * variance
    if is_far or abs(seen.score) * reach > 1 + abs(seen.margin) * seen.curvature * reach:
        rule.stepless = True
    else:
        _move(rule, i, seen, variance)
    if not settles:
        if is_stuck(rule.stuck) and repeats(kept, i):
            kept.items.rows[i - 1, WEIGHT] += weight
        else:
            kept.items.rows[i, WEIGHT], kept.items.used = weight / kept.decay, i + 1
        kept.items.changed = True
        rule.sensitivity = max(rule.sensitivity, sensitivity(rule.fit, seen.margin, variance))
    return forecast


@inlined
def _move(rule: Newton, i: int, seen: Evidence, variance: float) -> None:
    """The Newton step for row i, which `white` holds as U⁻ᵀx."""
    fit, white, moved, information = rule.fit, rule.white, rule.moved, rule.fit.information
    score, n = rule.sample.stands_for * seen.score, fit.n
    share = rule.sample.stands_for * seen.curvature * variance
    is_added = share > _NEGLIGIBLE_SHARE or rule.kept.items.used > _FEW_ROWS
    if is_added:
        rate = score / (1 + share)
    else:
        rate, rule.backlog = score, rule.backlog + share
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
        add_quadratic(rule.loss, factor, seen.score, seen.curvature, rule.sample.stands_for)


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
