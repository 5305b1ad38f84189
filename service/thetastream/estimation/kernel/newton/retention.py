"""The choice of what to keep: an observation joins the summary once a quadratic will always do.

A quadratic errs as the cube of how far the position moves, measured by the range over which the
loss is smooth. So one rule decides: the plausible move must be a small part of that range.
"""

import math

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.factor import TINY, copy, distance_squared, dot, invert, whiten
from thetastream.estimation.kernel.fit import LARGEST_PARAMETER, Fit, parameter_count, square
from thetastream.estimation.kernel.newton.kept import (
    WEIGHT,
    Kept,
    X,
    capacity,
    close_up,
    spread_of,
)
from thetastream.estimation.kernel.newton.loss import (
    NODE,
    Loss,
    add_across,
    add_item,
    begin_across,
    evidence_of,
)
from thetastream.estimation.kernel.newton.outliers import UNSUSPECTED, Outliers, note_summarised
from thetastream.estimation.kernel.noise import Law
from thetastream.estimation.kernel.parts import (
    Matrix,
    Part,
    Vector,
    constant,
    counter,
    scratch,
    stored,
)

#: The square of that small part. The score of a row then errs by about a thousandth.
_SETTLED = 0.01
#: A short memory leaves θ so uncertain that a rougher quadratic does no harm: up to this many times
#: the variance of a usual position, which is about 3 m / memory.
_SETTLED_WHILE_TRACKING = 10
#: Early samples are often alike, and then say least about how far θ will move. So nothing joins the
#: summary before the first of these counts, and what was kept stays until the second.
FIRST_SUMMARY, FIRST_RELEASE = 8192, 65_536
#: Beyond this margin on the right side, an observation has next to no loss under any law.
_SAFE_MARGIN = 4.0
#: With `memory`, a row or group is dropped when its weight is below this: after 4.4 memories.
_FORGOTTEN = 0.012


class Retention(Part, label="retention"):
    #: How many times further θ has lately moved than its variance says it should.
    excess_movement: float = stored(low=1)
    #: θ at two earlier counts, between a quarter and a half of the present one for the older.
    older: Vector = stored(parameter_count, low=-LARGEST_PARAMETER, high=LARGEST_PARAMETER)
    newer: Vector = stored(parameter_count, low=-LARGEST_PARAMETER, high=LARGEST_PARAMETER)
    newer_count: float = counter()
    #: The weight of the observations in the summary that lie on the wrong side of θ.
    summary_errors: float = stored(low=0)

    fit: Fit
    kept: Kept
    loss: Loss
    outliers: Outliers
    limit: float = constant(
        lambda d: min(
            max(
                _SETTLED_WHILE_TRACKING * 3 * parameter_count(d) / (d.memory or math.inf), _SETTLED
            ),
            1,
        )
    )
    #: What `survey` finds for each row or group: the variance of its position, the margin of its
    #: members nearest the threshold, and its x scaled so that distance is in standard errors.
    variance: Vector = scratch(capacity)
    margin: Vector = scratch(capacity)
    whitened: Matrix = scratch(lambda d: (parameter_count(d), capacity(d)))
    root: Matrix = scratch(square)
    covariance: Matrix = scratch(square)

    def begin(self) -> None:
        self.excess_movement = 1.0


@inlined
def smooth_range(law: Law, margin: float) -> float:
    """How far a position may move before its loss is no longer near one quadratic."""
    beyond = abs(margin) - law.corner
    if margin > 0 and beyond > _SAFE_MARGIN * law.width:
        return 2 * law.width + 1.5 * (beyond - _SAFE_MARGIN * law.width)
    return law.width + abs(beyond) / 4


@inlined
def is_settled(retention: Retention, margin: float, variance: float) -> bool:
    smooth = smooth_range(retention.fit.law, margin)
    return variance * retention.excess_movement < retention.limit * smooth * smooth


@compiled
def apply_decay(kept: Kept) -> None:
    if kept.decay < 1:
        rows = kept.items.rows
        for i in range(kept.items.used):
            weight = rows[i, WEIGHT] * kept.decay
            rows[i, WEIGHT], kept.items.changed = weight if weight > _FORGOTTEN else 0.0, True
        kept.decay = 1.0
        close_up(kept)


@compiled
def measure_movement(retention: Retention) -> None:
    """Correlated noise, sorted rows and a changing system all move θ further than they should."""
    fit, theta = retention.fit, retention.fit.parameters
    if fit.count >= 2 * retention.newer_count:
        copy(retention.newer, retention.older, fit.m)
        copy(theta, retention.newer, fit.m)
        retention.newer_count = fit.count
    moved = distance_squared(fit.information, theta, retention.older) / fit.m
    # A sensor that tracks is meant to move, and soon forgets what it summarised.
    is_tracking = fit.count > fit.memory
    retention.excess_movement = 1.0 if is_tracking or moved < 1 else moved if moved < 1e30 else 1e30


@compiled
def survey(retention: Retention) -> None:
    fit, kept, x, information = (
        retention.fit,
        retention.kept,
        retention.loss.x,
        retention.fit.information,
    )
    for i in range(kept.items.used):
        for j in range(fit.m):
            x[j] = kept.items.rows[i, X + j]
        retention.variance[i] = whiten(information, x)
        for j in range(fit.m):
            retention.whitened[j, i] = x[j] / math.sqrt(information[j, j])
        margin, reach = evidence_of(kept, i, 0.0).margin, NODE * spread_of(kept, i)
        retention.margin[i] = margin - min(max(margin, -reach), reach)


@compiled
def summarise_settled(retention: Retention) -> None:
    """Move the settled rows and groups into the summary. Their weights are left at 0."""
    fit, kept, rows = retention.fit, retention.kept, retention.kept.items.rows
    if fit.count <= min(FIRST_RELEASE, fit.memory):
        return
    if kept.groups.used:
        _write_covariance(retention)
    begin_across(retention.loss)
    for i in range(kept.items.used):
        variance = retention.variance[i] + _variance_within(retention, i)
        is_in_fit = retention.outliers.column[i] == UNSUSPECTED
        if is_in_fit and is_settled(retention, retention.margin[i], variance):
            add_item(retention.loss, i, kept.summary, 0.0)
            note_summarised(retention.outliers, i)
            retention.summary_errors += rows[i, WEIGHT] * (retention.margin[i] <= 0)
            rows[i, WEIGHT] = 0.0
    add_across(retention.loss, kept.summary)


@compiled
def _write_covariance(retention: Retention) -> None:
    root, information = retention.root, retention.fit.information
    invert(information, root)
    for j in range(len(root)):
        for k in range(len(root)):
            root[j, k] /= math.sqrt(max(information[k, k], TINY))
        for k in range(j + 1):
            retention.covariance[j, k] = dot(root[j], root[k], len(root))


@compiled
def _variance_within(retention: Retention, i: int) -> float:
    """tr(PΣ): how uncertain the positions of a group's members are, relative to its mean's."""
    total, at, scatters = 0.0, 0, retention.kept.groups.rows
    if i < retention.kept.groups.used:
        for j in range(retention.fit.m):
            for k in range(j + 1):
                total += (1 + (k < j)) * retention.covariance[j, k] * scatters[i, at + k]
            at += j + 1
    return abs(total)
