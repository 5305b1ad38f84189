"""Keeping `kept` small: alike rows are merged, and settled ones are folded into the summary.

Both leave the gradient at the current θ as it was, so the estimate does not move. A merged row
still has the true shape of the loss, which a quadratic lacks, should later data move θ far.
"""

import math

from thetastream.estimation.kernel.compiler import Record, compiled, inlined
from thetastream.estimation.kernel.factor import absorb, after, copy, dot
from thetastream.estimation.kernel.sites import (
    CHANGED,
    USED,
    Newton,
    add_quadratic,
    assess,
    edge_of,
    two_sided,
    uncertainty,
    write_site,
)
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import HIGH, LOW, OPEN, PHI, WEIGHT

#: Up to this count, settled rows are merged rather than folded.
YOUNG = 65_536
NEGLIGIBLE_LOSS = 1e-5
#: Rows that pull less than this are merged by their number, not by their pull.
_FAINT_PULL = 1e-3

# Rows of the scratch table `neighbours`, which has a column for each kept row.
_SIDE, _MASS, _FOLD_COST, _COST, _PARTNER, _DISTANCE, _POSITION = range(7)


@inlined
def is_settled(spec: Record, margin: float, variance: float) -> bool:
    """Whether the loss is close to one quadratic for every plausible θ."""
    # A short memory leaves θ so uncertain that a rougher quadratic does no harm.
    if variance < max(0.1 * spec.dither_scale, min(10 * spec.m / spec.memory, 1.0)):
        return True
    return margin > 3 + 4 * math.sqrt(variance)


@compiled
def fold_settled(spec: Record, fit: Newton) -> None:
    for i in range(int(fit.progress[USED])):
        row = fit.kept[i]
        margin = assess(spec, row, fit.theta).margin
        if row[WEIGHT] < 1e-6 or is_settled(spec, margin, uncertainty(spec, fit, row)):
            _fold(spec, fit, row)
    _close_up(fit)


@compiled
def compress(spec: Record, tally: Record, fit: Newton, table: Floats, target: int) -> None:
    """Reduce `kept` to `target` rows, by the merges and folds that lose least."""
    used = int(fit.progress[USED])
    if used <= target:
        return
    # Real streams move θ much further than its standard error suggests.
    caution = max(16.0, min(tally.count, spec.memory) / (10 * spec.m))
    _locate(spec, fit, table, caution)
    for i in range(used):
        _pair(table, i, i + 1, used)
    # A row whose partner is gone finds another, and waits its turn again. Once patience is spent it
    # goes at once, so that the work has a bound.
    patience = used
    for _ in range(used - target):
        i = _cheapest(table[_COST], used)
        while fit.kept[int(table[_PARTNER, i]), WEIGHT] == 0:
            table[_COST, i], table[_PARTNER, i] = table[_FOLD_COST, i], i
            _pair(table, i, 0, used)
            patience -= 1
            if patience > 0:
                i = _cheapest(table[_COST], used)
        partner = int(table[_PARTNER, i])
        if partner == i:
            _fold(spec, fit, fit.kept[i])
        else:
            merge(spec, fit, fit.kept[i], fit.kept[partner], 1.0)
            table[_MASS, partner] += table[_MASS, i]
        table[_SIDE, i], table[_COST, i] = 0.0, math.inf
    _close_up(fit)


@compiled
def _locate(spec: Record, fit: Newton, table: Floats, caution: float) -> None:
    """Place the rows so that distance is how much their margins differ, now or plausibly later."""
    for i in range(int(fit.progress[USED])):
        row = fit.kept[i]
        margin = assess(spec, row, fit.theta).margin
        variance = caution * uncertainty(spec, fit, row)
        for j in range(spec.m):
            table[_POSITION + j, i] = fit.site[j] * math.sqrt(caution / fit.information[j, j])
        table[_DISTANCE, i] = 0.0
        table[_SIDE, i] = 0.0 if two_sided(row) else 1.0 if row[HIGH] < OPEN else -1.0
        table[_POSITION + spec.m, i] = margin
        relevance = 1 / (1 + margin * margin / 4)
        table[_MASS, i] = max(row[WEIGHT] * relevance * relevance, 1e-100)
        # Folding is the fallback, and the only way for a reading between two thresholds.
        cost = table[_MASS, i] * variance * (1.0 if two_sided(row) else 100.0)
        table[_FOLD_COST, i] = table[_COST, i] = cost if cost < 1e300 else 1e300
        table[_PARTNER, i] = i


@compiled
def _pair(table: Floats, i: int, first: int, used: int) -> None:
    """Offer row i as a partner to the rows on its side from `first` on, by Ward's criterion."""
    side, mass, cost, partner = table[_SIDE], table[_MASS], table[_COST], table[_PARTNER]
    distances, own = table[_DISTANCE], mass[i]
    if side[i] == 0:
        return
    for k in after(first - 1, used):
        distances[k] = 0.0 if side[k] == side[i] else math.inf
    distances[i] = math.inf
    for axis in range(_POSITION, len(table)):
        positions, here = table[axis], table[axis, i]
        for k in after(first - 1, used):
            distances[k] += (positions[k] - here) * (positions[k] - here)
    for k in after(first - 1, used):
        distances[k] *= own * mass[k] / (own + mass[k])
    for k in after(first - 1, used):
        if distances[k] < cost[i]:
            cost[i], partner[i] = distances[k], k
        if distances[k] < cost[k]:
            cost[k], partner[k] = distances[k], i


@inlined
def _cheapest(cost: Floats, used: int) -> int:
    best, least = 0, math.inf
    for i in range(used):
        if cost[i] < least:
            best, least = i, cost[i]
    return best


@compiled
def _fold(spec: Record, fit: Newton, row: Floats) -> None:
    seen = assess(spec, row, fit.theta)
    add_quadratic(spec, fit.summary, fit.site, row, fit.theta, seen, row[WEIGHT])
    row[WEIGHT] = 0.0


@compiled
def merge(spec: Record, fit: Newton, row: Floats, into: Floats, decay: float) -> None:
    """Replace two rows by one at their centre of pull. Their scatter joins the summary."""
    first = row[WEIGHT] * (abs(assess(spec, row, fit.theta).pull) + _FAINT_PULL)
    second = into[WEIGHT] * (abs(assess(spec, into, fit.theta).pull) + _FAINT_PULL)
    share = first / (first + second)
    write_site(spec, row, edge_of(row) - edge_of(into), fit.site)
    for j in range(spec.n):
        fit.site[j] -= into[PHI + j]
    fit.site[spec.m] = dot(fit.site, fit.theta, spec.m)
    for j in range(LOW, len(row)):
        into[j] += share * (row[j] - into[j])
    merged = assess(spec, into, fit.theta)
    into[WEIGHT] = (first + second) / (abs(merged.pull) + _FAINT_PULL)
    absorb(fit.summary, fit.site, decay * into[WEIGHT] * share * (1 - share) * merged.curvature)
    row[WEIGHT] = 0.0


@compiled
def _close_up(fit: Newton) -> None:
    used = 0
    for i in range(int(fit.progress[USED])):
        if fit.kept[i, WEIGHT] > 0:
            copy(fit.kept[i], fit.kept[used], fit.kept.shape[1])
            used += 1
    if used < fit.progress[USED]:
        fit.progress[USED], fit.progress[CHANGED] = used, 1
