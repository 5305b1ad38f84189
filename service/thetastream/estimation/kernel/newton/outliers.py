"""Finding the rows that an input's wild value sets apart from all the others.

A value is suspect if a gap parts it from the rest of its input, and few others lie beyond that gap.
Inputs that span decades have no such gap. The refit then weighs two things against each suspect:
how far out it lies, and how badly it agrees with the fit of the rest.
"""

import math

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.elementary import log
from thetastream.estimation.kernel.factor import copy
from thetastream.estimation.kernel.fit import column_count
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.newton.kept import (
    EXTENT,
    LARGEST_X,
    WEIGHT,
    Kept,
    X,
    capacity,
    deviation_of,
)
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, counter, scratch, stored

#: A gap parts one value from the rest if it lies this many times as far from their middle as they
#: reach. Several values need a wider one: an input's honest extremes often come in a cluster.
_GAP_FOR_ONE, _GAP_FOR_SEVERAL = 1.3, 3.0
#: More different values than this beyond a gap are a range in which the input really works.
_MOST_VALUES = 16
#: A value that recurs in one observation of so many counts as one more value, and needs a gap that
#: is wider by one.
_RECURRENCE = 100.0
#: A suspect is left out if the odds against it are above e¹⁰, or 22,000 to 1. A value r times as
#: far out as the rest is taken to have odds of r³ against it, as under a tail of that power.
_LOG_ODDS, _TAIL_POWER = 10.0, 3.0
#: The middle of an input is the median of this many of its values, evenly spaced by weight.
_MEDIAN_OF = 15

_OUTER, _INNER, _TOTAL, _VALUES = range(4)
#: Marks a row that no input sets apart.
UNSUSPECTED = -1.0


class Outliers(Part, label="outliers"):
    #: An arriving x outside these may be wild, so it waits for a refit.
    low_fence: Vector = stored(column_count)
    high_fence: Vector = stored(column_count)
    #: The range of each x among the observations in the summary.
    summary_low: Vector = stored(column_count, low=-LARGEST_X, high=LARGEST_X)
    summary_high: Vector = stored(column_count, low=-LARGEST_X, high=LARGEST_X)
    #: The middle of each x, and its median distance from there when it is not there.
    middle: Vector = stored(column_count, low=-LARGEST_X, high=LARGEST_X)
    typical: Vector = stored(column_count, low=0, high=4 * LARGEST_X)
    #: How many observations are left out that would have changed θ, and the last one's wild entry.
    wild_count: float = counter()
    wild_column: int = counter()
    wild_value: float = stored()

    kept: Kept
    inputs: Inputs
    #: For each row: the column that sets it apart, or UNSUSPECTED once it is in the fit; and the
    #: loss that it may bring and still be let in.
    column: Vector = scratch(capacity)
    allowance: Vector = scratch(capacity)
    farthest: Matrix = scratch(lambda _: (_MOST_VALUES + 2, 4))
    picked: Vector = scratch(lambda _: _MEDIAN_OF)

    def begin(self) -> None:
        self.summary_low[:], self.summary_high[:] = LARGEST_X, -LARGEST_X


@inlined
def is_beyond_summary(outliers: Outliers, i: int) -> bool:
    """Whether row i lies outside the summary's range. If not, it is within the fences too."""
    rows, low, high = outliers.kept.items.rows, outliers.summary_low, outliers.summary_high
    beyond = False
    for j in range(len(low)):
        beyond |= (rows[i, X + j] < low[j]) | (rows[i, X + j] > high[j])
    return beyond


@compiled
def is_beyond_fence(outliers: Outliers) -> bool:
    """Whether the current sample is."""
    phi, low, high = outliers.inputs.sample.gradient, outliers.low_fence, outliers.high_fence
    beyond, per_unit = False, outliers.kept.fit.law.per_unit
    for j in range(len(low)):
        beyond |= (phi[j] * per_unit < low[j]) | (phi[j] * per_unit > high[j])
    return beyond


@compiled
def note_summarised(outliers: Outliers, i: int) -> None:
    """Row or group i joins the summary."""
    rows, low, high = outliers.kept.items.rows, outliers.summary_low, outliers.summary_high
    for j in range(len(low)):
        reach = EXTENT * deviation_of(outliers.kept, i, j)
        low[j] = min(low[j], rows[i, X + j] - reach)
        high[j] = max(high[j], rows[i, X + j] + reach)


@compiled
def find_suspects(outliers: Outliers) -> None:
    for i in range(outliers.kept.items.used):
        outliers.column[i], outliers.allowance[i] = UNSUSPECTED, math.inf
    for j in range(len(outliers.middle)):
        low, high = outliers.summary_low[j], outliers.summary_high[j]
        if low <= high:
            mean = outliers.inputs.mean[j] / outliers.kept.fit.law.unit
            outliers.middle[j] = min(max(mean, low), high)
        else:
            outliers.middle[j] = _median(outliers, j, math.nan)
        middle = outliers.middle[j]
        if not (low < high and outliers.typical[j]):
            outliers.typical[j] = _median(outliers, j, middle) or max(high - low, 0.0) / 4
        if outliers.typical[j]:
            _look_for_gaps(outliers, j, 1.0, max(outliers.typical[j], high - middle))
            _look_for_gaps(outliers, j, -1.0, max(outliers.typical[j], middle - low))


