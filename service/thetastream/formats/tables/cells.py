"""The data rows of a table, checked against its shape."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from thetastream.formats.tables.margins import MARGIN_ROWS, Margins
from thetastream.formats.tables.names import Wanted, fold
from thetastream.formats.tables.numbers import is_missing, is_number
from thetastream.formats.tables.reading import Reading, Report, TableError, are_few, correct_or_skip
from thetastream.formats.tables.records import Chunk, Source, filled_width, is_empty
from thetastream.formats.tables.shape import Shape, find_shape
from thetastream.formats.tables.text import ALIGNED, SPACES
from thetastream.formats.values import quote

REPEATED_HEADER = "a repeated header"

CELLS_AT_ONCE = 50_000


@dataclass
class Cells:
    """Consecutive data rows, all wide enough for the used columns."""

    lines: NDArray[np.int64]
    rows: list[list[str]]
    #: Rows that stand for a break in the log. They are empty, and already reported.
    broken: NDArray[np.bool_]
    #: Those of them that repeated the header.
    headings: NDArray[np.bool_]

    def column(self, at: int) -> list[str]:
        return list(map(itemgetter(at), self.rows))


class Table(Protocol):
    """A file in which the wanted columns have been found. It can be read once."""

    shape: Shape

    def __iter__(self) -> Iterator[Cells]: ...


OpenTable = Callable[[Sequence[Wanted], Reading, Report], Table]


class DataRows:
    def __init__(
        self, source: Source, wanted: Sequence[Wanted], reading: Reading, report: Report
    ) -> None:
        self._source = source
        self.shape = shape = find_shape(source, wanted, reading, report)
        self._reading = reading
        self._report = report
        self._widths = {shape.width, shape.least_width, len(shape.header) or shape.width}
        self._spaced = shape.delimiter in (SPACES, ALIGNED)
        self._blank = [""] * max(shape.width, len(shape.header))
        self._headings = {_trimmed(cells) for cells in shape.headings}
        self._probe = min(shape.columns.values(), default=0)
        # What a used column holds in an empty row or a repeated heading.
        self._suspect = {"", *(c[self._probe] for c in shape.headings if len(c) > self._probe)}

    def __iter__(self) -> Iterator[Cells]:
        shape = self.shape
        size = max(CELLS_AT_ONCE // max(shape.width, 1), 2 * MARGIN_ROWS)
        chunks = map(self._filled, self._source.chunks(shape.delimiter, shape.first_line, size))
        margins = Margins(shape, self._reading, self._report)
        pending = margins.without_top(next(chunks, Chunk([], [])))
        for chunk in chunks:
            # The end of the table is held back whole, because a footer is known by its place.
            if len(chunk.rows) <= MARGIN_ROWS and len(pending.rows) < 2 * size:
                pending = Chunk([*pending.lines, *chunk.lines], pending.rows + chunk.rows)
                continue
            if pending.rows:
                yield self._checked(pending)
            pending = chunk
        self._report.open_ended = not self._source.terminated
        if (last := margins.without_bottom(pending)).rows:
            yield self._checked(last)

    def _is_plain(self, rows: list[list[str]]) -> bool:
        """A quick test that passes only rows of the usual width that need no closer look."""
        if set(map(len, rows)) != {self.shape.width} or self._probe >= self.shape.width:
            return False
        probed = list(map(itemgetter(self._probe), rows))
        return self._suspect.isdisjoint(probed) and not any(map(str.isspace, probed))

    def _filled(self, chunk: Chunk) -> Chunk:
        """The chunk without empty rows and comments."""
        if self._is_plain(chunk.rows):
            return chunk
        kept = [
            at
            for at, cells in enumerate(chunk.rows)
            if cells and not is_empty(cells) and not self._is_comment(cells)
        ]
        return Chunk([chunk.lines[at] for at in kept], [chunk.rows[at] for at in kept])

    def _is_comment(self, cells: list[str]) -> bool:
        if not cells[0].startswith("#") or _trimmed(cells) in self._headings:
            return False
        return len(cells) not in self._widths and not re.match(r"#\d|#N/A", cells[0])

    def _checked(self, chunk: Chunk) -> Cells:
        broken, headings = np.zeros((2, len(chunk.rows)), np.bool_)
        rows = chunk.rows
        if self._reading.skip_bad_rows:
            self._refuse_other_headers(chunk)
        if len(self._blank) > self.shape.width or not self._is_plain(rows):
            rows = list(rows)
            for at, cells in enumerate(rows):
                if reason := self._reason_to_skip(cells):
                    if reason != REPEATED_HEADER and not self._reading.skip_bad_rows:
                        raise self._ragged(cells, chunk.lines[at], chunk)
                    self._report.skip(reason, chunk.lines[at])
                    broken[at], rows[at] = True, self._blank
                    headings[at] = reason == REPEATED_HEADER
                elif len(cells) < len(self._blank):
                    rows[at] = cells + self._blank[len(cells) :]
        return Cells(np.array(chunk.lines, np.int64), rows, broken, headings)

    def _refuse_other_headers(self, chunk: Chunk) -> None:
        """Skipped as a bad row, a header in a new order would leave the rows below it misread."""
        header = self.shape.header
        places = {fold(header[at]): at for at in self.shape.columns.values() if header}
        words = {name for name in places if not is_number(name) and not is_missing(name)}
        found = {cell for cell in set().union(*chunk.rows) if cell.strip("# ").casefold() in words}
        for line, cells in zip(chunk.lines, chunk.rows, strict=True) if found else ():
            if found.isdisjoint(cells) or _trimmed(cells) in self._headings:
                continue
            names = list(map(fold, cells))
            moved = any(names[at : at + 1] != [name] for name, at in places.items())
            if moved and len(words.intersection(names)) >= min(len(words), 2):
                raise TableError(
                    "a second header has the columns in other places",
                    line=line,
                    remedy="Split the log there, or put the columns in one order.",
                )

    def _reason_to_skip(self, cells: list[str]) -> str | None:
        heading = self._probe >= len(cells) or cells[self._probe] in self._suspect
        if heading and _trimmed(cells) in self._headings:
            return REPEATED_HEADER
        expected = len(self.shape.header) or self.shape.width
        fits = len(cells) in self._widths and (
            len(cells) <= expected or filled_width(cells) <= expected
        )
        # Between spaces an empty cell leaves no trace, so it may have been any of them.
        slipped = self._spaced and len(cells) < self.shape.width
        if fits or (self._reading.pad_rows and not slipped):
            return None
        return "the wrong number of fields"

    def _ragged(self, cells: list[str], line: int, chunk: Chunk) -> TableError:
        shape = self.shape
        expected = len(shape.header) or shape.width
        shown = quote(shape.delimiter.replace("\t", " ").join(cells))
        others = "the header has" if shape.header else "the other rows have"
        widths = [len(row) for row in chunk.rows if self._reason_to_skip(row)]
        total = self._report.rows + len(chunk.rows)
        ways = ["--skip-bad-rows to skip such rows"] if are_few(len(widths), total) else []
        needed = shape.width if self._spaced else max(shape.columns.values(), default=0) + 1
        if len(cells) >= needed or (not self._spaced and len(widths) < total):
            ways.append("--pad-rows if the rows differ only at their end")
        if shape.header and not are_few(widths.count(expected + 1), total):
            ways.append("--index-column if every row starts with an unnamed label")
        remedy = f"Pass {', or '.join(ways)}." if ways else correct_or_skip(few=False)
        if shape.delimiter == "," and len(cells) > expected and "." not in "".join(cells):
            remedy = f"If it has decimal commas, save the log with semicolons. {remedy}"
        fields = "1 field" if len(cells) == 1 else f"{len(cells)} fields"
        return TableError(
            f"{shown} has {fields}, but {others} {expected}", line=line, remedy=remedy
        )


def _trimmed(cells: list[str]) -> tuple[str, ...]:
    return tuple(cell.strip() for cell in cells[: filled_width(cells)])
