"""A worker's guess at each sensor's record. Every commit verifies it."""

from collections import OrderedDict

from thetastream.sensors.record import Record


class Cache:
    """Bounded in bytes; the record unused for longest goes first."""

    def __init__(self, max_bytes: int) -> None:
        self._records: OrderedDict[str, tuple[Record, int]] = OrderedDict()
        self._room = max_bytes

    def take(self, sensor: str) -> Record | None:
        record, size = self._records.pop(sensor, (None, 0))
        self._room += size
        return record

    def put(self, sensor: str, record: Record) -> None:
        """Return what `take` took, or its successor."""
        size = record.size
        self._records[sensor] = record, size
        self._room -= size
        while self._room < 0:
            self._room += self._records.popitem(last=False)[1][1]
