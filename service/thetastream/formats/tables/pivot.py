"""The spooled readings of a long table: putting them in order, and joining them into rows."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from thetastream.estimation.layout import Floats

# The columns of a spooled reading.
TIME, STAMP, SIGNAL, VALUE, LINE = range(5)
#: In place of a signal: a row that could not be read, and might have held any of them.
BREAK = -1
#: A repeated header: a break between joined logs, but none between the lists of two signals.
HEADING = -2

Entry = list[float]


def survey(blocks: Iterable[Floats]) -> tuple[int | None, bool, bool]:
    """A line without a time, whether the times rise, and whether they go signal by signal."""
    untimed, in_order = None, True
    count = changes = 0
    signals: set[float] = set()
    previous = np.empty((0, 5))
    for block in blocks:
        joined = np.concatenate([previous, block[block[:, SIGNAL] >= 0]])
        # A row with attributes counts once.
        joined = joined[np.diff(joined[:, LINE], prepend=0) != 0]
        count += len(joined) - len(previous)
        previous = joined[-1:]
        changes += int(np.count_nonzero(np.diff(joined[:, SIGNAL])))
        signals.update(np.unique(joined[:, SIGNAL]).tolist())
        lines = joined[~np.isfinite(joined[:, TIME]), LINE]
        untimed = untimed or (int(lines[0]) if len(lines) else None)
        in_order &= bool(np.all(joined[1:, TIME] >= joined[:-1, TIME]))
    return untimed, in_order, 0 < changes == len(signals) - 1 and count > len(signals)


def by_time(read: Callable[[], Iterator[Floats]], codes: Iterable[int]) -> Iterator[Entry]:
    """The readings of these signals, each of which is in order, merged."""
    return (entry for *_, entry in heapq.merge(*(_timeline(read(), code) for code in codes)))


def _timeline(blocks: Iterable[Floats], code: int) -> Iterator[tuple[float, int, int, Entry]]:
    """One signal's readings, keyed so that the n-th of each signal at one time come together."""
    time, repeat, before = -math.inf, 0, -math.inf
    for block in blocks:
        # A break has no time of its own, and stays next to the reading above it.
        known = np.isfinite(block[:, TIME])
        times = np.concatenate([[before], block[known, TIME]])[np.cumsum(known)]
        before = times[-1]
        chosen = block[:, SIGNAL] == code
        for moment, entry in zip(times[chosen].tolist(), block[chosen], strict=True):
            time, repeat = moment, repeat + 1 if moment == time else 0
            yield time, repeat, code, entry.tolist()


def pivot(entries: Iterable[Entry], signals: int) -> Iterator[list[float]]:
    """Rows of each signal's value (infinity if it was not read), then time, stamp, line, break."""
    unread = [math.inf] * signals
    row: list[float] = []
    now = math.nan
    for time, stamp, signal, value, line in entries:
        code = int(signal)
        same_time = bool(row) and (time == now or (math.isnan(time) and stamp == row[-3]))
        if not same_time or (code >= 0 and row[code] != math.inf):
            if row:
                yield row
            row, now = [*unread, time, stamp, line, 0.0], time
        if code < 0:
            row[-1] = 1.0
        else:
            row[code] = value
    if row:
        yield row
