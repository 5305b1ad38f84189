"""A row of signals as it arrives (see estimation/layout.py), and whether it can be used."""

from thetastream.estimation.definition import MAX_MAGNITUDE, Definition
from thetastream.estimation.kernel.compiler import inlined
from thetastream.estimation.kernel.parts import Part, Vector, constant, scratch
from thetastream.estimation.layout import GAP, INPUTS_ONLY, Floats, Layout


def _held(definition: Definition) -> list[bool]:
    return Layout(definition).held


class Signals(Part):
    row: Vector = scratch(lambda d: Layout(d).width)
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
    s, levels = row[count], len(row) - count - 2
    is_sample = s != GAP and s != INPUTS_ONLY
    if not ordinary:
        for j in range(len(row) if is_sample else count):
            may_lack = j < count and (not is_sample or signals.held[j] > 0)
            if not (abs(row[j]) <= MAX_MAGNITUDE or (may_lack and row[j] != row[j])):
                return j
    if is_sample:
        if not (0 <= s <= levels and s == int(s)):
            return count
        for j in range(count + 3, len(row)):
            if row[j] <= row[j - 1]:
                return j
    return -1
