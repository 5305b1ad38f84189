"""A text file as lines, and delimited lines as records."""

import csv
import io
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate, chain, islice
from typing import IO, TYPE_CHECKING

from thetastream.formats.tables.numbers import is_number
from thetastream.formats.tables.reading import Reading, TableError
from thetastream.formats.tables.records import HEAD_LINES, Chunk, Record, is_empty
from thetastream.formats.tables.streams import decoded

if TYPE_CHECKING:
    from _csv import Reader

#: Any run of spaces and tabs.
SPACES = " "
#: Columns lined up with tabs or with two spaces or more, so that a name may hold a single space.
ALIGNED = "  "

_DELIMITERS = (",", "\t", ";", "|", SPACES, ALIGNED)
_ALIGNMENT = re.compile(r"[ \t]{2,}")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_MARKUP = {
    "JSON": re.compile(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:'),
    "HTML or XML": re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE),
}
_OBJECT = re.compile(r'[\[\s]*\{\s*".*\}')
_WRAPPED = re.compile(r'"((?:[^"]|"")*)"\s*')
_TWO_NUMBERS = re.compile(r"\d[^\d.]+\d")
#: A preamble that describes each of some hundred channels can run to this many lines.
_LONGEST_HEAD = 20 * HEAD_LINES
_READ_SIZE = 1 << 16
_LONGEST_LINE = 1 << 20


class TextSource:
    def __init__(self, stream: IO[bytes], reading: Reading) -> None:
        self.terminated = True
        self._first_line = reading.skip_lines + 1
        pieces = self._pieces(decoded(stream, reading.encoding))
        self._rest: Iterator[str] = islice(
            chain.from_iterable(map(io.StringIO, pieces)),
            min(reading.skip_lines, sys.maxsize),
            None,
        )
        self._head = list(islice(self._rest, HEAD_LINES))
        while len(self._head) < _LONGEST_HEAD and not _has_reached_data(self._head):
            if not (more := list(islice(self._rest, HEAD_LINES))):
                break
            self._head += more
        self._delimiter = reading.delimiter
        if _is_wrapped(self._head):
            self._head, self._rest = list(map(_unwrapped, self._head)), map(_unwrapped, self._rest)
        if self._head and (hint := _EXCEL_HINT.fullmatch(self._head[0])):
            self._delimiter = self._delimiter or hint[1].replace('"', ",")
            self._head[0] = "\n"

    @property
    def is_json_lines(self) -> bool:
        filled = [line for line in self._head if line.strip("[], \t\n") and line[0] != "#"]
        objects = sum(bool(_OBJECT.match(line)) for line in filled)
        return objects > 1 and 2 * objects >= len(filled)

    def lines(self) -> Iterator[tuple[int, str]]:
        return enumerate(chain(self._head, self._rest), self._first_line)

    def heads(self) -> dict[str, list[Record]]:
        _refuse_markup(self._head)
        text = "".join(self._head)
        present = [d for d in _DELIMITERS if d in text or (d == SPACES and "\t" in text)]
        delimiters = [self._delimiter] if self._delimiter else present or [","]
        return {delimiter: self._head_records(delimiter) for delimiter in delimiters}

    def chunks(self, delimiter: str, first_line: int, size: int) -> Iterator[Chunk]:
        lines = chain(self._head[first_line - self._first_line :], self._rest)
        reader = _reader(lines, delimiter)
        while True:
            start = first_line + reader.line_num
            rows: list[list[str]] = []
            try:
                rows.extend(islice(reader, size))
            except csv.Error:
                raise _unclosed(start + sum(map(_height, rows))) from None
            if not rows:
                return
            if first_line + reader.line_num == start + len(rows):
                yield Chunk(range(start, start + len(rows)), rows)
            else:
                yield _with_line_breaks(rows, start, reader.dialect.delimiter)

    def _pieces(self, text: IO[str]) -> Iterator[str]:
        """The text in pieces that end with a line, so that one endless line is noticed."""
        try:
            while piece := text.read(_READ_SIZE):
                tail = text.readline(_LONGEST_LINE)
                if len(tail) == _LONGEST_LINE:
                    raise TableError(f"a line has over {_LONGEST_LINE:,} characters: not a table")
                piece += tail
                self.terminated = piece.endswith("\n")
                # Logs joined end to end keep their byte-order marks.
                yield piece.replace("\ufeff", "")
        except UnicodeError as error:
            raise TableError(
                f"the text cannot be decoded ({error})",
                remedy="Name its encoding with --encoding NAME.",
            ) from None

    def _head_records(self, delimiter: str) -> list[Record]:
        records = []
        reader = _reader(self._head, delimiter)
        line = self._first_line
        # A wrong delimiter may well fail. The right one fails again, with its line, in `chunks`.
        with suppress(csv.Error):
            for cells in reader:
                if not is_empty(cells):
                    records.append(Record(line, cells))
                line = self._first_line + reader.line_num
        return records


def _has_reached_data(head: list[str]) -> bool:
    last = head[-20:]
    return 2 * sum(bool(_TWO_NUMBERS.search(line)) for line in last) > len(last)


def _refuse_markup(head: list[str]) -> None:
    filled = [line for line in head if line.strip()]
    for kind, start in _MARKUP.items():
        # One such line may be a logger's settings, above an ordinary table.
        if start.match("".join(filled[:3])) and filled[-1].lstrip()[0] in '"[]{}<':
            raise TableError(f"this is {kind}, not a table; save it as CSV or JSON Lines")


def _is_wrapped(head: list[str]) -> bool:
    """Whether a spreadsheet took each line of a CSV file for one cell, and saved it so."""
    filled = [line for line in head if line.strip()]
    if not filled or not all(map(_WRAPPED.fullmatch, filled)):
        return False
    return any(mark in filled[0] for mark in ",;") and not is_number(_unwrapped(filled[0]))


def _unwrapped(line: str) -> str:
    match = _WRAPPED.fullmatch(line)
    return match[1].replace('""', '"') + "\n" if match else line


def _reader(lines: Iterable[str], delimiter: str) -> "Reader":
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    elif delimiter == ALIGNED:
        lines = (_ALIGNMENT.sub("\t", line.strip(" \t\n")) + "\n" for line in lines)
        delimiter = "\t"
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _height(cells: list[str]) -> int:
    return 1 + "".join(cells).count("\n")


def _with_line_breaks(rows: list[list[str]], start: int, delimiter: str) -> Chunk:
    """A chunk in which quoted cells span lines: notes, unless a stray quote has swallowed rows."""
    lines = list(accumulate(map(_height, rows[:-1]), initial=start))
    for line, cells in zip(lines, rows, strict=True):
        for cell in cells:
            if "\n" in cell and cell.count(delimiter) >= len(cells) - 1:
                parts = cell.replace("\n", delimiter).split(delimiter)
                if any(map(is_number, parts)):
                    raise _unclosed(line)
    return Chunk(lines, rows)


def _unclosed(line: int) -> TableError:
    return TableError(
        'a quote (") opens a field that runs on through the rows below; close or remove it',
        line=line,
    )
