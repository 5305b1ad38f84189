"""Readings far outside all others, such as error codes, for the rules that keep no rows to refit.

A dynamic sensor leaves them out, as one would ring on in its filter. A scalar gain only names them.
"""

from thetastream.estimation.kernel.compiler import inlined
from thetastream.estimation.kernel.fit import column_count
from thetastream.estimation.kernel.parts import Part, Vector, counter, stored

#: A value is wild if it lies beyond the range of all earlier ones by this many times that range.
_FAR = 20.0
#: The range is trusted after the value has changed so many times.
_ENOUGH_CHANGES = 12
#: A value that stays away for so many samples in a row is a real move.
_PATIENCE = 8
#: So is one that comes in more than this share of the samples.
_MOST_WILD = 0.02


class Ranges(Part, label="ranges"):
    """For each column of φ."""

    lowest: Vector = stored(column_count, low=-1e60, high=1e60)
    highest: Vector = stored(column_count, low=-1e60, high=1e60)
    last: Vector = stored(column_count)
    changes: Vector = stored(column_count, low=0)
    run: Vector = stored(column_count, low=0)
    #: Wild values so far, and the latest: its column, its value and the number of its sample.
    count: float = counter()
    column: int = counter()
    value: float = stored()
    sample: float = counter()


@inlined
def is_wild(ranges: Ranges, j: int, value: float, sample: int) -> bool:
    """Judge the value of column j, and take it into the range unless it is wild."""
    low, high = ranges.lowest[j], ranges.highest[j]
    is_far = max(value - high, low - value) > _FAR * (high - low)
    if is_far and ranges.changes[j] >= _ENOUGH_CHANGES:
        if ranges.run[j] < _PATIENCE and ranges.count < _PATIENCE + _MOST_WILD * sample:
            ranges.run[j] += 1
            ranges.count += 1
            ranges.column, ranges.value, ranges.sample = j, value, sample
            return True
        ranges.count = max(ranges.count - ranges.run[j], 0.0)
    is_first = ranges.changes[j] == 0
    ranges.lowest[j] = value if is_first else min(low, value)
    ranges.highest[j] = value if is_first else max(high, value)
    ranges.changes[j] += is_first or value != ranges.last[j]
    ranges.last[j], ranges.run[j] = value, 0.0
    return False