@compiled
def _median(outliers: Outliers, j: int, middle: float) -> float:
    """Of x_j's distances from the middle that are not zero; or, with NaN for that, of x_j."""
    of_distances = middle == middle
    kept, rows, picked = outliers.kept, outliers.kept.items.rows, outliers.picked
    total, passed, count = 0.0, 0.0, 0
    for picking in range(2):
        for i in range(kept.items.used):
            value = rows[i, X + j]
            if of_distances:
                value = abs(value - middle) + deviation_of(kept, i, j)
                if not value:
                    continue
            if not picking:
                total += rows[i, WEIGHT]
                continue
            passed += rows[i, WEIGHT]
            while count < _MEDIAN_OF and (count + 0.5) * total < passed * _MEDIAN_OF:
                at = count
                while at and picked[at - 1] > value:
                    picked[at], at = picked[at - 1], at - 1
                picked[at], count = value, count + 1
    # Of two distances, take the larger: one row says nothing of what is usual.
    return picked[count // 2 + (of_distances and total < 3)] if count > 2 else 0.0


@compiled
def _look_for_gaps(outliers: Outliers, j: int, side: float, known_reach: float) -> None:
    """On one side of the middle, and beyond the reach within which all values are honest."""
    kept, rows, farthest = outliers.kept, outliers.kept.items.rows, outliers.farthest
    count, fit = _rank_farthest(outliers, j, side, known_reach), kept.fit
    observations = min(fit.count, fit.memory)
    inner, weight, values = math.inf, 0.0, 0.0
    for k in range(count):
        inner = min(inner, farthest[k, _INNER])
        weight, values = weight + farthest[k, _TOTAL], values + farthest[k, _VALUES]
        if values > _MOST_VALUES or 2 * weight >= observations:
            break
        reach = farthest[k + 1, _OUTER] if k + 1 < count else known_reach
        recurrence = _RECURRENCE * max(weight - values, 0.0) / observations
        if inner > reach * ((_GAP_FOR_ONE if values == 1 else _GAP_FOR_SEVERAL) + recurrence):
            for i in range(kept.items.used):
                away = side * (rows[i, X + j] - outliers.middle[j])
                if away > reach:
                    against = _TAIL_POWER * log(away / reach) / (values + recurrence)
                    allowance = _LOG_ODDS + log(max(weight, 1.0)) / 2 - against
                    if allowance < outliers.allowance[i]:
                        outliers.column[i], outliers.allowance[i] = j, allowance


@compiled
def _rank_farthest(outliers: Outliers, j: int, side: float, known_reach: float) -> int:
    """List the different distances of x_j from its middle, the largest first."""
    kept, rows, farthest, count = outliers.kept, outliers.kept.items.rows, outliers.farthest, 0
    for i in range(kept.items.used):
        away = side * (rows[i, X + j] - outliers.middle[j])
        half = EXTENT * deviation_of(kept, i, j)
        if away + half <= known_reach:
            continue
        at = count
        while at and farthest[at - 1, _OUTER] < away + half:
            at -= 1
        if at and farthest[at - 1, _OUTER] == away + half and not half:
            farthest[at - 1, _TOTAL] += rows[i, WEIGHT]
        elif at <= _MOST_VALUES:
            for k in range(count, at, -1):
                copy(farthest[k - 1], farthest[k], farthest.shape[1])
            farthest[at, _OUTER], farthest[at, _INNER] = away + half, away - half
            farthest[at, _TOTAL] = rows[i, WEIGHT]
            farthest[at, _VALUES] = max(rows[i, WEIGHT], 2.0) if half else 1.0
            count = min(count + 1, _MOST_VALUES + 1)
    return count


@compiled
def set_fences(outliers: Outliers) -> None:
    """Around the rows that are in the fit.

    While all observations are still kept, the monitor's mean and range are taken from those rows
    too. It may have seen a wild value before there were others to tell it by.
    """
    kept, rows, inputs, fit = (
        outliers.kept,
        outliers.kept.items.rows,
        outliers.inputs,
        outliers.kept.fit,
    )
    for j in range(fit.n):
        low, high = outliers.summary_low[j], outliers.summary_high[j]
        is_whole, middle = low > high, outliers.middle[j]
        weight, total, wild = 0.0, 0.0, False
        for i in range(kept.items.used):
            if outliers.column[i] == UNSUSPECTED:
                x, half = rows[i, X + j], EXTENT * deviation_of(kept, i, j)
                low, high = min(low, x - half), max(high, x + half)
                weight, total = weight + rows[i, WEIGHT], total + rows[i, WEIGHT] * x
            wild |= outliers.column[i] == j
        outliers.low_fence[j] = middle - _GAP_FOR_ONE * max(middle - low, outliers.typical[j])
        outliers.high_fence[j] = middle + _GAP_FOR_ONE * max(high - middle, outliers.typical[j])
        if wild and is_whole and weight:
            inputs.mean[j] = fit.law.unit * total / weight
            inputs.lowest[j] = max(inputs.lowest[j], fit.law.unit * low)
            inputs.highest[j] = min(inputs.highest[j], fit.law.unit * high)
