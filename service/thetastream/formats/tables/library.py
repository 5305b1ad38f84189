"""A log as columns, for a program or a notebook."""

import io
import os
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from thetastream.errors import InvalidInputError
from thetastream.estimation.field_errors import describe
from thetastream.estimation.layout import NO_READING, Floats
from thetastream.estimation.record import cells_of
from thetastream.formats.tables.every_column import Columns, read_columns
from thetastream.formats.tables.names import suggest
from thetastream.formats.tables.options import ReadingOptions, with_keywords
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.times import direction
from thetastream.formats.values import quote
from thetastream.printing import printable


class LogColumns(dict[str, NDArray[Any]]):
    """Columns of one length, oldest row first. It serves as a data frame, and makes one."""

    #: Each column that holds no numbers, with the reason.
    left_out: dict[str, str]
    #: What the reader decided for itself.
    notes: list[str]

    @property
    def columns(self) -> list[str]:
        return list(self)

    def __missing__(self, name: str) -> None:
        if name in self.left_out:
            raise KeyError(f"{quote(name)} was left out: it {self.left_out[name]}")
        raise KeyError(f"no column is named {quote(str(name))}; {suggest(str(name), self)}")

    def __repr__(self) -> str:
        lines = [f"{len(next(iter(self.values()))):,} rows of {', '.join(self)}"]
        lines += [f"{name} was left out: it {why}" for name, why in self.left_out.items()]
        return "\n".join(map(printable, [*lines, *self.notes]))


def read_log(
    file: str | os.PathLike[str] | IO[bytes], columns: Sequence[str] | None = None, **options: Any
) -> LogColumns:
    """Read a log as `thetastream fit` does: every column of numbers, or else just `columns`.

    A missing value is NaN, and the times are `time`, in seconds. Rows that are skipped, and doubts
    about the log, raise a warning. The `options` are the flags of `fit`, as in `decimal="comma"`,
    `newest_first=True` or `word=["rich=0", "lean=1"]`.
    """
    needed = [columns] if isinstance(columns, str) else list(map(str, columns or ()))
    report = Report()
    try:
        reading = _reading(options)
        with _opened(file) as stream:
            found = read_columns(stream, needed, reading, report, others=not needed)
        if not report.rows:
            raise TableError("there are no rows of data")
        log = _gathered(found, reading, report)
    except InvalidInputError as error:
        said = error.with_remedy if isinstance(error, TableError) else error.detail
        raise InvalidInputError(with_keywords(said), code=error.code, **error.extra) from None
    for doubt in (*report.skips(), *report.warnings):
        warnings.warn(printable(with_keywords(doubt)), stacklevel=2)
    return log


def _opened(file: str | os.PathLike[str] | IO[bytes]) -> AbstractContextManager[IO[bytes]]:
    if isinstance(file, io.TextIOBase):
        raise InvalidInputError('give a path, or a file that is open for bytes, with "rb"')
    if isinstance(file, str | os.PathLike):
        return Path(file).expanduser().open("rb")
    return nullcontext(file)


def _reading(options: dict[str, Any]) -> Reading:
    fields = ReadingOptions.model_fields
    for name, value in options.items():
        if name not in fields:
            raise TypeError(f"read_log has no option {quote(name)}; {suggest(name, fields)}")
        if fields[name].default == []:
            options[name] = _repeated(value)
    try:
        return ReadingOptions(**options).reading()
    except ValidationError as error:
        raise InvalidInputError(describe(error.errors())) from None


def _repeated(value: object) -> list[str]:
    """The values of a flag that may be repeated."""
    if isinstance(value, dict):
        return [f"{name}={x}" for name, x in value.items()]
    return list(map(str, value if isinstance(value, list | tuple) else [value]))


def _gathered(found: Columns, reading: Reading, report: Report) -> LogColumns:
    empty = [name for name, values in found.values.items() if np.isnan(values).all()]
    log = LogColumns({n: _cells(values) for n, values in found.values.items() if n not in empty})
    log.left_out, log.notes = found.unread | dict.fromkeys(empty, "is empty"), report.notes
    if found.times is not None and not np.isnan(found.times).all():
        if "time" in log and not np.array_equal(found.values["time"], found.times, equal_nan=True):
            log.notes.append("time holds each row's time in seconds, not that column's numbers")
        others = {name: log.pop(name) for name in log.columns if name != "time"}
        log |= {"time": found.times, **others}
        log.left_out = {name: why for name, why in log.left_out.items() if why != "holds times"}
        steps = np.diff(found.times[~np.isnan(found.times)]) * (-1 if reading.newest_first else 1)
        if not reading.long and (way := direction(int(sum(steps > 0)), int(sum(steps < 0)))):
            report.check_order("the log", way, reading)
    if not log:
        raise TableError("no column holds numbers")
    return log


def _cells(values: Floats) -> NDArray[Any]:
    """A signal that was lost is not one that is merely missing, so the word for that stays."""
    return cells_of(values, np.nan) if (values == NO_READING).any() else values
