"""How many sensors have each status and warning, and which they are.

Working out a status costs more than a commit, so it is done apart from the commits, and kept in the
store's tally. A worker soon recounts each sensor that it has changed. Rounds through all sensors
catch the rest: what a crashed or overloaded worker missed, and what an older release wrote.
"""

import asyncio
import itertools
import logging
import math
from collections import Counter
from contextlib import suppress
from time import monotonic
from typing import Literal, NamedTuple, get_args

from thetastream.errors import UnavailableError, UnreadableStateError
from thetastream.estimation.results import Status, WarningCode
from thetastream.sensors.pace import Pace
from thetastream.sensors.permit import EVERY_SENSOR, Permit
from thetastream.sensors.rounds import STRETCH, Progress, Rounds, Stretch
from thetastream.sensors.survey import Found, Survey
from thetastream.store.sorted_ids import SortedIds
from thetastream.store.tally import Tally

log = logging.getLogger(__name__)

ListedStatus = Literal[Status, "unreadable"]
STATUSES: tuple[ListedStatus, ...] = get_args(ListedStatus)
WARNINGS: tuple[WarningCode, ...] = get_args(WarningCode)

#: The share of a busy worker that counting takes. Of an idle one, changes and rounds each do.
_SHARE = 0.03
#: Changes may save up their share for this many seconds, which then covers some 10,000 sensors.
_SAVED_UP = 120.0
#: Seconds between two looks for work.
_PAUSE = 1.0
#: Seconds for which changes gather, so that a busy sensor is not recounted at every look.
_GATHERED_FOR = 5.0
#: Seconds until the first look for a stretch, and between a failure and the next attempt.
_LONG_PAUSE = 5.0
#: Changed sensors that a worker remembers, in some 10 MB. It leaves further ones to the rounds.
_MOST_NOTED = 100_000
#: Sensors whose labels are written together. A reader waits for this many to be recounted.
_AT_ONCE = 100


class Counts(NamedTuple):
    total: int
    statuses: dict[ListedStatus, int]
    warnings: dict[WarningCode, int]
    #: Every change older than this many seconds is counted. None until a round has been completed.
    lag: float | None


class Census:
    def __init__(self, survey: Survey, tally: Tally) -> None:
        self._survey = survey
        self._tally = tally
        self._rounds = Rounds(tally, survey.everyone)
        #: The sensors to recount, oldest first, each with the number of its latest change.
        self._noted: dict[str, int] = {}
        self._changes = itertools.count()
        self._stretch: Stretch | None = None
        self._gathered_at = self._next_noted_at = self._next_stretch_at = -math.inf

    def note(self, sensor: str) -> None:
        """Have a sensor recounted soon."""
        if len(self._noted) < _MOST_NOTED:
            self._noted[sensor] = next(self._changes)

    async def counts(self, permit: Permit) -> Counts:
        """Under a limited key this walks through its sensors; otherwise its cost is fixed."""
        await self._catch_up()
        labels = [*map(_label, STATUSES), *(_label(None, code) for code in WARNINGS)]
        totals = await self._tally.totals([] if permit.limited else labels)
        found = Counter(dict(zip(labels, totals.counts, strict=False)))
        if permit.limited:
            async for page in permit.entries(self._tally.labelled):
                found.update(label for entry in page for label in entry.decode().split()[1:])
        total, since = await self._survey.count(permit), Progress.of(totals).complete_since
        return Counts(
            total,
            {status: found[_label(status)] for status in STATUSES},
            {code: found[_label(None, code)] for code in WARNINGS},
            max(totals.now - since, 0.0) if since else None if total else 0.0,
        )

    async def having(self, status: ListedStatus | None, warning: WarningCode | None) -> SortedIds:
        """The sensors that had these when they were last counted."""
        if not (status or warning):
            return self._survey.everyone
        await self._catch_up()
        return self._tally.with_label(_label(status, warning))

    async def keep_up(self) -> None:
        """Runs for as long as the worker does."""
        self._next_stretch_at = monotonic() + _LONG_PAUSE
        while True:
            is_behind = len(self._noted) >= STRETCH and self._has_changes_due()
            if not is_behind and monotonic() < self._next_stretch_at:
                await asyncio.sleep(_PAUSE)
            try:
                if self._has_changes_due():
                    since, pace = max(self._next_noted_at, monotonic() - _SAVED_UP), Pace(_SHARE)
                    await self._recount_noted(STRETCH, pace)
                    self._next_noted_at = since + pace.worked / _SHARE
                    self._gathered_at = monotonic() + _GATHERED_FOR
                if monotonic() >= self._next_stretch_at:
                    await self._recount_stretch()
            except Exception as error:
                if not isinstance(error, UnavailableError):  # The router has logged that.
                    log.exception("counting the sensors failed")
                await asyncio.sleep(_LONG_PAUSE)

    def _has_changes_due(self) -> bool:
        has_gathered = len(self._noted) >= STRETCH or monotonic() >= self._gathered_at
        return bool(self._noted) and has_gathered and monotonic() >= self._next_noted_at

    async def _catch_up(self) -> None:
        """So that whoever has changed a few sensors through this worker sees that at once."""
        if len(self._noted) <= _AT_ONCE:
            with suppress(UnavailableError):  # A store that takes no writes can still be read.
                await self._recount_noted(_AT_ONCE, Pace(1))

    async def _recount_noted(self, most: int, pace: Pace) -> None:
        await self._recount(list(itertools.islice(self._noted, most)), pace)

    async def _recount_stretch(self) -> None:
        self._stretch = stretch = self._stretch or await self._rounds.claim()
        if stretch is None:
            self._next_stretch_at = monotonic() + _LONG_PAUSE
            return
        started, pace = monotonic(), Pace(_SHARE)
        listed = await self._survey.everyone.between(stretch.after, stretch.last)
        labelled = await self._tally.labelled.between(stretch.after, stretch.last)
        await self._recount(sorted({*listed, *labelled}), pace)
        await self._rounds.finish(stretch)
        self._stretch = None
        # While many sensors have never been counted, as after a restore, rounds take all idle time.
        if await self._tally.size() + STRETCH > await self._survey.count(EVERY_SENSOR):
            self._next_stretch_at = started + pace.worked / _SHARE

    async def _recount(self, sensors: list[str], pace: Pace) -> None:
        for start in range(0, len(sensors), _AT_ONCE):
            some = sensors[start : start + _AT_ONCE]
            changes = [self._noted.get(sensor) for sensor in some]
            labels: dict[str, list[str]] = {sensor: [] for sensor in some}
            async for found in self._survey.readings(some, pace):
                labels[found.sensor] = _labels_of(found)
            await self._tally.label(labels)
            for sensor, change in zip(some, changes, strict=True):
                # Otherwise it has changed meanwhile, or these labels have replaced newer ones.
                if self._noted.pop(sensor, None) != change:
                    self.note(sensor)


def _label(status: str | None, warning: str | None = None) -> str:
    return f"{status or ''}/{warning or ''}"


def _labels_of(found: Found) -> list[str]:
    if isinstance(found.reading, UnreadableStateError):
        return [_label("unreadable")]
    try:
        estimate = found.reading.estimate()
    except Exception:  # It must not keep the others from being counted.
        log.exception("an estimate failed", extra={"sensor": found.sensor})
        return [_label("unreadable")]
    codes = sorted({warning.code for warning in estimate.warnings})
    pairs = [_label(status, code) for code in codes for status in (estimate.status, None)]
    return [_label(estimate.status), *pairs]
