"""Finding and reading many sensors at a time."""

from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

from thetastream.errors import UnavailableError, UnreadableStateError
from thetastream.sensors.pace import Pace
from thetastream.sensors.permit import Permit
from thetastream.sensors.reading import Reader
from thetastream.sensors.stored import LiveSensor, decode_reading
from thetastream.store.fields import Fields
from thetastream.store.index import Index
from thetastream.store.sorted_ids import LONG_PAGE, SortedIds, id_in
from thetastream.store.stamps import Stamps, stamp_of

#: Sensors read in one round trip.
_READ_AT_ONCE = 50


class Found(NamedTuple):
    sensor: str
    reading: LiveSensor | UnreadableStateError
    stamp: bytes


class Survey:
    def __init__(self, reader: Reader, stamps: Stamps, index: Index) -> None:
        self._reader = reader
        self._index = index
        self.stamps = stamps
        self.everyone = index.ids

    async def count(self, permit: Permit) -> int:
        if not permit.limited:
            return await self._index.count()
        return sum([len(page) async for page in permit.entries(self.everyone)])

    async def readings(self, sensors: Sequence[str], pace: Pace) -> AsyncIterator[Found]:
        """Each sensor that still exists. One that cannot be read does not stop the rest."""
        for start in range(0, len(sensors), _READ_AT_ONCE):
            some = sensors[start : start + _READ_AT_ONCE]
            for sensor, fields in zip(some, await self._reader.live_fields(some), strict=True):
                if isinstance(fields, UnavailableError):
                    raise fields
                if fields:
                    yield Found(sensor, _reading_of(sensor, fields), stamp_of(fields))
                await pace.give_way()


async def find_ids(
    listed: SortedIds, permit: Permit, *, limit: int, after: str = "", search: str = ""
) -> list[str]:
    """Up to `limit` ids after `after`, in order, that contain `search` in any case."""
    found: list[str] = []
    step = LONG_PAGE if search or permit.limited else min(limit, LONG_PAGE)
    part = search.lower()
    async for page in permit.entries(listed, after=after, step=step):
        # Most pages of a long search hold no match, and this shows it without a loop in Python.
        if part.encode() in b" ".join(page).lower():
            found += [sensor for sensor in map(id_in, page) if part in sensor.lower()]
        if len(found) >= limit:
            break
    return found[:limit]


def _reading_of(sensor: str, fields: Fields) -> LiveSensor | UnreadableStateError:
    try:
        return decode_reading(sensor, fields)
    except UnreadableStateError as error:
        return error.with_traceback(None)
