"""Reading the used columns, each with the decimal mark that the table shows for it."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.layout import Floats
from thetastream.formats.tables.numbers import (
    MARK_NAMES,
    OTHER_MARK,
    convert,
    fault,
    is_number,
    mark_shown,
    reads_two_ways,
)
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.shape import Shape
from thetastream.formats.values import quote

_HUNDREDS = re.compile(r"\s*[+-]?[1-9][0-9][0-9]\s*")


class NumberReader:
    """Turns cells to numbers, block after block. A column's mark, once settled, stays."""

    def __init__(self, shape: Shape, reading: Reading, report: Report) -> None:
        self._shape = shape
        self._reading = reading
        self._report = report
        self._marks: dict[str, str] = {}
        #: Marks that a used column has proved, as opposed to those assumed.
        self._shown: set[str] = set()
        self._rows_read = 0
        words = {**reading.words, **dict.fromkeys(reading.missing, np.nan)}
        self._words = {word.strip().casefold(): value for word, value in words.items()}
        # -9999 is as missing when it is written -9999.00.
        self._codes = convert(reading.missing, ".", grouped=False)

    def read(
        self, columns: Mapping[str, Sequence[str]], lines: NDArray[np.int64]
    ) -> tuple[dict[str, Floats], NDArray[np.bool_]]:
        """The values, with NaN for those missing, and which rows were skipped as unreadable."""
        meant = {field: self._meanings(cells) for field, cells in columns.items()}
        columns = {field: _blanked(cells, meant[field]) for field, cells in columns.items()}
        self._settle_marks(columns, lines)
        grouped = self._reading.decimal is not None or len(self._shown) == 1
        values = {
            field: convert(cells, self._mark(field), grouped=grouped)
            for field, cells in columns.items()
        }
        unreadable = np.zeros(len(lines), np.bool_)
        for field, column in values.items():
            column[np.isfinite(column) & np.isin(column, self._codes)] = np.nan
            column[list(meant[field])] = list(meant[field].values())
            bad = np.isinf(column)
            if bad.any():
                self._refuse(field, columns[field], bad & ~unreadable, lines)
                column[bad] = np.nan
                unreadable |= bad
        self._rows_read += len(lines)
        return values, unreadable

    def _meanings(self, cells: Sequence[str]) -> dict[int, float]:
        """The value of each cell that holds one of the user's words, by its position."""
        words = enumerate(cell.strip().casefold() for cell in cells) if self._words else ()
        return {at: self._words[word] for at, word in words if word in self._words}

    def _mark(self, field: str) -> str:
        return self._reading.decimal or self._marks.get(field, ".")

    def _settle_marks(self, columns: Mapping[str, Sequence[str]], lines: NDArray[np.int64]) -> None:
        if self._reading.decimal is not None:
            return
        open_columns = {}
        for field, cells in columns.items():
            if field in self._marks and self._marks[field] in self._shown:
                continue
            text = "".join(cells)
            if "." not in text and "," not in text:
                continue
            if mark := mark_shown(cells):
                self._marks.setdefault(field, mark)
                self._shown.add(mark)
            elif field not in self._marks:
                open_columns[field] = cells
        for field, cells in open_columns.items():
            at = next((at for at, cell in enumerate(cells) if reads_two_ways(cell)), None)
            if at is not None:
                self._marks[field] = self._borrowed_mark(field, cells, at, int(lines[at]))

    def _borrowed_mark(self, field: str, cells: Sequence[str], at: int, line: int) -> str:
        """The mark for a column whose only marks are in values such as 1.234."""
        cell = cells[at]
        mark = "." if "." in cell else ","
        if self._shown == {OTHER_MARK[mark]}:
            self._report.note(
                f"{quote(cell)} on line {line} was read as thousands, because other columns "
                f"have a decimal {MARK_NAMES[OTHER_MARK[mark]]}"
            )
            return OTHER_MARK[mark]
        # Beside 860 and 975, a 1.025 is no decimal to be taken on trust.
        beside_hundreds = any(_HUNDREDS.fullmatch(other) for other in cells)
        agrees = self._shown == {mark} if self._shown else self._shape.likely_mark == mark
        if agrees and not beside_hundreds:
            return mark
        raise TableError(
            f"{quote(cell)} could have a decimal {MARK_NAMES[mark]} or be "
            f"{cell.strip().replace(mark, '')}, and the other values do not show which",
            line=line,
            column=self._shape.label(field),
            remedy=f"Pass --decimal {MARK_NAMES[mark]} for the first, or "
            f"--decimal {MARK_NAMES[OTHER_MARK[mark]]} for the second.",
            code="ambiguous_number",
            field=field,
            row=self._rows_read + at,
        )

    def _refuse(
        self, field: str, cells: Sequence[str], bad: NDArray[np.bool_], lines: NDArray[np.int64]
    ) -> None:
        at = int(bad.argmax())
        if self._reading.skip_bad_rows:
            if bad[at]:
                reason = f"not a number in {self._shape.label(field)}"
                self._report.skip(reason, int(lines[at]), int(bad.sum()))
            return
        remedy = "Correct it, or pass --skip-bad-rows to skip such rows"
        if is_number(cells[at]) and OTHER_MARK[self._mark(field)] in cells[at]:
            remedy += ", or set the mark with --decimal"
        elif self._rows_read + at == 0 and not self._shape.header:
            remedy += f", or --skip-lines {lines[at]} if it is a title"
        elif not any(map(str.isdigit, cells[at])):
            remedy += ". If it is a state or means no value, see --word and --missing"
        raise TableError(
            f"{quote(cells[at])} {fault(cells[at], self._mark(field))}",
            line=int(lines[at]),
            column=self._shape.label(field),
            remedy=remedy + ".",
            code="invalid_observation",
            field=field,
            row=self._rows_read + at,
        )


def _blanked(cells: Sequence[str], places: Mapping[int, float]) -> Sequence[str]:
    return ["" if at in places else cell for at, cell in enumerate(cells)] if places else cells
