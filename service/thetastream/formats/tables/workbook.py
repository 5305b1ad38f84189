"""An xlsx worksheet as a source of records."""

import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

from thetastream.errors import SetupError
from thetastream.formats.tables.numbers import as_cell
from thetastream.formats.tables.reading import Reading, TableError, option
from thetastream.formats.tables.records import HEAD_LINES, Chunk, Record, filled_width, is_empty
from thetastream.formats.values import quote


class SheetSource:
    terminated = True

    def __init__(self, sheet: Any, skip_lines: int) -> None:
        self.title: str = sheet.title
        self._sheet = sheet
        # Some programs write a wrong size, and rows beyond it would be lost.
        sheet.reset_dimensions()
        head = list(islice(self._rows(skip_lines + 1), HEAD_LINES))
        self._width = max(map(len, head), default=0)
        self.head = [
            Record(line, self._padded(cells))
            for line, cells in enumerate(head, skip_lines + 1)
            if not is_empty(cells)
        ]

    def heads(self) -> dict[str, list[Record]]:
        return {",": self.head}

    def chunks(self, delimiter: str, first_line: int, size: int) -> Iterator[Chunk]:
        rest = map(self._padded, self._rows(first_line))
        while rows := list(islice(rest, size)):
            yield Chunk(range(first_line, first_line + len(rows)), rows)
            first_line += len(rows)

    def _rows(self, first_line: int) -> Iterator[list[str]]:
        with _reading_workbook():
            for values in self._sheet.iter_rows(min_row=first_line, values_only=True):
                cells = [as_cell(value) for value in values]
                yield cells[: filled_width(cells)]

    def _padded(self, cells: list[str]) -> list[str]:
        """A sheet's cells cannot slip sideways, so every row is given the same width."""
        return (cells + [""] * self._width)[: self._width]


@contextmanager
def open_sheet(
    stream: IO[bytes], reading: Reading, is_wanted: Callable[[list[Record]], bool]
) -> Iterator[SheetSource]:
    """The sheet that was asked for, or else the only one that has the wanted columns."""
    try:
        import openpyxl
    except ImportError:
        raise SetupError(
            'reading a workbook needs the xlsx extra: pip install ".[xlsx]" in the project\'s '
            "folder, or pip install openpyxl. Or save the sheet as CSV"
        ) from None
    # A zip file is read from its end, which a pipe does not allow.
    with tempfile.TemporaryFile() as copy, warnings.catch_warnings():
        # Its warnings are about styles and other parts that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        shutil.copyfileobj(stream, copy)
        with _reading_workbook():
            book = openpyxl.load_workbook(copy, read_only=True, data_only=True)
        sheets = [SheetSource(sheet, reading.skip_lines) for sheet in book.worksheets]
        yield _choose(sheets, reading.sheet, is_wanted)


def _choose(
    sheets: list[SheetSource], title: str | None, is_wanted: Callable[[list[Record]], bool]
) -> SheetSource:
    if title is not None:
        found = [sheet for sheet in sheets if sheet.title.casefold() == title.casefold()]
        if not found:
            raise TableError(f"there is no sheet {quote(title)}; the sheets are {_titles(sheets)}")
        return found[0]
    filled = [sheet for sheet in sheets if sheet.head]
    if not filled:
        raise TableError("the workbook is empty")
    found = [sheet for sheet in filled if is_wanted(sheet.head)] or filled
    if len(found) > 1:
        raise TableError(
            f"the log could be on any of the sheets {_titles(found)}",
            remedy=f"Choose one, as in {option('--sheet', found[0].title)}.",
        )
    return found[0]


def _titles(sheets: list[SheetSource]) -> str:
    return ", ".join(quote(sheet.title) for sheet in sheets)


@contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        yield
    # openpyxl passes on whatever its zip and XML parsers raise.
    except Exception as error:
        raise TableError(
            f"this is a zip file, but not a readable xlsx workbook ({error}); "
            "unpack it, or save it as xlsx or CSV"
        ) from None
