"""The exact fit of the kept observations together with the summary of all the others."""

from typing import NamedTuple

from thetastream.estimation.kernel.bundles import close_bundles
from thetastream.estimation.kernel.compiler import Record, compiled, inlined
from thetastream.estimation.kernel.coreset import YOUNG, compress, fold_settled
from thetastream.estimation.kernel.elementary import binary_exponent, log, power_of_two
from thetastream.estimation.kernel.factor import absorb_one, centre, copy, height
from thetastream.estimation.kernel.likelihood import Evidence
from thetastream.estimation.kernel.sites import (
    CHANGED,
    USED,
    Newton,
    add_quadratic,
    assess,
    edge_of,
    is_full,
    minimise,
    ridge,
    sensitivity,
    two_sided,
    uncertainty,
    write_site,
)
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import HIGH, OPEN, WEIGHT

#: The prior expects predictions within about this many noise scales of the threshold. It weighs as
#: much as one observation and has heavy tails: it matters only where the data are separable.
_REACH = 10.0
_TOLERANCE = 1e-3
#: Unscheduled refits that may be owed at once, and the observations that pay for one.
_CREDIT, _PRICE = 400.0, 32.0


class Search(NamedTuple):
    """The starting estimate, and scratch space."""

    start: Floats
    anchor: Floats
    trial: Floats
    candidate: Floats
    neighbours: Floats


@inlined
def refit_is_due(tally: Record, fit: Newton) -> bool:
    """On schedule, when `kept` is full, or when θ has moved too far for the quadratics to hold."""
    tally.debt = max(tally.debt - 1 / _PRICE, 0.0)
    strained = tally.strain * tally.sensitivity > 0.25 and tally.debt < _CREDIT
    return bool(strained or tally.count >= tally.next_refit or is_full(fit))


@compiled
def refit(spec: Record, tally: Record, fit: Newton, search: Search) -> None:
    scheduled = tally.count >= tally.next_refit
    if scheduled:
        tally.next_refit = tally.count + 1 + min(tally.count / 4, max(4 * spec.memory, 256.0)) // 1
    else:
        tally.debt += 1
    close_bundles(fit)
    if fit.progress[USED] > 0:
        _apply_decay(tally, fit)
        _measure_magnitudes(spec, fit)
        # While tracking, what the data no longer fix stays where it was.
        copy(fit.theta if spec.forgetting < 1 else search.start, search.anchor, spec.m)
        _descend(spec, fit, search, 1 / min(tally.count, spec.memory), scheduled)
        _make_room(spec, tally, fit, search, scheduled)
    tally.decay, tally.strain, tally.sensitivity = 1.0, 0.0, 0.0
    for i in range(int(fit.progress[USED])):
        margin = assess(spec, fit.kept[i], fit.theta).margin
        variance = uncertainty(spec, fit, fit.kept[i])
        tally.sensitivity = max(tally.sensitivity, sensitivity(variance, margin))


