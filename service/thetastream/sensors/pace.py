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
#: Rest that was not needed is still owed, up to this many turns' worth. A worker at full load is
#: idle for a moment during each fsync.
_TURNS_OWED = 10


class Pace:
    """The work has an idle worker to itself, and about `share` of a busy one.

    After `hurry_at`, a time of `monotonic`, it rests no more.
    """

    def __init__(self, share: float, hurry_at: float = math.inf) -> None:
        self._rest_a_second = 1 / share - 1
        self._hurry_at = hurry_at
        self._resumed, self._turn_ends = thread_time(), monotonic() + _TURN
        self._owed = 0.0
        #: Seconds of processor so far, with what others took while the work awaited the store.
        self.worked = 0.0

    async def give_way(self) -> None:
        """Call it often. It returns at once until a turn is over."""
        if monotonic() < self._turn_ends:  # Unlike `thread_time`, that is no system call.
            return
        worked = thread_time() - self._resumed
        self.worked += worked
        earlier = min(self._owed, self._rest_a_second * _TURNS_OWED * _TURN)
        until, rest = monotonic() + earlier + self._rest_a_second * worked, 0.0
        while True:
            before = thread_time()
            await asyncio.sleep(rest)
            self._resumed, now = thread_time(), monotonic()
            others, self._owed = self._resumed - before, max(until - now, 0.0)
            # Each rest is as long as others can be expected to fill, so it dies away if they don't.
            wanted = max(others / _BUSY, _SHORTEST_REST)
            rest = min(wanted, self._owed, self._hurry_at - now)
            if others < _IDLE_ROUND or rest < _SHORTEST_REST:
                break
        self._turn_ends = now + (_TURN if now < self._hurry_at else _LATE_TURN)
