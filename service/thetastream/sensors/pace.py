"""Long work on the event loop, in short turns that give way to whatever else wants to run."""

import asyncio
import math
from time import monotonic, thread_time

#: The share of a busy worker that a scrape or a list takes.
READER_SHARE = 0.2

#: Seconds in one turn, which is the longest that a message waits for it.
_TURN = 0.001
#: The same for work that is late. Others still get a turn between two of these.
_LATE_TURN = 0.02
#: A round of the event loop that takes less than this has served nobody.
_IDLE_ROUND = 0.0001
#: The event loop's timers are no finer than this.
_SHORTEST_REST = 0.001
#: A worker is busy while others take more than this share of its time.
_BUSY = 1 / 3
#: It counts as busy for up to this many seconds after that, since even at full load it is idle
#: for a moment during each fsync.
_BUSY_FOR = 0.1


class Pace:
    """The work has an idle worker to itself, and about `share` of a busy one.

    After `hurry_at`, a time of `monotonic`, it rests no more.
    """

    def __init__(self, share: float, hurry_at: float = math.inf) -> None:
        self._rest_a_second = 1 / share - 1
        self._hurry_at = hurry_at
        self._resumed, self._turn_ends = thread_time(), monotonic() + _TURN
        #: Seconds of rest that others have earned, and can be expected to fill.
        self._wanted = 0.0
        #: Seconds of processor so far, with what others took while the work awaited the store.
        self.worked = 0.0

    async def give_way(self) -> None:
        """Call it often. It returns at once until a turn is over."""
        if monotonic() < self._turn_ends:  # Unlike `thread_time`, that is no system call.
            return
        worked = thread_time() - self._resumed
        self.worked += worked
        now, rest = monotonic(), 0.0
        until = min(now + self._rest_a_second * worked, self._hurry_at)
        while True:
            began, before = now, thread_time()
            await asyncio.sleep(rest)
            now, self._resumed = monotonic(), thread_time()
            others = self._resumed - before
            earned = others / _BUSY if others > _IDLE_ROUND else 0.0
            self._wanted = min(max(self._wanted + earned - (now - began), 0.0), _BUSY_FOR)
            if (rest := min(self._wanted, until - now)) < _SHORTEST_REST:
                break
        self._turn_ends = now + (_TURN if now < self._hurry_at else _LATE_TURN)
