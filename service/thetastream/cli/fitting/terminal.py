"""Progress and remarks. They go to standard error, so that the result stands alone."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from thetastream.printing import printable, printable_lines

#: A job that is over sooner than this, in seconds, shows no bar.
_PATIENCE = 0.5


def remark(text: str) -> None:
    print(printable_lines(text), file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


@contextmanager
def progress_bar(title: str, total: int | None) -> Iterator[Callable[[int, int], None]]:
    """Yields a function to call with how much of `total`, and how many rows, are done."""
    console = Console(stderr=True)
    bar = Progress(
        TextColumn(printable(title), markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[rows]:,} rows"),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("", total=total, rows=0)
    due = time.monotonic() + _PATIENCE

    def update(done: int, rows: int) -> None:
        bar.update(task, completed=done, rows=rows)
        if console.is_terminal and time.monotonic() > due:
            bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
