"""Making room: the half of the rows that lose least by it each join their nearest group.

A group's loss is exact to second order, so it errs only as far as the positions of its members
differ. Distance is therefore that difference, now or at any θ that later data may bring, measured
by the range over which the loss is smooth. Joining costs Ward's weight times its fourth power.
"""

import math

from thetastream.estimation.kernel.compiler import compiled, vectorised
from thetastream.estimation.kernel.factor import after
from thetastream.estimation.kernel.fit import parameter_count
from thetastream.estimation.kernel.newton.kept import (
    HALF_WIDTH,
    SIDE,
    WEIGHT,
    Kept,
    capacity,
    merge,
    position,
)
from thetastream.estimation.kernel.newton.outliers import UNSUSPECTED
from thetastream.estimation.kernel.newton.retention import Retention, smooth_range
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, scratch

#: θ may later move by four times as much as it lately has, or as its standard error says. However
#: well it is known, a changing system may move a usual position by this much of the noise.
_CAUTION, _LEAST_MOVE = 16.0, 0.1
#: One row in so many is tried as the start of a new group.
_SEED_SPACING = 4
#: The cost of the farthest join that is allowed, and of one between two kinds, which is not.
_DEAREST, _FORBIDDEN = 1e200, 1e250
#: In place of a group's cheapest merge, until that is needed.
_UNKNOWN = -1.0

# Rows of `Grouping.table`, which has a column for each kept row or group. The cost is that of
# joining the partner, which is the nearest group.
_KIND, _MASS, _SHARPNESS, _COST, _PARTNER, _COORDINATES = range(6)


class Grouping(Part):
    kept: Kept
    retention: Retention
    table: Matrix = scratch(lambda d: (_COORDINATES + parameter_count(d) + 2, capacity(d)))
    costs: Vector = scratch(capacity)
    #: Where the next group can go, and the group that takes in any which is there now.
    place: int = scratch()
    into: int = scratch()


@compiled
def make_room(grouping: Grouping) -> None:
    """After a survey. The rows that have joined a group are left with a weight of 0.

    Those that have just joined the summary have that weight already. Such a group is a free place.
    It is no partner, although with no weight it would cost nothing to join.
    """
    kept, table, used = grouping.kept, grouping.table, grouping.kept.items.used
    _locate(grouping)
    for i in range(used):
        table[_COST, i], table[_PARTNER, i] = _UNKNOWN if i < kept.groups.used else _FORBIDDEN, 0
    for group in range(kept.groups.used):
        if table[_MASS, group]:
            _price(grouping, group, kept.groups.used, used)
            _offer(grouping, group)
    limit, price = _median_cost(grouping), -1.0
    for i in range(kept.groups.used, used):
        is_alone = table[_COST, i] >= _FORBIDDEN
        if i < kept.groups.used or not table[_MASS, i] or (i % _SEED_SPACING and not is_alone):
            continue
        if price < 0:
            price = _price_of_a_group(grouping)
        _price(grouping, i, kept.groups.used, used)
        saving = 0.0
        for k in after(kept.groups.used - 1, used):
            saving += max(min(table[_COST, k], limit) - grouping.costs[k], 0.0)
        if saving - min(table[_COST, i], limit) > price:
            _start_group(grouping, i)
            limit, price = _median_cost(grouping) if is_alone else limit, -1.0
    limit = min(_median_cost(grouping), _DEAREST)
    for i in range(kept.groups.used, used):
        if table[_MASS, i] and table[_COST, i] <= limit:
            merge(kept, i, int(table[_PARTNER, i]))


@compiled
def _locate(grouping: Grouping) -> None:
    kept, retention, table, fit = (
        grouping.kept,
        grouping.retention,
        grouping.table,
        grouping.kept.fit,
    )
    unit_information = min(fit.count, fit.memory) / fit.m
    plausible = min(_CAUTION * retention.excess_movement, unit_information / 4)
    plausible = max(plausible, _CAUTION, _LEAST_MOVE * _LEAST_MOVE * unit_information)
    for i in range(kept.items.used):
        is_wild = retention.outliers.column[i] != UNSUSPECTED
        table[_KIND, i] = kept.items.rows[i, SIDE] + 3 * is_wild
        table[_MASS, i] = kept.items.rows[i, WEIGHT]
        # Where a position is far from known, only the ratio of two rows' distances from 0 matters.
        smooth = smooth_range(fit.law, retention.margin[i])
        table[_SHARPNESS, i] = 1 / (smooth * smooth + plausible * retention.variance[i] / 4)
        table[_COORDINATES, i] = position(kept, i)
        table[_COORDINATES + 1, i] = kept.items.rows[i, HALF_WIDTH] * fit.parameters[fit.n]
        for j in range(fit.m):
            table[_COORDINATES + 2 + j, i] = math.sqrt(plausible) * retention.whitened[j, i]


