"""Reads sensors as they are now, which for one with a journal takes more than decoding."""

from collections.abc import Sequence
from functools import partial

from thetastream.errors import ThetastreamError, UnavailableError
from thetastream.sensors.cache import Cache
from thetastream.sensors.journal import HEADER
from thetastream.sensors.stored import (
    ALL_FIELDS,
    LIVE_FIELDS,
    StoredSensor,
    decode_checkpoint,
    has_journal,
    live_fields_of,
    replayed,
)
from thetastream.sensors.threads import run_sized
from thetastream.sensors.work import replay_work
from thetastream.store.fields import Fields, unseal
from thetastream.store.states import States, version_of

#: Sensors that are read whole in one round trip. A wide one has megabytes.
_AT_ONCE = 10


class Reader:
    def __init__(self, states: States, cache: Cache) -> None:
        self._states = states
        self._cache = cache

    async def live_fields(self, sensors: Sequence[str]) -> list[Fields | UnavailableError]:
        """What `decode_reading` needs of each sensor, as if it had just had a checkpoint."""
        found, unknown = await self._states.read(sensors, LIVE_FIELDS), []
        for at, (sensor, fields) in enumerate(zip(sensors, found, strict=True)):
            if isinstance(fields, UnavailableError) or not has_journal(fields):
                continue
            if (cached := self._cache.peek(sensor)) and _stands_for(cached, fields):
                found[at] = live_fields_of(cached, fields)
            else:
                unknown.append(at)
        for start in range(0, len(unknown), _AT_ONCE):
            places = unknown[start : start + _AT_ONCE]
            wholes = await self._states.read([sensors[at] for at in places], ALL_FIELDS)
            for at, whole in zip(places, wholes, strict=True):
                found[at] = await _caught_up(sensors[at], whole)
        return found


async def decoded(sensor: str, fields: Fields) -> StoredSensor:
    """`decode_stored`, with a long replay in a thread."""
    checkpoint = decode_checkpoint(sensor, fields)
    return await run_sized(replay_work(checkpoint), partial(replayed, sensor, checkpoint))


def _stands_for(cached: StoredSensor, fields: Fields) -> bool:
    """Whether it is the stored version, and would hide no damage to the fields that it replaces."""
    try:
        for name in (b"live", HEADER):
            unseal(fields, name)
        return version_of(fields) == cached.version
    except ValueError:
        return False


async def _caught_up(sensor: str, whole: Fields | UnavailableError) -> Fields | UnavailableError:
    if isinstance(whole, UnavailableError):
        return whole
    try:
        return live_fields_of(await decoded(sensor, whole), whole)
    except ThetastreamError:
        return whole  # `decode_reading` says what is wrong with it.
