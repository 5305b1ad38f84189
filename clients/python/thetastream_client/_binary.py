"""Observations as rows of little-endian float64, where that says all that the JSON does."""

import json
import struct
from collections.abc import Mapping
from typing import Any

from thetastream_client._queue import Batch


class Packer:
    """Packs batches for one definition: φ or the inputs in order, the conditions, the output."""

    def __init__(self, definition: Mapping[str, Any]) -> None:
        self._dimension: int | None = definition.get("dimension")
        self._output: str = definition["output"]["name"]
        inputs = [signal["name"] for signal in definition.get("inputs", [])]
        known = {*inputs, *(f"phi[{j}]" for j in range(self._dimension or 0))}
        conditions = [c["name"] for c in definition.get("when", []) if c["name"] not in known]
        self._columns = [*inputs, *conditions, self._output]
        self._fields = {*self._columns, "phi"} if self._dimension else set(self._columns)
        if definition.get("period"):
            self._fields = set()  # Binary has no room for the times.

    def pack(self, batch: Batch) -> bytes | None:
        """None if any observation lacks a field, has another, or holds anything but numbers."""
        values: list[object] = []
        for row in json.loads(batch.array()):
            if not row or row.keys() != self._fields:
                return None
            if self._dimension:
                if not isinstance(row["phi"], list) or len(row["phi"]) != self._dimension:
                    return None
                values += row["phi"]
            values += [row[name] for name in self._columns]
        try:
            return struct.pack(f"<{len(values)}d", *values)
        except (struct.error, OverflowError):
            return None