@vectorised
def _price(grouping: Grouping, i: int, first: int, end: int) -> None:
    """Write the cost of merging item i with each item from `first` to `end`."""
    table, costs = grouping.table, grouping.costs
    for k in after(first - 1, end):
        costs[k] = 0.0
    for axis in range(_COORDINATES, len(table)):
        here = table[axis, i]
        for k in after(first - 1, end):
            costs[k] += (table[axis, k] - here) * (table[axis, k] - here)
    kind, mass, sharpness = table[_KIND, i], table[_MASS, i], table[_SHARPNESS, i]
    for k in after(first - 1, end):
        square = costs[k] * max(sharpness, table[_SHARPNESS, k])
        cost = square * square * mass * table[_MASS, k] / (mass + table[_MASS, k])
        cost = cost if cost < _DEAREST else _DEAREST
        costs[k] = cost if (table[_KIND, k] == kind) & (table[_MASS, k] > 0) else _FORBIDDEN


@compiled
def _offer(grouping: Grouping, group: int) -> None:
    """Make a group the partner of each row for which the last prices are the best so far."""
    table, costs = grouping.table, grouping.costs
    for k in after(grouping.kept.groups.used - 1, grouping.kept.items.used):
        if costs[k] < table[_COST, k]:
            table[_COST, k], table[_PARTNER, k] = costs[k], group


@compiled
def _median_cost(grouping: Grouping) -> float:
    """Of the rows' cheapest joins, by Hoare's selection."""
    costs, count = grouping.costs, 0
    for i in range(grouping.kept.groups.used, grouping.kept.items.used):
        if grouping.table[_MASS, i]:
            costs[count], count = grouping.table[_COST, i], count + 1
    low, high, middle = 0, count - 1, count // 2
    while low < high:
        pivot, i, k = costs[middle], low, high
        while i <= k:
            while costs[i] < pivot:
                i += 1
            while costs[k] > pivot:
                k -= 1
            if i <= k:
                costs[i], costs[k], i, k = costs[k], costs[i], i + 1, k - 1
        low, high = i if k < middle else low, k if middle < i else high
    return costs[middle]  # type: ignore[no-any-return]


@compiled
def _price_of_a_group(grouping: Grouping) -> float:
    """Nothing while a place is free, and else the cheapest merge of two."""
    table, groups, least = grouping.table, grouping.kept.groups.used, math.inf
    if groups < len(grouping.kept.groups.rows):
        grouping.place = groups
        return 0.0
    for group in range(groups):
        if not table[_MASS, group]:
            grouping.place = group
            return 0.0
    for group in range(groups):
        if table[_COST, group] == _UNKNOWN:
            _price(grouping, group, 0, groups)
            table[_COST, group] = math.inf
            for other in range(groups):
                if other != group and grouping.costs[other] < table[_COST, group]:
                    table[_COST, group], table[_PARTNER, group] = grouping.costs[other], other
        if table[_COST, group] < least:
            least, partner = table[_COST, group], int(table[_PARTNER, group])
            grouping.into, grouping.place = min(group, partner), max(group, partner)
    return least


@compiled
def _start_group(grouping: Grouping, i: int) -> None:
    kept, table, rows = grouping.kept, grouping.table, grouping.kept.items.rows
    group, into = grouping.place, grouping.into
    if group == kept.groups.used:
        kept.groups.used += 1
    elif table[_MASS, group]:
        merge(kept, group, into)
        table[_MASS, into] += table[_MASS, group]
        share, table[_MASS, group] = table[_MASS, group] / table[_MASS, into], 0.0
        for axis in range(_COORDINATES, len(table)):
            table[axis, into] += share * (table[axis, group] - table[axis, into])
        _price(grouping, into, kept.groups.used, kept.items.used)
        for k in range(kept.items.used):
            if k == into or table[_PARTNER, k] == group or table[_PARTNER, k] == into:
                cost = _UNKNOWN if k < kept.groups.used else grouping.costs[k]
                table[_COST, k], table[_PARTNER, k] = cost, into
    for j in range(rows.shape[1]):
        rows[group, j], rows[i, j] = rows[i, j], rows[group, j]
    for j in range(len(table)):
        table[j, group], table[j, i] = table[j, i], table[j, group]
    for j in range(kept.groups.rows.shape[1]):
        kept.groups.rows[group, j] = 0.0
    table[_COST, group], kept.groups.changed, kept.items.changed = _UNKNOWN, True, True
    _price(grouping, group, kept.groups.used, kept.items.used)
    _offer(grouping, group)
