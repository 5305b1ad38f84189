"""A trajectory of bounded size: dense at its start and at its end, thin in between."""

from thetastream.estimation.kernel.compiler import Record, compiled
from thetastream.estimation.kernel.factor import copy
from thetastream.estimation.kernel.sites import CHANGED, USED
from thetastream.estimation.layout import Floats


@compiled
def next_point(spec: Record, tally: Record, history: Floats, progress: Floats) -> int:
    """Make room for a point at the current count, and return its index."""
    gap = 1 + min(tally.count / 24, max(spec.memory / 2, 256.0)) // 1
    tally.next_point = tally.count + gap
    used = int(progress[USED])
    if used == len(history):
        for i in range(_least_missed(history, tally.count + 8 * gap), used - 1):
            copy(history[i + 1], history[i], history.shape[1])
        used -= 1
    progress[USED], progress[CHANGED] = used + 1, 1
    history[used, 0] = tally.count
    return used


@compiled
def _least_missed(history: Floats, horizon: float) -> int:
    """The point whose neighbours are closest, relative to its distance from the nearer end."""
    best, least = 1, 1e300
    for i in range(1, len(history) - 1):
        span = (history[i + 1, 0] - history[i - 1, 0]) / min(history[i, 0], horizon - history[i, 0])
        if span < least:
            best, least = i, span
    return best
