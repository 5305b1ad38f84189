"""JSON Lines as a table: a row for each object, and a column for each field.

A nested field goes by its dotted path, such as ENERGY.Power or values.0. A field may first appear
on any line, so the objects are parked in a file until all the names are known.
"""

import json
import marshal
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import IO

import numpy as np

from thetastream.formats.tables.cells import CELLS_AT_ONCE, Cells
from thetastream.formats.tables.names import Wanted
from thetastream.formats.tables.numbers import as_cell
from thetastream.formats.tables.reading import Reading, Report, TableError, are_few, correct_or_skip
from thetastream.formats.tables.records import HEAD_LINES, Record, is_empty
from thetastream.formats.tables.shape import Shape, by_name, time_columns
from thetastream.formats.tables.text import TextSource
from thetastream.formats.values import quote

#: More names than this are data, such as ids, and would make every row that wide.
_MOST_FIELDS = 5000

#: A line's number, and its cells by column. A line that is no object has None.
Parked = tuple[int, dict[int, str] | None]


class JsonLines:
    def __init__(
        self,
        text: TextSource,
        park: IO[bytes],
        wanted: Sequence[Wanted],
        reading: Reading,
        report: Report,
    ) -> None:
        self._park = park
        self._places: dict[str, int] = {}
        self._parts = 0
        objects = self._objects(text, reading, report)
        while part := list(islice(objects, HEAD_LINES)):
            # As bytes, a part is read back in one call and not value by value.
            marshal.dump(marshal.dumps(part), park)
            self._parts += 1
        header = list(self._places)
        head = [Record(n, self._row(cells)) for n, cells in islice(self._parked(), HEAD_LINES)]
        line = head[0].line if head else 1
        columns = by_name(Record(line, header), wanted, head, reading)
        times = time_columns(header, head, columns)
        self.shape = Shape(header, columns, times, ".", line, line, len(header), len(header))

    def __iter__(self) -> Iterator[Cells]:
        parked = self._parked()
        while part := list(islice(parked, CELLS_AT_ONCE // len(self._places))):
            lines = np.array([line for line, _ in part], np.int64)
            broken = np.array([cells is None for _, cells in part])
            rows = [self._row(cells) for _, cells in part]
            yield Cells(lines, rows, broken, np.zeros_like(broken))

    def _objects(self, text: TextSource, reading: Reading, report: Report) -> Iterator[Parked]:
        faults = count = 0
        first: TableError | None = None
        for line, content in text.lines():
            # An array with an object on each line is as good.
            source = content.strip("[], \t\n")
            if is_empty([source]) or source.startswith(("#", "//")):
                continue
            count += 1
            if (fields := _fields(source)) is not None:
                yield line, {self._place(name, line): cell for name, cell in fields.items()}
            elif not content.endswith("\n"):
                report.skip("cut short at the end of the log", line)
            elif reading.skip_bad_rows:
                report.skip("not a JSON object", line)
                yield line, None
            else:
                faults += 1
                first = first or TableError(f"{quote(source)} is not a JSON object", line=line)
        if first is not None:
            first.remedy = correct_or_skip(are_few(faults, count))
            raise first

    def _place(self, name: str, line: int) -> int:
        if len(self._places) > _MOST_FIELDS:
            raise TableError(f"the objects have over {_MOST_FIELDS:,} different fields", line=line)
        return self._places.setdefault(name, len(self._places))

    def _parked(self) -> Iterator[Parked]:
        self._park.seek(0)
        for _ in range(self._parts):
            yield from marshal.loads(marshal.load(self._park))

    def _row(self, cells: dict[int, str] | None) -> list[str]:
        row = [""] * len(self._places)
        for at, cell in (cells or {}).items():
            row[at] = cell
        return row


def _fields(source: str) -> dict[str, str] | None:
    try:
        return dict(_flat(json.loads(source), "")) if source.startswith("{") else None
    except (ValueError, RecursionError):
        return None


def _flat(value: object, path: str) -> Iterator[tuple[str, str]]:
    if not isinstance(value, dict | list):
        yield path, as_cell(value)
    elif isinstance(value, list) and len(value) == 1 and path == "threshold":
        yield from _flat(value[0], path)
    else:
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flat(inner, f"{path}.{name}" if path else str(name))
