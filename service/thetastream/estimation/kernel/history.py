"""A trajectory of bounded size: dense at its start and at its end, thin in between."""

import numpy as np

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.factor import copy
from thetastream.estimation.kernel.parts import Matrix, Table, counter, scratch
from thetastream.estimation.kernel.uncertainty import Report
from thetastream.estimation.layout import Floats

#: Enough for a chart, and under 5 KB at dimension 2.
_POINTS = 96
#: A point is added whenever the count has grown by one part in this many.
_GROWTH = 24
#: With `memory`, twice in each memory, but no more often than after this many observations.
_LEAST_GAP = 256.0


class Trajectory(Table, label="history"):
    #: count | Cramér–Rao trace | θ | standard errors | time, or 0 | `Report.response_times`
    rows: Matrix = scratch(lambda d: (_POINTS, 3 + 2 * len(d.names) + 2 * len(d.dynamic_inputs)))
    next_point: float = counter()

    report: Report

    @staticmethod
    def is_sound(rows: Floats, count: float) -> bool:
        return bool((np.diff(rows[:, 0], prepend=0) > 0).all() and (rows[:, 0] <= count).all())


@compiled
def add_point(history: Trajectory, time: float) -> None:
    """Record what the report holds."""
    rows, report, count = history.rows, history.report, history.report.fit.count
    gap = 1 + np.floor(min(count / _GROWTH, max(report.fit.memory / 2, _LEAST_GAP)))
    history.next_point = count + gap
    if history.used == len(rows):
        history.used -= 1
        for i in range(_least_missed(rows, count + 8 * gap), history.used):
            copy(rows[i + 1], rows[i], rows.shape[1])
    times = report.response_times
    point, n = rows[history.used], (rows.shape[1] - 3) // 2 - len(times)
    for i in range(len(times)):
        point[3 + 2 * (n + i)], point[4 + 2 * (n + i)] = times[i, 0], times[i, 1]
    point[0], point[1], point[2 + 2 * n] = count, report.trace, time
    for j in range(n):
        point[2 + j], point[2 + n + j] = report.theta[j], report.errors[j]
    history.used, history.changed = history.used + 1, True


@compiled
def _least_missed(rows: Floats, horizon: float) -> int:
    """The point whose neighbours are closest, relative to its distance from the nearer end."""
    best, least = 1, 1e300
    for i in range(1, len(rows) - 1):
        span = (rows[i + 1, 0] - rows[i - 1, 0]) / min(rows[i, 0], horizon - rows[i, 0])
        if span < least:
            best, least = i, span
    return best
