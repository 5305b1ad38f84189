"""The array in which the kernel works, and what a call changed in it. See also plan.py."""

import math
import threading
from typing import Any

import numpy as np

from thetastream.estimation.kernel.compiler import compiled, vectorised
from thetastream.estimation.kernel.plan import FIRST_TABLE, LIVE_SIZE, TABLE_ENTRIES
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import TABLES

_TABLE_COUNT = len(TABLES)
_threads = threading.local()


def workspace(size: int) -> Floats:
    """This thread's workspace, with at least `size` entries."""
    work: Floats | None = getattr(_threads, "work", None)
    if work is None or len(work) < size:
        work = _threads.work = np.zeros(size)
    return work


@compiled
def changed_tables(index: Any, work: Floats) -> int:
    """A bit for each table that has changed in this call, or −1 if some number is not finite."""
    changed, finite = 0, _is_finite(work[: index[LIVE_SIZE]])
    for t in range(_TABLE_COUNT):
        at = FIRST_TABLE + TABLE_ENTRIES * t
        used, start, capacity, width = index[at], index[at + 1], index[at + 2], index[at + 3]
        if capacity and work[used + 1]:
            changed, work[used + 1] = changed | 1 << t, 0.0
            finite &= _is_finite(work[start : start + int(work[used]) * width])
    return changed if finite else -1


@vectorised
def _is_finite(numbers: Floats) -> bool:
    finite = True
    for j in range(len(numbers)):
        finite &= abs(numbers[j]) < math.inf
    return finite
