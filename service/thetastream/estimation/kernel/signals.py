"""A row of signals as it arrives (see estimation/layout.py), and whether it can be used."""

from thetastream.estimation.definition import Definition
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.kernel.compiler import inlined
from thetastream.estimation.kernel.parts import Part, Vector, constant, scratch
from thetastream.estimation.layout import GAP, INPUTS_ONLY, NO_READING, UNCOUNTED, Floats, Layout
from thetastream.estimation.times import LATEST


def _held(definition: Definition) -> list[bool]:
    return Layout(definition).held


class Signals(Part):
    #: The row up to its time, and that time, or 0 if it has none.
    row: Vector = scratch(lambda d: Layout(d).time_column)
    time: float = scratch()
    #: For each signal, 1 if it keeps its last value where a row lacks it.
    held: Vector = constant(_held)


@inlined
def take_row(signals: Signals, given: Floats) -> int:
    """Copy a row in. Returns its first column that cannot be used, or −1."""
    row, count = signals.row, len(signals.held)
    ordinary = True
    for j in range(len(row)):
        row[j] = given[j]
        ordinary &= abs(given[j]) <= MAX_MAGNITUDE
    signals.time = given[len(row)] if abs(given[len(row)]) < LATEST else 0.0
    s, levels = row[count], len(row) - count - 2
    is_sample = s >= 0 or (s != GAP and s != INPUTS_ONLY and s != UNCOUNTED)
    if not ordinary:
        for j in range(len(row) if is_sample else count):
            may_lack = j < count and (not is_sample or signals.held[j] > 0)
            lacks = row[j] != row[j] or row[j] == NO_READING
            if not (abs(row[j]) <= MAX_MAGNITUDE or (may_lack and lacks)):
                return j
    if is_sample:
        if not (0 <= s <= levels and s == int(s)):
            return count
        for j in range(count + 3, len(row)):
            if row[j] <= row[j - 1]:
                return j
    return -1
