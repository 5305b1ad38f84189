"""The data rows of a table, checked against its shape."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.records import Chunk, Source, filled_width, is_empty
from thetastream.formats.tables.shape import Shape
from thetastream.formats.values import quote

REPEATED_HEADER = "a repeated header"

_CELLS_AT_ONCE = 50_000
_FOOTER_ROWS = 8
_SUMMARY = re.compile(
    r"\s*((grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|min|max|minimum"
    r"|maximum|std|stdev|count)\s*:?\s*",
    re.IGNORECASE,
)


@dataclass
class Cells:
    """Consecutive data rows, all wide enough for the used columns."""

    lines: NDArray[np.int64]
    rows: list[list[str]]
    #: Rows that stand for a break in the log. They are empty, and already reported.
    broken: NDArray[np.bool_]

    def column(self, at: int) -> list[str]:
        return list(map(itemgetter(at), self.rows))


class DataRows:
    def __init__(self, source: Source, shape: Shape, reading: Reading, report: Report) -> None:
        self._source = source
        self._shape = shape
        self._reading = reading
        self._report = report
        self._widths = {shape.width, shape.least_width, len(shape.header) or shape.width}
        self._blank = [""] * max(shape.width, len(shape.header))
        self._headings = {_trimmed(cells) for cells in shape.headings}
        self._probe = min(shape.columns.values(), default=0)
        # What a used column holds in an empty row or a repeated heading.
        self._suspect = {"", *(c[self._probe] for c in shape.headings if len(c) > self._probe)}

    def __iter__(self) -> Iterator[Cells]:
        shape = self._shape
        size = max(_CELLS_AT_ONCE // max(shape.width, 1), 2 * _FOOTER_ROWS)
        chunks = map(self._filled, self._source.chunks(shape.delimiter, shape.first_line, size))
        pending = Chunk([], [])
        for chunk in chunks:
            # The end of the table is held back whole, because a footer is known by its place.
            if len(chunk.rows) <= _FOOTER_ROWS and len(pending.rows) < 2 * size:
                pending = Chunk([*pending.lines, *chunk.lines], pending.rows + chunk.rows)
                continue
            if pending.rows:
                yield self._checked(pending)
            pending = chunk
        self._report.open_ended = not self._source.terminated
        if (last := self._without_footer(pending)).rows:
            yield self._checked(last)

    def _is_plain(self, rows: list[list[str]]) -> bool:
        """A quick test that passes only rows of the usual width that need no closer look."""
        if set(map(len, rows)) != {self._shape.width} or self._probe >= self._shape.width:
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

    def _without_footer(self, chunk: Chunk) -> Chunk:
        lines, rows = list(chunk.lines), list(chunk.rows)
        if rows and not self._reading.message and self._is_cut_short(rows[-1]):
            self._report.skip("cut short at the end of the log", lines.pop())
            self._report.open_ended = False
            rows.pop()
        while len(rows) > 1 and (label := self._summary_label(rows)):
            if self._reading.message:
                raise TableError(f"{quote(label)} marks a summary; remove the row", line=lines[-1])
            self._report.skip("a summary below the data", lines.pop())
            rows.pop()
        return Chunk(lines, rows)

    def _is_cut_short(self, cells: list[str]) -> bool:
        return len(cells) < self._shape.least_width and not self._reading.pad_rows

    def _summary_label(self, rows: list[list[str]]) -> str | None:
        """The word, such as Total, with which the last row starts, unless the data use it too."""
        at, label = next((at, cell) for at, cell in enumerate(rows[-1] + ["-"]) if cell.strip())
        if not _SUMMARY.fullmatch(label) or (self._reading.long and at > 0):
            return None
        above = [cells[at] for cells in rows[:-1] if len(cells) > at]
        return None if label in above else label

    def _checked(self, chunk: Chunk) -> Cells:
        broken = np.zeros(len(chunk.rows), np.bool_)
        rows = chunk.rows
        if len(self._blank) > self._shape.width or not self._is_plain(rows):
            rows = list(rows)
            for at, cells in enumerate(rows):
                if reason := self._reason_to_skip(cells, chunk.lines[at]):
                    self._report.skip(reason, chunk.lines[at])
                    broken[at], rows[at] = True, self._blank
                elif len(cells) < len(self._blank):
                    rows[at] = cells + self._blank[len(cells) :]
        return Cells(np.array(chunk.lines, np.int64), rows, broken)

    def _reason_to_skip(self, cells: list[str], line: int) -> str | None:
        heading = self._probe >= len(cells) or cells[self._probe] in self._suspect
        if heading and _trimmed(cells) in self._headings:
            return REPEATED_HEADER
        expected = len(self._shape.header) or self._shape.width
        fits = len(cells) in self._widths and (
            len(cells) <= expected or filled_width(cells) <= expected
        )
        if fits or self._reading.pad_rows:
            return None
        if self._reading.skip_bad_rows:
            return "the wrong number of fields"
        raise self._ragged(cells, line, expected)

    def _ragged(self, cells: list[str], line: int, expected: int) -> TableError:
        shown = quote(self._shape.delimiter.replace("\t", " ").join(cells))
        others = "the header has" if self._shape.header else "the other rows have"
        remedy = (
            "Pass --skip-bad-rows to skip such rows, or --pad-rows if they differ only at their end"
        )
        if self._shape.header and len(cells) == expected + 1:
            remedy += ", or --index-column if every row starts with an unnamed label"
        fields = "1 field" if len(cells) == 1 else f"{len(cells)} fields"
        return TableError(
            f"{shown} has {fields}, but {others} {expected}", line=line, remedy=remedy + "."
        )


def _trimmed(cells: list[str]) -> tuple[str, ...]:
    return tuple(cell.strip() for cell in cells[: filled_width(cells)])
