"""Options for logs that the reader cannot, or should not, work out by itself."""

import csv
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from thetastream.errors import InvalidInputError
from thetastream.formats.tables import Reading
from thetastream.formats.values import number, quote

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def _option(text: str, *names: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel="Reading", show_default=False, **more
    )


@dataclass(frozen=True)
class ReadingFlags:
    column: Annotated[
        list[str] | None,
        _option(
            "A signal's column, by name or position. Repeat for each.", metavar="SIGNAL=COLUMN"
        ),
    ] = None
    missing: Annotated[
        list[str] | None,
        _option("A word or number that means no value. Repeat for each.", metavar="TEXT"),
    ] = None
    word: Annotated[
        list[str] | None,
        _option("A word's value, as in rich=0. Repeat for each.", metavar="WORD=X"),
    ] = None
    where: Annotated[
        list[str] | None,
        _option("Only one device's rows, as in room=hall. May be repeated.", metavar="COLUMN=TEXT"),
    ] = None
    newest_first: Annotated[bool, _option("The log's top row is its latest.", "--newest-first")] = (
        False
    )
    long: Annotated[bool, _option("One reading a row: time, name, value.", "--long")] = False
    long_columns: Annotated[
        str | None, _option("--long, with its three columns named.", metavar="TIME,NAME,VALUE")
    ] = None
    encoding: Annotated[str | None, _option("As cp1252 or shift_jis.", metavar="NAME")] = None
    delimiter: Annotated[
        str | None, _option("comma, semicolon, tab, space, or one character.", metavar="NAME")
    ] = None
    decimal: Annotated[str | None, _option("point or comma.", metavar="MARK")] = None
    sheet: Annotated[str | None, _option("The sheet of an xlsx workbook.", metavar="NAME")] = None
    skip_lines: Annotated[int, _option("Ignore the first lines.", metavar="N", min=0)] = 0
    header: Annotated[bool | None, _option("Whether the columns have names.")] = None
    index_column: Annotated[
        bool, _option("Rows start with a label that has no name in the header.", "--index-column")
    ] = False
    pad_rows: Annotated[
        bool, _option("Rows may lack fields, or have more, at their end.", "--pad-rows")
    ] = False
    skip_bad_rows: Annotated[
        bool, _option("Skip and count unreadable rows instead of stopping.", "--skip-bad-rows")
    ] = False

    def reading(self) -> Reading:
        if self.decimal is not None and self.decimal not in _DECIMALS:
            raise InvalidInputError(f"--decimal must be point or comma, not {quote(self.decimal)}")
        return Reading(
            encoding=self.encoding,
            delimiter=self._delimiter(),
            decimal=_DECIMALS.get(self.decimal or ""),
            sheet=self.sheet,
            skip_lines=self.skip_lines,
            header=self.header,
            columns=assignments("--column", self.column),
            missing=tuple(self.missing or ()),
            words=numeric_assignments("--word", self.word),
            where=self._where(),
            index_column=self.index_column,
            pad_rows=self.pad_rows,
            skip_bad_rows=self.skip_bad_rows,
            newest_first=self.newest_first,
            long=self.long or self.long_columns is not None,
            long_columns=self._long_columns(),
        )

    def _where(self) -> dict[str, tuple[str, ...]]:
        chosen: dict[str, tuple[str, ...]] = {}
        for text in self.where or []:
            [(column, value)] = assignments("--where", [text]).items()
            chosen[column] = (*chosen.get(column, ()), value)
        return chosen

    def _delimiter(self) -> str | None:
        if self.delimiter is None:
            return None
        delimiter = _DELIMITERS.get(self.delimiter.lower(), self.delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise InvalidInputError(
                "--delimiter must be comma, semicolon, tab, space or one character, "
                f"not {quote(self.delimiter)}"
            )
        return delimiter

    def _long_columns(self) -> tuple[str, ...]:
        if self.long_columns is None:
            return ()
        line = " ".join(self.long_columns.splitlines())
        names = tuple(next(csv.reader([line], skipinitialspace=True)))
        if len(names) != 3 or not all(names):
            raise InvalidInputError("--long-columns takes three columns: TIME,NAME,VALUE")
        return names


def assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    """The NAME=VALUE arguments of a flag that may be repeated."""
    pairs: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise InvalidInputError(f"{flag} takes NAME=VALUE, not {quote(text)}")
        if name in pairs:
            raise InvalidInputError(f"{flag} names {quote(name)} twice")
        pairs[name] = value
    return pairs


def numeric_assignments(flag: str, texts: list[str] | None) -> dict[str, float]:
    values = {}
    for name, text in assignments(flag, texts).items():
        try:
            values[name] = number(text)
        except ValueError as error:
            raise InvalidInputError(f"{flag} {name} {error}") from None
    return values
