"""A worker's guess at what is stored of each sensor. Every commit verifies it."""

from collections import OrderedDict

from thetastream.sensors.stored import StoredSensor


class Cache:
    """Bounded in bytes; the sensor unused for longest goes first."""

    def __init__(self, max_bytes: int) -> None:
        self._sensors: OrderedDict[str, tuple[StoredSensor, int]] = OrderedDict()
        self._room = max_bytes

    def take(self, sensor: str) -> StoredSensor | None:
        stored, size = self._sensors.pop(sensor, (None, 0))
        self._room += size
        return stored

    def peek(self, sensor: str) -> StoredSensor | None:
        """For a reader, which must compare its version with the store's."""
        return self._sensors.get(sensor, (None, 0))[0]

    def put(self, sensor: str, stored: StoredSensor) -> None:
        """Return what `take` took, or its successor."""
        size = stored.size
        self._sensors[sensor] = stored, size
        self._room -= size
        while self._room < 0:
            self._room += self._sensors.popitem(last=False)[1][1]
