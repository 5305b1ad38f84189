"""From a row of signals to the regressor φ: checks, held inputs, lags and the intercept."""

from typing import NamedTuple

from thetastream.estimation.definition import MAX_MAGNITUDE
from thetastream.estimation.kernel.compiler import Record, inlined
from thetastream.estimation.kernel.factor import copy
from thetastream.estimation.kernel.spec import HELD, LAG, LONGEST_LAG, RING_SIZE, RING_START, SIGNAL
from thetastream.estimation.layout import GAP, INPUTS_ONLY, Floats

#: Columns of the part `inputs`.
LAST, SEEN, SAMPLES = range(3)


class Window(NamedTuple):
    """The recent past of named inputs, and the tables that say how to read φ from it."""

    signals: Floats
    columns: Floats
    inputs: Floats
    rings: Floats


@inlined
def bad_column(spec: Record, window: Window, row: Floats) -> int:
    """The first column of the row that cannot be used, or −1."""
    count = spec.signal_count
    s = row[count]
    sample = s != GAP and s != INPUTS_ONLY
    for j in range(count):
        if not abs(row[j]) <= MAX_MAGNITUDE:
            optional = not sample or (spec.named and window.signals[j, HELD] > 0)
            if row[j] == row[j] or not optional:
                return j
    if not sample:
        return -1
    if not (0 <= s <= spec.levels and s == int(s)):
        return count  # type: ignore[no-any-return]
    for j in range(count + 1, len(row)):
        if not abs(row[j]) <= MAX_MAGNITUDE or (j > count + 2 and row[j] <= row[j - 1]):
            return j
    return -1


@inlined
def build(spec: Record, window: Window, row: Floats, phi: Floats) -> bool:
    """Take in a row. True if it is an observation, and then φ has been written."""
    s = row[spec.signal_count]
    if not spec.named:
        copy(row, phi, spec.n)
        return bool(s >= 0)
    signals, columns, inputs, _ = window
    complete = s >= 0
    for i in range(len(inputs)):
        if row[i] == row[i] and (s >= 0 or signals[i, HELD] > 0):
            inputs[i, LAST], inputs[i, SEEN] = row[i], 1.0
        if s == GAP:
            inputs[i, SAMPLES] = 0.0
        elif s >= 0 and inputs[i, SEEN] > 0:
            inputs[i, SAMPLES] += 1
            window.rings[_slot(window, i, 0)] = inputs[i, LAST]
        complete &= inputs[i, SAMPLES] > signals[i, LONGEST_LAG]
    if complete:
        for j in range(spec.n):
            i = int(columns[j, SIGNAL])
            phi[j] = 1.0 if i < 0 else window.rings[_slot(window, i, int(columns[j, LAG]))]
    return bool(complete)


@inlined
def _slot(window: Window, i: int, lag: int) -> int:
    position = int(window.inputs[i, SAMPLES]) - 1 - lag
    return int(window.signals[i, RING_START]) + (position & (int(window.signals[i, RING_SIZE]) - 1))
