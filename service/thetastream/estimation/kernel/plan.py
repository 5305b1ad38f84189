"""Where each field of a sensor's parts stands, for one definition. A plan is never stored.

The kernel works in one flat array, the workspace: first the stored fields (`State.live`), then
the scratch fields, tables among them. Compiled code finds them through `index`, an int64 array:

    size of live | for each table: start of used, start of rows, capacity, width
    then for each part, three numbers a field (see lowering.py), and last the constant arrays
"""

import math
from typing import Any, TypeVar

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.parts import Field, Part, Table
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import TABLES

SomePart = TypeVar("SomePart", bound=Part)

LIVE_SIZE, FIRST_TABLE = range(2)
TABLE_ENTRIES, FIELD_ENTRIES = 4, 3
FIRST_PART = FIRST_TABLE + TABLE_ENTRIES * len(TABLES)


class Plan:
    def __init__(self, root: type[Part], definition: Definition) -> None:
        self.root, self.parts = root, _reached(root, [])
        self.tables = {part.label: part for part in self.parts if issubclass(part, Table)}
        #: For each field: its index, its slice and shape, or its value if it is a constant.
        self.places: dict[tuple[type[Part], str], Any] = {}
        self.size = 0
        self._place("stored", definition)
        self.live_size = self.size
        self._place("scratch", definition)
        self._place("constant", definition)
        self.index = self._index()
        self.low, self.high = np.empty((2, self.live_size))
        for part, field in self.fields("stored"):
            span = self.span(part, field.name)
            self.low[span], self.high[span] = field.low, field.high

    def __getitem__(self, at: int) -> int:
        """As plain Python, the kernel is given the plan in place of its index."""
        return int(self.index[at])

    def view(self, part: type[SomePart], numbers: Floats) -> SomePart:
        """A part of `live`, or of a workspace."""
        return part(self, numbers)

    def fields(self, kind: str) -> list[tuple[type[Part], Field]]:
        return [(part, f) for part in self.parts for f in part.fields.values() if f.kind == kind]

    def span(self, part: type[Part], name: str) -> slice:
        place = self.places[part, name]
        return slice(place, place + 1) if isinstance(place, int) else place[0]

    def shape(self, part: type[Part], name: str) -> tuple[int, ...]:
        place = self.places[part, name]
        return () if isinstance(place, int) else place[1]

    def table_shape(self, name: str) -> tuple[int, ...]:
        """A table's capacity and width. One that this sensor does not use holds nothing."""
        return self.shape(self.tables[name], "rows") if name in self.tables else (0, 1)

    def table_in(self, work: Floats, name: str) -> Floats:
        """A copy of the rows that a table has in a workspace."""
        table = self.tables[name]
        span, (_, width) = self.places[table, "rows"]
        used = int(work[self.places[table, "used"]])
        return work[span.start : span.start + used * width].copy()

    def _place(self, kind: str, definition: Definition) -> None:
        for part, field in self.fields(kind):
            place: Any
            if field.of is None:
                place, self.size = self.size, self.size + 1
            elif kind == "constant":
                given = field.of(definition)
                place = np.array(given, np.float64) if field.dimensions else field.type(given)
            else:
                given = field.of(definition)
                shape = given if isinstance(given, tuple) else (given,)
                place = slice(self.size, self.size + math.prod(shape)), shape
                self.size = place[0].stop
            self.places[part, field.name] = place

    def _index(self) -> np.ndarray[tuple[int], np.dtype[np.int64]]:
        entries = [self.live_size]
        for name in TABLES:
            table = self.tables.get(name)
            starts = [self.span(table, f).start if table else 0 for f in ("used", "rows")]
            entries += [*starts, *self.table_shape(name)]
        blocks, end = {}, FIRST_PART
        for part in self.parts:
            blocks[part], end = end, end + FIELD_ENTRIES * len(part.fields)
        arrays: list[int] = []
        for part, block in blocks.items():
            for name, field in part.fields.items():
                place = self.places.get((part, name))
                if field.kind == "part":
                    entry = [blocks[field.type] - block]
                elif field.kind != "constant":
                    entry = [self.span(part, name).start, *self.shape(part, name)]
                elif isinstance(place, np.ndarray):
                    entry = [end + len(arrays) - block, *place.shape]
                    arrays += place.ravel().view(np.int64).tolist()
                else:
                    entry = [int(np.float64(place).view(np.int64))]
                entries += entry + [0] * (FIELD_ENTRIES - len(entry))
        return np.array(entries + arrays, dtype=np.int64)


def _reached(part: type[Part], found: list[type[Part]]) -> list[type[Part]]:
    if part not in found:
        found.append(part)
        for field in part.fields.values():
            if field.kind == "part":
                _reached(field.type, found)
    return found
