"""A log named on the command line: reading it with a progress bar, and saying what was left out."""

import io
import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from thetastream.cli.fitting.terminal import counted, progress_bar, remark
from thetastream.errors import InvalidInputError
from thetastream.estimation.layout import Layout
from thetastream.formats.tables import Block, Reading, Report, TableError, read_log
from thetastream.formats.tables.reading import option

LogPath = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="A table or JSON Lines, gzipped or not, or xlsx. - is standard input."
    ),
]


class LogFile:
    def __init__(self, path: Path, layout: Layout, reading: Reading) -> None:
        self._path = path
        self._layout = layout
        self._reading = reading
        self.name = name_of(path)
        self.report = Report()

    def read(self, take: Callable[[Block], None]) -> None:
        """Hand over every block, oldest first, then report on standard error."""
        try:
            for block in self._blocks():
                take(block)
        except TableError as error:
            raise worded(self.name, error) from None
        tell(self.report)
        if self.report.rows <= self.report.refreshes + self.report.gaps:
            raise worded(self.name, self._why_nothing())
        if (fault := self.report.passed_over) is not None:
            remark(f"warning: most values of a signal were skipped. {worded(self.name, fault)}")
        if hold := self._hold_advice():
            remark(f"warning: most rows lack a value. {hold}")

    def refusal(self, line: int, problem: str) -> InvalidInputError:
        return InvalidInputError(f"{self.name}: line {line}: {problem}")

    def _blocks(self) -> Iterator[Block]:
        with opened(self._path) as file, progress_bar("Reading", _size(file)) as show:
            watched = _Watched(file, lambda done: show(done, self.report.rows))
            for block in read_log(
                io.BufferedReader(watched), self._layout, self._reading, self.report
            ):
                yield block
                show(watched.done, self.report.rows)

    def _hold_advice(self) -> str | None:
        loose = [signal.name for signal in self._layout.definition.inputs if not signal.hold]
        if not loose or self.report.incomplete <= self.report.rows / 2:
            return None
        return (
            "If the signals are logged at different times, let each input keep its last value "
            f"with {' '.join(option('--hold', name) for name in loose)}."
        )

    def _why_nothing(self) -> TableError:
        report = self.report
        if report.passed_over is not None:
            return report.passed_over
        if not report.rows and not report.skipped:
            return TableError("there are no rows of data", code=InvalidInputError.code)
        problem, remedy = "no row has all of the inputs and the output", self._hold_advice()
        if report.empty:
            problem, remedy = f"{problem}: {report.empty[0]} never has a value", None
        return TableError(problem, remedy=remedy, code=InvalidInputError.code)


def name_of(path: Path) -> str:
    return "standard input" if path == Path("-") else str(path)


def opened(path: Path) -> AbstractContextManager[IO[bytes]]:
    if path == Path("-"):
        return nullcontext(sys.stdin.buffer)
    try:
        return path.open("rb")
    except OSError as error:
        raise InvalidInputError(f"{path}: {error.strerror}") from None


def worded(name: str, error: TableError) -> InvalidInputError:
    return InvalidInputError(f"{name}: {error.with_remedy}", code=error.code)


def tell(report: Report) -> None:
    for note in report.notes:
        remark(f"note: {note}")
    if report.refreshes:
        remark(f"note: {counted(report.refreshes, 'row')} only refreshed held inputs")
    if report.skipped:
        remark(f"skipped {counted(report.skipped.total(), 'row')}:")
    for reason, count in report.skipped.most_common():
        where = "line" if count == 1 else "from line"
        remark(f"  {count:,} × {reason}, {where} {report.first_skipped[reason]}")
    for warning in report.warnings:
        remark(f"warning: {warning}")


class _Watched(io.RawIOBase):
    """A stream that tells how many bytes have been taken from it."""

    def __init__(self, file: IO[bytes], tell: Callable[[int], None]) -> None:
        self._file = file
        self._tell = tell
        self.done = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self.done += len(data)
        self._tell(self.done)
        return len(data)


def _size(file: IO[bytes]) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
