"""The latest raw samples. A quadratic cannot be moved to another time constant, but these can."""

import math
from collections.abc import Iterator

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.factor import copy
from thetastream.estimation.kernel.fit import column_count
from thetastream.estimation.kernel.parts import Matrix, Table, constant, counter, scratch, stored

#: A row is: the edges between which y lay | samples since the last gap | φ with its inputs raw.
LOW, HIGH, AGE, PHI = range(4)
#: Samples wait in `live` until there are this many, so that the table is seldom written.
_PENDING = 64
#: The table holds this many samples, or fewer if they would take more than so many numbers.
_MOST_ROWS, _FEWEST_ROWS, _MOST_NUMBERS = 4096, 2048, 2**16
#: With `memory`, a window spans this many memories: older samples have under 2% of the weight.
_MEMORIES, _SHORTEST = 4, 256


def _width(definition: Definition) -> int:
    return PHI + column_count(definition)


def reach(definition: Definition) -> int:
    """How many samples back a dynamic input can be read."""
    delays = map(definition.longest_delay, definition.dynamic_inputs.values())
    return math.ceil(max(delays, default=0))


def _length(definition: Definition) -> int:
    rows = _MOST_ROWS if _MOST_ROWS * _width(definition) <= _MOST_NUMBERS else _FEWEST_ROWS
    wanted = max(_MEMORIES * (definition.memory or rows), _SHORTEST)
    return int(min(rows - reach(definition) - 2, wanted))


def _capacity(definition: Definition) -> int:
    return 1 << (_length(definition) + reach(definition) + 1).bit_length()


class Window(Table, label="window"):
    #: Sample k stands in row k mod the capacity, once it has left `pending`.
    rows: Matrix = scratch(lambda d: (_capacity(d), _width(d)))
    pending: Matrix = stored(lambda d: (_PENDING, _width(d)))
    #: Samples so far, and the first of those that a refit goes through.
    end: int = counter()
    first: int = counter()

    length: int = constant(_length)
    reach: int = constant(reach)

    def may_have(self, used: int) -> bool:
        return used == min(self.end & -_PENDING, self._plan.table_shape(self.label)[0])

    def faults(self) -> Iterator[str]:
        if not 0 <= self.end - self.first < self.length:
            yield "first"


@inlined
def read(window: Window, k: int, column: int) -> float:
    """One number of sample k."""
    if k >= window.end & -_PENDING:
        return float(window.pending[np.uint64(k & (_PENDING - 1)), np.uint64(column)])
    return float(window.rows[np.uint64(k & (len(window.rows) - 1)), np.uint64(column)])


@inlined
def next_row(window: Window) -> int:
    """The row of `pending` into which the next sample goes."""
    return window.end & (_PENDING - 1)


@inlined
def append(window: Window) -> None:
    """Count the sample that has been written at the end."""
    window.end += 1
    if not window.end & (_PENDING - 1):
        _store_pending(window)


@compiled
def _store_pending(window: Window) -> None:
    rows = window.rows
    start = (window.end - _PENDING) & (len(rows) - 1)
    for i in range(_PENDING):
        copy(window.pending[i], rows[start + i], rows.shape[1])
    window.used, window.changed = max(window.used, start + _PENDING), True
