"""The reader's options as text, under the names that the command line and the API share."""

import csv
import re
import shlex
from typing import Annotated

from pydantic import BaseModel, Field

from thetastream.errors import InvalidInputError
from thetastream.formats.tables.reading import Reading
from thetastream.formats.values import number, quote

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}


class ReadingOptions(BaseModel):
    """Each is the flag of `fit` with the same name."""

    column: list[str] = []
    missing: list[str] = []
    word: list[str] = []
    where: list[str] = []
    newest_first: bool = False
    long: bool = False
    long_columns: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    skip_lines: Annotated[int, Field(ge=0, le=10**18)] = 0
    header: bool | None = None
    index_column: bool = False
    pad_rows: bool = False
    skip_bad_rows: bool = False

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
            missing=tuple(self.missing),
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
        for text in self.where:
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


def assignments(flag: str, texts: list[str] | None, *, at_last: bool = False) -> dict[str, str]:
    """The NAME=VALUE arguments of a flag that may be repeated."""
    pairs: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = text.rpartition("=") if at_last else text.partition("=")
        if not equals:
            raise InvalidInputError(f"{flag} takes NAME=VALUE, not {quote(text)}")
        if name in pairs:
            raise InvalidInputError(f"{flag} names {quote(name)} twice")
        pairs[name] = value
    return pairs


def numeric_assignments(flag: str, texts: list[str] | None) -> dict[str, float]:
    values = {}
    # A name may hold an equals sign, and a number cannot.
    for name, text in assignments(flag, texts, at_last=True).items():
        try:
            values[name] = number(text)
        except ValueError as error:
            raise InvalidInputError(f"{flag} {name} {error}") from None
    return values


def _flag_pattern() -> str:
    """A flag, with its value as `reading.option` quotes it. A sentence may end right after it."""
    value = r"""(?:(?:'[^']*'|"'")+|\S*[^\s.,])"""
    flags = ["--no-header"]
    for name, field in ReadingOptions.model_fields.items():
        is_switch = field.annotation in (bool, bool | None)
        flags.append(f"--{name.replace('_', '-')}" + (r"(?![\w-])" if is_switch else f" {value}"))
    return f"(?:{'|'.join(flags)})"


_RUN_OF_FLAGS = re.compile(rf"(?<!leave out )(?<!\S){_flag_pattern()}(?: {_flag_pattern()})*", re.I)
#: What a remedy has in place of a value that only the user knows, as in --word WORD=X.
_TO_FILL_IN = re.compile(r"(.*=)?(NAME|COLUMN|POSITION)|WORD=X|COLUMN=TEXT|TIME,NAME,VALUE")


def choices_in(remedy: str) -> list[dict[str, list[str]]]:
    """The ways out that a remedy offers, each as the options to add. A blank is to be filled in."""
    return [
        {name: ["" if _TO_FILL_IN.fullmatch(x) else x for x in xs] for name, xs in options.items()}
        for options in map(_options_of, _RUN_OF_FLAGS.findall(remedy))
        if options
    ]


def with_keywords(message: str) -> str:
    """The message with its flags written as the keyword arguments of `read_log`."""

    def keywords(run: re.Match[str]) -> str:
        arguments = []
        for name, values in _options_of(run[0]).items():
            kind, shown = ReadingOptions.model_fields[name].annotation, repr(values[0])
            if kind in (bool, bool | None, int):
                shown = values[0].capitalize()
            arguments.append(f"{name}={values if len(values) > 1 else shown}")
        return ", ".join(arguments) or run[0]

    return _RUN_OF_FLAGS.sub(keywords, message)


def _options_of(run: str) -> dict[str, list[str]]:
    options: dict[str, list[str]] = {}
    try:
        words = iter(shlex.split(run))
    except ValueError:  # It only looked like a flag, in a quoted name or cell.
        return {}
    for flag in words:
        name, value = flag[2:].replace("-", "_").lower(), "true"
        if name == "no_header":
            name, value = "header", "false"
        elif ReadingOptions.model_fields[name].annotation not in (bool, bool | None):
            value = next(words, "")
        options.setdefault(name, []).append(value)
    return options
