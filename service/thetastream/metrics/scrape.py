"""What a scrape reads from the store, and so is the same from every worker.

A worker keeps the text of each sensor. A scrape asks the store which sensors have changed since,
and reads and writes out only those.
"""

import asyncio
import time
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from thetastream.errors import UnavailableError, UnreadableStateError
from thetastream.metrics.sensors import HEADS, head, lines_of
from thetastream.sensors.backend import Backend
from thetastream.sensors.pace import Pace
from thetastream.sensors.permit import Permit
from thetastream.sensors.survey import find_ids
from thetastream.settings import Settings
from thetastream.store.sorted_ids import id_in

_HELP = {
    "store_up": "1 if the store took a trial write at this scrape.",
    "sensors": "Sensors in the store.",
    "fleet_sensors": "Sensors in each status, of all in the store.",
    "fleet_warnings": "Sensors with each warning, of all in the store.",
    "fleet_lag_seconds": "Every change older than this is in the counts of the fleet.",
    "sensors_omitted": "Sensors left out of this scrape by metrics_max_sensors.",
    "sensors_unreadable": "Sensors in this scrape whose state is corrupt or in a newer format.",
}
#: Sensors whose stamps are read in one round trip, and whose lines are joined in one go.
_AT_ONCE = 500
#: Seconds for which the text of a sensor that no scrape has asked for is kept.
_KEPT_FOR = 600.0
#: Bytes that Python needs to keep a sensor's lines, beyond the lines themselves.
_OVERHEAD = 1200


class Shard(NamedTuple):
    """A part of the sensors. Each stays in its own, whichever others come and go."""

    number: int
    of: int

    def holds(self, sensor: str) -> bool:
        return zlib.crc32(sensor.encode()) % self.of == self.number


@dataclass(slots=True)
class _Text:
    stamp: bytes
    lines: tuple[bytes, ...]
    used_at: float

    @property
    def size(self) -> int:
        return _OVERHEAD + sum(map(len, self.lines))


class Scraper:
    def __init__(self, backend: Backend, settings: Settings) -> None:
        self._backend = backend
        self._survey = backend.survey
        self._most = settings.metrics_max_sensors
        self._room = settings.metrics_cache_bytes
        self._texts: dict[str, _Text] = {}
        self._tidied_at = time.monotonic()
        #: A second scrape of the same sensors finds their texts made.
        self._one_at_a_time = asyncio.Lock()

    async def whole(self, permit: Permit, pace: Pace, *, with_sensors: bool) -> list[bytes]:
        try:
            writable = await self._backend.takes_writes()
            counts = await self._backend.census.counts(permit)
            parts = await self.of_sensors(permit, pace) if with_sensors else []
        except UnavailableError:
            return [_family("store_up", {"": 0})]
        statuses = {f'{{status="{status}"}}': n for status, n in counts.statuses.items()}
        return [
            _family("store_up", {"": int(writable)}),
            _family("sensors", {"": counts.total}),
            _family("fleet_sensors", statuses),
            _family("fleet_warnings", {f'{{code="{c}"}}': n for c, n in counts.warnings.items()}),
            _family("fleet_lag_seconds", {"": "+Inf" if counts.lag is None else counts.lag}),
            *parts,
        ]

    async def of_sensors(
        self, permit: Permit, pace: Pace, shard: Shard | None = None
    ) -> list[bytes]:
        async with self._one_at_a_time:
            ids, total = await self._ids(permit, pace, shard)
            # Damage leaves a stamp as it was, but the census comes upon it.
            damaged = await self._backend.census.having("unreadable", None)
            for sensor in await find_ids(damaged, permit, limit=self._most):
                self._forget(sensor)
            families, unreadable = [[first] for first in HEADS], 0
            for start in range(0, len(ids), _AT_ONCE):
                found = await self._lines(ids[start : start + _AT_ONCE], pace)
                unreadable += found.count(None)
                by_family = zip(*filter(None, found), strict=True)
                for family, lines in zip(families, by_family, strict=False):
                    family.append(b"".join(lines))
                await pace.give_way()
            self._tidy()
        labels = f'{{shard="{shard.number}"}}' if shard else ""
        return [
            _family("sensors_omitted", {labels: max(total - self._most, 0)}),
            _family("sensors_unreadable", {labels: unreadable}),
            *(part for family in families if any(family[1:]) for part in family),
        ]

    async def _ids(self, permit: Permit, pace: Pace, shard: Shard | None) -> tuple[list[str], int]:
        """Those to show, and how many there are in all."""
        everyone = self._survey.everyone
        if shard is None:
            ids = await find_ids(everyone, permit, limit=self._most)
            return ids, await self._survey.count(permit)
        ids = []
        async for page in permit.entries(everyone):
            ids += filter(shard.holds, map(id_in, page))
            await pace.give_way()
        return ids[: self._most], len(ids)

    async def _lines(self, sensors: list[str], pace: Pace) -> list[tuple[bytes, ...] | None]:
        """Those of each sensor: none if it is gone, and None if it cannot be read."""
        now, changed = time.monotonic(), []
        lines: dict[str, tuple[bytes, ...] | None] = dict.fromkeys(sensors, ())
        for sensor, stamp in zip(sensors, await self._survey.stamps.read(sensors), strict=True):
            if (text := self._texts.get(sensor)) and text.stamp == stamp:
                lines[sensor], text.used_at = text.lines, now
            else:
                self._forget(sensor)
                changed.append(sensor)
        async for sensor, reading, stamp in self._survey.readings(changed, pace):
            if isinstance(reading, UnreadableStateError):
                lines[sensor] = None
            else:
                text = _Text(stamp, lines_of(reading), now)
                lines[sensor] = text.lines
                self._keep(sensor, text)
        return list(lines.values())

    def _keep(self, sensor: str, text: _Text) -> None:
        """None is dropped to make room: scrapes go in a circle, so it would be the next needed."""
        if (size := text.size) <= self._room:
            self._texts[sensor] = text
            self._room -= size

    def _forget(self, sensor: str) -> None:
        if text := self._texts.pop(sensor, None):
            self._room += text.size

    def _tidy(self) -> None:
        if (now := time.monotonic()) > self._tidied_at + _KEPT_FOR:
            for sensor in [s for s, text in self._texts.items() if text.used_at < self._tidied_at]:
                self._forget(sensor)
            self._tidied_at = now


def _family(name: str, values: Mapping[str, object]) -> bytes:
    lines = "".join(f"thetastream_{name}{labels} {value}\n" for labels, value in values.items())
    return head(name, _HELP[name]) + lines.encode()
