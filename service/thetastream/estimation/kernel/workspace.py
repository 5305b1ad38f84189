"""Copying a state into the workspace, and back out. plan.py says where things stand."""

import math
import threading
from typing import Any

import numpy as np

from thetastream.estimation.kernel.compiler import compiled, vectorised
from thetastream.estimation.kernel.plan import FIRST_TABLE, LIVE_SIZE, TABLE_ENTRIES
from thetastream.estimation.layout import Floats

_threads = threading.local()


def workspace(size: int) -> Floats:
    """This thread's workspace, with at least `size` entries."""
    work: Floats | None = getattr(_threads, "work", None)
    if work is None or len(work) < size:
        work = _threads.work = np.zeros(size)
    return work


@vectorised
def load_tables(index: Any, tables: tuple[Floats, ...], work: Floats) -> bool:
    """False if one does not fit."""
    for t in range(len(tables)):
        at, table = FIRST_TABLE + TABLE_ENTRIES * t, tables[t]
        used, start, capacity, width = index[at], index[at + 1], index[at + 2], index[at + 3]
        if len(table) > capacity * width:
            return False
        if capacity:
            work[used], work[used + 1] = len(table) // width, 0.0
            for j in range(np.uint64(len(table))):
                work[np.uint64(start) + j] = table[j]
    return True


@compiled
def changed_tables(index: Any, count: int, work: Floats) -> int:
    """A bit for each table that has changed, or −1 if some number is not finite."""
    changed, finite = 0, _is_finite(work[: index[LIVE_SIZE]])
    for t in range(count):
        at = FIRST_TABLE + TABLE_ENTRIES * t
        used, start, capacity, width = index[at], index[at + 1], index[at + 2], index[at + 3]
        if capacity and work[used + 1]:
            changed |= 1 << t
            finite &= _is_finite(work[start : start + int(work[used]) * width])
    return changed if finite else -1


@vectorised
def _is_finite(numbers: Floats) -> bool:
    finite = True
    for j in range(len(numbers)):
        finite &= abs(numbers[j]) < math.inf
    return finite
