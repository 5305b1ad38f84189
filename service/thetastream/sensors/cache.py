"""A worker's guess at what is stored of each sensor. Every commit verifies it."""

import random
from collections import OrderedDict

from thetastream.sensors.stored import StoredSensor

#: The chance that a full cache makes room for a newcomer. Sensors tend to report in turn, so if it
#: always did, each would be gone just before its next message. A busy one still soon gets in.
_ADMITTED = 1 / 16
#: What stands for a sensor that has been taken, and its bytes.
_TAKEN = None, 200


class Cache:
    """Bounded in bytes; the sensor unused for longest goes first."""

    def __init__(self, max_bytes: int) -> None:
        self._sensors: OrderedDict[str, tuple[StoredSensor | None, int]] = OrderedDict()
        self._room = max_bytes
        self._chance = random.Random(0).random

    def take(self, sensor: str) -> StoredSensor | None:
        stored, size = self._sensors.get(sensor, _TAKEN)
        if stored is not None:
            self._sensors[sensor] = _TAKEN
            self._room += size - _TAKEN[1]
        return stored

    def peek(self, sensor: str) -> StoredSensor | None:
        """For a reader, which must compare its version with the store's."""
        return self._sensors.get(sensor, _TAKEN)[0]

    def put(self, sensor: str, stored: StoredSensor) -> None:
        """Return what `take` took, or its successor."""
        size = stored.size
        if before := self._sensors.pop(sensor, None):
            self._room += before[1]
        elif size > self._room and self._chance() > _ADMITTED:
            return
        self._sensors[sensor] = stored, size
        self._room -= size
        while self._room < 0:
            self._room += self._sensors.popitem(last=False)[1][1]