@compiled
def _make_room(spec: Record, tally: Record, fit: Newton, search: Search, scheduled: bool) -> None:
    capacity = len(fit.kept)
    if scheduled and tally.count > max(min(YOUNG, spec.memory), tally.restless_until):
        fold_settled(spec, fit)
    if is_full(fit):
        compress(spec, tally, fit, search.neighbours, capacity * 2 // 3)
    elif scheduled and tally.count > 4096 and tally.sensitivity < 1:
        compress(spec, tally, fit, search.neighbours, capacity // 2)


@compiled
def _apply_decay(tally: Record, fit: Newton) -> None:
    if tally.decay < 1:
        for i in range(int(fit.progress[USED])):
            fit.kept[i, WEIGHT] = max(fit.kept[i, WEIGHT] * tally.decay, 1e-100)
        fit.progress[CHANGED] = 1


@compiled
def _measure_magnitudes(spec: Record, fit: Newton) -> None:
    """The geometric mean of each regressor where it is not zero, which outliers hardly move."""
    for j in range(spec.m):
        total = count = 0
        for i in range(int(fit.progress[USED])):
            value = fit.kept[i, HIGH + 1 + j] if j < spec.n else edge_of(fit.kept[i])
            if abs(value) > 1e-100:
                total, count = total + binary_exponent(value), count + 1
        if count:
            fit.magnitudes[j] = power_of_two(min(total // count, 400))


@compiled
def _descend(spec: Record, fit: Newton, search: Search, share: float, thorough: bool) -> None:
    """Newton's method with a line search. `share` is each observation's part of the prior."""
    level = _objective(spec, fit, search, fit.theta, share)
    if not level < 1e3 + 100 / share:  # Worse than any guess: start again from nothing.
        for j in range(spec.m):
            search.trial[j] = 0.0 if j < spec.n else min(1.0, 1 / fit.magnitudes[j])
        level = _line_search(spec, fit, search, share, level, 1)
    for iteration in range(60):
        bold = thorough and iteration == 0
        _linearise(spec, fit, search, share, bold)
        minimise(spec, fit.information, search.trial)
        before, level = level, _line_search(spec, fit, search, share, level, 2 if bold else 40)
        if not (bold or before - level > _TOLERANCE):
            break
    centre(fit.information, fit.theta)


@compiled
def _line_search(
    spec: Record, fit: Newton, search: Search, share: float, level: float, tries: int
) -> float:
    """Move θ toward the trial point, if that lowers the objective. Returns the new level."""
    copy(search.trial, search.candidate, spec.m)
    for _ in range(tries):
        reached = _objective(spec, fit, search, search.candidate, share)
        if reached <= level + 1e-9:
            copy(search.candidate, fit.theta, spec.m)
            return reached
        for j in range(spec.m):
            search.candidate[j] = fit.theta[j] + (search.candidate[j] - fit.theta[j]) / 3
    return level


@compiled
def _objective(spec: Record, fit: Newton, search: Search, theta: Floats, share: float) -> float:
    total = height(fit.summary, theta)
    for j in range(spec.n):
        offset = theta[j] - search.anchor[j]
        total += ridge(fit.magnitudes[j]) * offset * offset / 2
    for i in range(int(fit.progress[USED])):
        row = fit.kept[i]
        seen = assess(spec, row, theta)
        total += row[WEIGHT] * seen.loss
        if not two_sided(row):
            total += row[WEIGHT] * share * log(1 + seen.margin * seen.margin / _REACH**2) / 2
    return total if total < 1e300 else 1e300


@compiled
def _linearise(spec: Record, fit: Newton, search: Search, share: float, bold: bool) -> None:
    """Write the objective's quadratic around θ into `information`.

    A bold one leaves out rows that are already well predicted and far larger than the rest. The
    faint curvature of one such outlier would otherwise hold θ wherever it first met it.
    """
    for i in range(spec.m):
        copy(fit.summary[i], fit.information[i], spec.m + 1)
    for j in range(spec.n):
        absorb_one(fit.information, fit.site, j, search.anchor[j], ridge(fit.magnitudes[j]))
    for i in range(int(fit.progress[USED])):
        row = fit.kept[i]
        seen = assess(spec, row, fit.theta)
        if bold and seen.margin > 1 and _is_outsize(spec, fit, row):
            continue
        if not two_sided(row):
            seen = _with_prior(seen, share, row[HIGH] < OPEN)
        add_quadratic(spec, fit.information, fit.site, row, fit.theta, seen, row[WEIGHT])
    for j in range(spec.m):
        fit.information[j, j] = max(fit.information[j, j], ridge(fit.magnitudes[j]))


@compiled
def _is_outsize(spec: Record, fit: Newton, row: Floats) -> bool:
    write_site(spec, row, edge_of(row), fit.site)
    outsize = False
    for j in range(spec.m):
        outsize |= abs(fit.site[j]) > 100 * fit.magnitudes[j]
    return outsize


@inlined
def _with_prior(seen: Evidence, share: float, below: bool) -> Evidence:
    probability, loss, pull, curvature, margin, low_ratio, high_ratio = seen
    stiffness = share / (_REACH * _REACH + margin * margin)
    pull += stiffness * (margin if below else -margin)
    return Evidence(probability, loss, pull, curvature + stiffness, margin, low_ratio, high_ratio)
