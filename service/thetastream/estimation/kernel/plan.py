"""Where each field of a sensor's parts stands, for one definition. A plan is never stored.

The kernel works in one flat array, the workspace: first the stored fields (`State.live`), then
the scratch fields, tables among them. Compiled code finds them through `index`, an int64 array:

    size of live | for each table: start of used, start of rows, capacity, width
    then three numbers for each field of every part (see lowering.py), and last the constant arrays

A field has the same entries in every plan, so compiled code needs no search to find them.
"""

import math
import pkgutil
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.parts import Field, Part, Table
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import TABLES, State

SomePart = TypeVar("SomePart", bound=Part)

LIVE_SIZE, FIRST_TABLE = range(2)
TABLE_ENTRIES, FIELD_ENTRIES = 4, 3
_FIRST_FIELD = FIRST_TABLE + TABLE_ENTRIES * len(TABLES)


class Plan:
    def __init__(self, root: type[Part], definition: Definition, *others: type[Part]) -> None:
        """`others` are parts that have entry points of their own."""
        self.root, self.parts = root, _reached(root, [])
        for part in others:
            _reached(part, self.parts)
        self.tables = {part.label: part for part in self.parts if issubclass(part, Table)}
        #: For each part's fields: an index, a slice and a shape, or the value of a constant.
        self.places: dict[type[Part], dict[str, Any]] = {part: {} for part in self.parts}
        self.size = 0
        self._place("stored", definition)
        self.live_size = self.size
        self._place("scratch", definition)
        self._place("constant", definition)
        self.index = self._index()
        #: For each table in use: its place in a state, then as in the index, with its most numbers.
        self._table_places = [
            (at, used, start, capacity * width, width)
            for at, (used, start, capacity, width) in enumerate(self._table_entries(), 1)
            if capacity
        ]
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
        place = self.places[part][name]
        return slice(place, place + 1) if isinstance(place, int) else place[0]

    def shape(self, part: type[Part], name: str) -> tuple[int, ...]:
        place = self.places[part][name]
        return () if isinstance(place, int) else place[1]

    def table_shape(self, name: str) -> tuple[int, ...]:
        """A table's capacity and width. One that this sensor does not use holds nothing."""
        return self.shape(self.tables[name], "rows") if name in self.tables else (0, 1)

    def load(self, work: Floats, state: State) -> None:
        """Copy a state into a workspace."""
        work[: self.live_size] = state.live
        for at, used, start, most, width in self._table_places:
            if (size := len(state[at])) > most:
                raise ValueError("the state belongs to another definition")
            work[used], work[used + 1] = size // width, 0.0
            if size:
                work[start : start + size] = state[at]

    def state_in(self, work: Floats, earlier: State, changed: int) -> State:
        """A copy. A table without its bit in `changed` is the same object as in `earlier`."""
        arrays = list(earlier)
        arrays[0] = work[: self.live_size].copy()
        for at, used, start, _, width in self._table_places if changed else ():
            if changed >> at - 1 & 1:
                arrays[at] = work[start : start + int(work[used]) * width].copy()
        return State._make(arrays)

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
            self.places[part][field.name] = place

    def _table_entries(self) -> Iterator[tuple[int, ...]]:
        for name in TABLES:
            table = self.tables.get(name)
            starts = [self.span(table, f).start if table else 0 for f in ("used", "rows")]
            yield *starts, *self.table_shape(name)

    def _index(self) -> np.ndarray[tuple[int], np.dtype[np.int64]]:
        entries = [self.live_size, *chain(*self._table_entries())]
        entries += [0] * (FIELD_ENTRIES * len(field_entries()))
        fields = [(part, *field) for part, own in self.places.items() for field in own.items()]
        for part, name, place in fields:
            if part.fields[name].kind != "constant":
                entry = [self.span(part, name).start, *self.shape(part, name)]
            elif isinstance(place, np.ndarray):
                entry = [len(entries), *place.shape]
                entries += place.ravel().view(np.int64).tolist()
            else:
                entry = [int(np.float64(place).view(np.int64) if type(place) is float else place)]
            at = field_entries()[part, name]
            entries[at : at + len(entry)] = entry
        return np.array(entries, dtype=np.int64)


@cache
def field_entries() -> dict[tuple[type[Part], str], int]:
    """Where each field's entries start in an index. It follows from the kernel's sources alone."""
    package = import_module(__package__)
    for module in pkgutil.walk_packages(package.__path__, f"{__package__}."):
        import_module(module.name)
    parts = [Part]
    for part in parts:  # The list grows as it is read.
        parts += part.__subclasses__()
    fields = [
        (part, name)
        for part in sorted(parts, key=str)
        for name, field in part.fields.items()
        if field.kind != "part" and part.__module__.startswith(__package__)
    ]
    return {field: _FIRST_FIELD + FIELD_ENTRIES * k for k, field in enumerate(fields)}


def _reached(part: type[Part], found: list[type[Part]]) -> list[type[Part]]:
    if part not in found:
        found.append(part)
        for field in part.fields.values():
            if field.kind == "part":
                _reached(field.type, found)
    return found
