"""How a table is to be read, what the reader noticed, and how it refuses."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from thetastream.errors import InvalidInputError


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What the user said about a table. Whatever is None is worked out from the table."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    skip_lines: int = 0
    header: bool | None = None
    #: A signal's column, by name or position, where that differs from the signal's name.
    columns: Mapping[str, str] = field(default_factory=dict)
    #: What else stands for no value: words, or numbers such as -9999.
    missing: tuple[str, ...] = ()
    #: The value of each further word, such as rich or closed.
    words: Mapping[str, float] = field(default_factory=dict)
    index_column: bool = False
    pad_rows: bool = False
    skip_bad_rows: bool = False
    newest_first: bool = False
    long: bool = False
    #: The time, name and value columns of a log with one reading a row.
    long_columns: tuple[str, ...] = ()
    #: Only rows in which each of these columns is empty, or holds one of the values given.
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: A message must be complete, but may leave out the columns of held inputs.
    message: bool = False


@dataclass
class Report:
    """Everything that the reader left out or decided, filled in as it reads."""

    #: Rows passed on, and how many of them are gaps.
    rows: int = 0
    gaps: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, int] = field(default_factory=dict)
    #: Rows that only refreshed held inputs.
    refreshes: int = 0
    #: Rows that lack a value, and the columns or signals in which no row has had one.
    incomplete: int = 0
    empty: list[str] = field(default_factory=list)
    #: The refusal that a mostly unreadable signal would have met, had its rows not been skipped.
    passed_over: "TableError | None" = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: Whether a time column shows that the rows are being read from newest to oldest.
    backwards: bool = False
    #: Whether the last row may still change, because its writer had not finished it.
    open_ended: bool = False

    def skip(self, reason: str, line: int, count: int = 1) -> None:
        self.skipped[reason] += count
        self.first_skipped[reason] = min(line, self.first_skipped.get(reason, line))

    def skips(self) -> list[str]:
        return [
            f"skipped {count:,} × {reason}, from line {self.first_skipped[reason]}"
            for reason, count in self.skipped.most_common()
        ]

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn_of_shuffle(self, column: str) -> None:
        self.warnings.append(
            f"the time in {column} jumps back and forth, so neighbouring rows are not consecutive "
            "samples; sort the log by time"
        )

    def check_order(self, column: str, direction: int, reading: Reading) -> None:
        """Warn if time, which rises (1) or falls (−1) down the file, is being read backwards."""
        self.backwards = (direction < 0) != reading.newest_first
        if self.backwards and reading.newest_first:
            self.warnings.append(
                f"--newest-first was given, but the time in {column} rises down the file"
            )
        elif self.backwards:
            self.warnings.append(
                f"the time in {column} falls down the file, so lags would point into the future; "
                "if the log is stored newest first, pass --newest-first"
            )


class TableError(InvalidInputError):
    """A table that cannot be read as it is. Lines count from 1, as in an editor.

    `remedy` names the options of `fit` and `replay` that get past the problem, and no option
    that would not. Where the table shows an option's value, it stands there, ready to paste.
    """

    code = "invalid_table"

    def __init__(
        self,
        problem: str,
        *,
        line: int | None = None,
        column: str | None = None,
        remedy: str | None = None,
        header: Sequence[str] = (),
        **extra: Any,
    ) -> None:
        if line is not None:
            place = f"line {line}, {column}" if column else f"line {line}"
            problem = f"{place}: {problem}"
            extra["line"] = line
        super().__init__(problem, **extra)
        self.remedy = remedy
        #: The names among which a column was not found.
        self.header = header

    @property
    def with_remedy(self) -> str:
        stop = "" if self.detail.endswith("?") else "."
        return f"{self.detail}{stop} {self.remedy}" if self.remedy else self.detail


def option(flag: str, value: object) -> str:
    """An option, ready to paste into a shell."""
    text = "".join(letter if letter.isprintable() else "?" for letter in str(value))
    return f"{flag} {shlex.quote(text)}"


def are_few(bad: int, total: int) -> bool:
    """Whether so many rows are exceptions. More than half are the log itself."""
    return 2 * bad <= total


def correct_or_skip(few: bool) -> str:
    if few:
        return "Correct it, or pass --skip-bad-rows to skip such rows."
    return "Too many rows are at fault to skip them, so correct the log."
