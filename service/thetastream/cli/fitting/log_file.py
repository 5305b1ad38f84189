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

LogPath = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="A text table, gzipped or not, or xlsx. - is standard input."
    ),
]


class LogFile:
    def __init__(self, path: Path, layout: Layout, reading: Reading) -> None:
        self._path = path
        self._layout = layout
        self._reading = reading
        self.name = "standard input" if path == Path("-") else str(path)
        self.report = Report()

    def read(self, take: Callable[[Block], None]) -> None:
        """Hand over every block, oldest first, then report on standard error."""
        try:
            for block in self._blocks():
                take(block)
        except TableError as error:
            stop = "" if error.detail.endswith("?") else "."
            remedy = f"{stop} {error.remedy}" if error.remedy else ""
            raise InvalidInputError(f"{self.name}: {error}{remedy}", code=error.code) from None
        self._tell()
        if self.report.rows <= self.report.refreshes + self.report.gaps:
            raise InvalidInputError(f"{self.name}: {self._why_nothing()}")

    def refusal(self, line: int, problem: str) -> InvalidInputError:
        return InvalidInputError(f"{self.name}: line {line}: {problem}")

    def _blocks(self) -> Iterator[Block]:
        with self._open() as file, progress_bar("Reading", _size(file)) as show:
            watched = _Watched(file, lambda done: show(done, self.report.rows))
            for block in read_log(
                io.BufferedReader(watched), self._layout, self._reading, self.report
            ):
                yield block
                show(watched.done, self.report.rows)

    def _open(self) -> AbstractContextManager[IO[bytes]]:
        if self._path == Path("-"):
            return nullcontext(sys.stdin.buffer)
        try:
            return self._path.open("rb")
        except OSError as error:
            raise InvalidInputError(f"{self.name}: {error.strerror}") from None

    def _tell(self) -> None:
        report = self.report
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
        if (
            report.gaps > report.rows / 2
            and not all(self._layout.held)
            and self._layout.definition.inputs
        ):
            remark(
                "warning: most rows lack a value. If the signals are logged at different times, "
                "let each input keep its last value with --hold NAME"
            )

    def _why_nothing(self) -> str:
        if self.report.rows or self.report.skipped:
            return "no row has all of the inputs and the output"
        return "there are no rows of data"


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
