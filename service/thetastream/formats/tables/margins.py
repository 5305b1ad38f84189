"""Rows above and below the data that are no data: totals, remarks, a line left unfinished."""

import re
from collections.abc import Iterator

from thetastream.formats.tables.numbers import is_number
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.records import Chunk, filled_width
from thetastream.formats.tables.shape import Shape
from thetastream.formats.values import quote

#: The most rows that are taken off either end.
MARGIN_ROWS = 8

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|min|max|minimum"
    r"|maximum|std|stdev|count)\.?( (values?|rows?|dev|deviation))?\s*:?",
    re.IGNORECASE,
)
_DIGIT = re.compile(r"\d")


class Margins:
    def __init__(self, shape: Shape, reading: Reading, report: Report) -> None:
        self._shape = shape
        self._reading = reading
        self._report = report

    def without_top(self, chunk: Chunk) -> Chunk:
        if self._reading.message:
            return chunk
        return self._without_summaries(chunk, 1, "a summary above the data")

    def without_bottom(self, chunk: Chunk) -> Chunk:
        lines, rows = list(chunk.lines), list(chunk.rows)
        for count in range(min(len(rows), MARGIN_ROWS)):
            if not self._is_short(rows):
                break
            is_text = not (is_number(rows[-1][0]) or rows[-1][0][:1].isdigit())
            if count and not is_text:
                break
            reason = "text below the data" if is_text else "cut short at the end of the log"
            self._report.skip(reason, lines.pop())
            self._report.open_ended = False
            rows.pop()
        return self._without_summaries(Chunk(lines, rows), -1, "a summary below the data")

    def _is_short(self, rows: list[list[str]]) -> bool:
        """Whether the last of these rows lacks fields."""
        if self._reading.message or self._reading.pad_rows:
            return False
        if self._reading.long and self._report.open_ended and len(rows) > 1:
            return len(rows[-1]) < min(len(rows[-2]), filled_width(self._shape.header or rows[-2]))
        return len(rows[-1]) < self._shape.least_width

    def _without_summaries(self, chunk: Chunk, inward: int, reason: str) -> Chunk:
        lines, rows = chunk.lines[::inward], chunk.rows[::inward]
        count = max(self._labelled(rows), self._untimed(Chunk(lines, rows)))
        if count and self._reading.message:
            label = quote(_label(rows[0])[1])
            raise TableError(f"{label} marks a summary; remove the row", line=lines[0])
        for line in lines[:count]:
            self._report.skip(reason, line)
        return Chunk(lines[count:][::inward], rows[count:][::inward])

    def _labelled(self, rows: list[list[str]]) -> int:
        """How many of the first rows start with a word such as Total that the data do not use."""
        outer = rows[:-1][:MARGIN_ROWS]
        for count, cells in enumerate(outer):
            at, label = _label(cells)
            if not _SUMMARY.fullmatch(label) or (self._reading.long and at > 0):
                return count
            if label in map(str.strip, _column(rows[count + 1 :], at)):
                return count
        return len(outer)

    def _untimed(self, chunk: Chunk) -> int:
        """How many of the first rows have no time, and are set off from rows that all have one."""
        if self._reading.message or not self._shape.time_columns:
            return 0
        at = self._shape.time_columns[0]
        timed = [bool(_DIGIT.search(cell)) for cell in _column(chunk.rows[: 4 * MARGIN_ROWS], at)]
        count = timed.index(True) if any(timed) else 0
        if not 0 < count <= min(MARGIN_ROWS, len(timed) // 3) or not all(timed[count:]):
            return 0
        return count if abs(chunk.lines[count] - chunk.lines[count - 1]) > 1 else 0


def _label(cells: list[str]) -> tuple[int, str]:
    """The first cell that is not empty, and its position."""
    return next(((at, cell.strip()) for at, cell in enumerate(cells) if cell.strip()), (0, ""))


def _column(rows: list[list[str]], at: int) -> Iterator[str]:
    return (cells[at] if at < len(cells) else "" for cells in rows)
