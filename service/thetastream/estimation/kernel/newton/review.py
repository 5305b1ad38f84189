"""When `newton` refits, and what it settles each time. Batching changes none of these moments."""

import numpy as np

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.elementary import exp
from thetastream.estimation.kernel.fit import Fit
from thetastream.estimation.kernel.newton.grouping import make_room
from thetastream.estimation.kernel.newton.kept import (
    WEIGHT,
    Kept,
    X,
    close_up,
)
from thetastream.estimation.kernel.newton.loss import (
    evidence_of,
    grouping_error,
)
from thetastream.estimation.kernel.newton.outliers import (
    UNSUSPECTED,
    set_fences,
)
from thetastream.estimation.kernel.newton.prior import move_anchor
from thetastream.estimation.kernel.newton.refit import refit
from thetastream.estimation.kernel.newton.retention import (
    apply_decay,
    measure_movement,
    smooth_range,
    summarise_settled,
    survey,
)
from thetastream.estimation.kernel.newton.rule import Newton
from thetastream.estimation.kernel.uncertainty import (
    scale_is_free,
)

#: A refit is due whenever the count has grown by this share, or weights have faded to the second.
_GROWTH, _FADED = 0.25, 0.61
#: It is also due when the quadratics of the kept rows may have shifted θ by about this many
#: standard errors.
_LARGEST_ERROR = 0.1
#: And before the information that steps have left for it to add comes to this share for each √m.
_LARGEST_BACKLOG = 0.03
#: Refits ahead of the schedule that may be owed at once, and the observations that pay for one.
#: Together they bound the cost of any stream.
_CREDIT, _PRICE = 400.0, 32.0
#: With more parameters than this, a refit counts as several.
_CHEAP_SIZE = 12
#: Of the error that groups may have caused, this share is likely. It widens the variances, up to a
#: factor that says no less than any larger one.
_LIKELY_GROUPING_ERROR, _WIDEST = 0.125, 1e12
#: A direction is separated if its information comes from rows with less loss than this.
_NO_LOSS = 1e-3
#: Such rows hold up to this share of each parameter's information in any stream.
_USUAL_LOSSLESS = 0.02
#: Rows on the wrong side that have faded to less than this weight are gone.
_NO_ERRORS = 0.01


@inlined
def sensitivity(fit: Fit, margin: float, variance: float) -> float:
    smooth = smooth_range(fit.law, margin)
    return variance / (smooth * smooth)


@inlined
def refit_is_due(rule: Newton) -> bool:
    fit, items = rule.fit, rule.kept.items
    rule.debt = max(rule.debt - 1 / _PRICE, 0.0)
    if fit.count >= rule.next_refit or rule.kept.decay < _FADED or items.used == len(items.rows):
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
def review(rule: Newton) -> None:
    """Refit, and then choose afresh what to keep."""
    fit, kept = rule.fit, rule.kept
    if fit.count < rule.next_refit and kept.decay >= _FADED:
        rule.debt = min(rule.debt + max(fit.m / _CHEAP_SIZE, 1), _CREDIT + 1)
    rule.next_refit = fit.count + 1 + np.floor(_GROWTH * fit.count)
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
    # There is room by now, unless a snapshot was forged. The next row must not overrun the table.
    kept.items.used = min(kept.items.used, len(kept.items.rows) - 1)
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
            rule.sensitivity = max(rule.sensitivity, sensitivity(rule.fit, margin, variance))
            errors += rows[i, WEIGHT] * (seen.margin <= 0)
            if seen.loss < _NO_LOSS:
                lossless_share += rows[i, WEIGHT] * seen.curvature * variance
        elif seen.loss > _NO_LOSS or margin * margin < 4 * variance:
            wild += rows[i, WEIGHT]
            outliers.wild_column = int(outliers.column[i])
            outliers.wild_value = rows[i, X + outliers.wild_column] * rule.fit.law.unit
    outliers.wild_count = np.ceil(wild)
    rule.separated = errors < _NO_ERRORS or lossless_share > 0.5 + _USUAL_LOSSLESS * rule.fit.m
