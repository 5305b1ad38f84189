"""Rounds through all sensors, which the workers share by claiming a stretch of ids at a time.

A round is complete once each of its stretches has been finished. A claim runs out, so the stretch
of a worker that has died goes to another. Times are the store's.
"""

from typing import NamedTuple

from msgspec import Struct, json

from thetastream.sensors.permit import EVERY_SENSOR
from thetastream.sensors.survey import find_ids
from thetastream.store.sorted_ids import END, SortedIds
from thetastream.store.tally import Tally, Totals

#: Sensors in a stretch. It costs two small writes, and a busy worker some seconds.
STRETCH = 500
#: Seconds from the start of one round to that of the next, at the least.
INTERVAL = 30.0
#: Seconds for which a claim holds. A worker that needs longer has its work repeated, not undone.
LEASE = 60.0


class Stretch(NamedTuple):
    """The ids after `after`, up to and with `last`, in the round that began at `began`."""

    after: str
    last: str
    began: float


class Progress(Struct):
    began: float = 0.0
    #: The last id that has been claimed in this round.
    reached: str = END
    #: For the `after` of each unfinished stretch: its `last`, and when the claim runs out.
    claims: dict[str, tuple[str, float]] = {}
    #: When the latest complete round began. Every sensor has been read since.
    complete_since: float | None = None

    @classmethod
    def of(cls, totals: Totals) -> "Progress":
        return json.decode(totals.progress or b"{}", type=cls)


class Rounds:
    def __init__(self, tally: Tally, everyone: SortedIds) -> None:
        self._tally = tally
        self._everyone = everyone

    async def claim(self) -> Stretch | None:
        """The next stretch, unless none is due."""
        while True:
            totals = await self._tally.totals()
            progress = Progress.of(totals)
            if not (stretch := await self._next(progress, totals.now)):
                return None
            progress.claims[stretch.after] = stretch.last, totals.now + LEASE
            if await self._tally.swap_progress(totals.progress, json.encode(progress)):
                return stretch

    async def finish(self, stretch: Stretch) -> None:
        while True:
            totals = await self._tally.totals()
            progress = Progress.of(totals)
            if progress.began != stretch.began or stretch.after not in progress.claims:
                return  # Another worker has finished it.
            del progress.claims[stretch.after]
            if progress.reached == END and not progress.claims:
                progress.complete_since = progress.began
            if await self._tally.swap_progress(totals.progress, json.encode(progress)):
                return

    async def _next(self, progress: Progress, now: float) -> Stretch | None:
        """Moves `progress` on past it. A time ahead of `now` came from a clock that was wrong."""
        for after, (last, until) in progress.claims.items():
            if not now < until <= now + LEASE:
                return Stretch(after, last, progress.began)
        if progress.reached == END:
            if progress.claims or 0 <= now - progress.began < INTERVAL:
                return None
            progress.began, progress.reached = now, ""
        after = progress.reached
        ids = await find_ids(self._everyone, EVERY_SENSOR, limit=STRETCH, after=after)
        if not (ids or after or progress.complete_since):
            return None  # A store that has never had a sensor is left empty.
        progress.reached = ids[-1] if len(ids) == STRETCH else END
        return Stretch(after, progress.reached, progress.began)
