"""The library with no server: beside the first release, and beside two other online learners."""

import os
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen

from benchmarks.speed import in_process
from benchmarks.speed.release import LEAST_SHARE, search_path
from benchmarks.speed.rig import Rig
from benchmarks.speed.table import Row, compare, in_turns

_OURS = "{} rows/s"


def library(rig: Rig) -> Iterator[Row]:
    with _worker(release=False) as ours, _worker(release=True) as theirs:
        for dimension in (2, 8, 32):
            yield compare(
                f"library, dimension {dimension}, 10,000 a call",
                *(partial(_rate, worker, dimension) for worker in (ours, theirs)),
                (_OURS, "release: {} rows/s"),
                least=LEAST_SHARE,
            )


def peers(rig: Rig) -> Iterator[Row]:
    many, one, young, river, wabbit = in_turns(
        partial(in_process.library, 8),
        partial(in_process.library, 8, rows_a_call=1),
        partial(in_process.library, 8, rows_a_call=1, warm=False),
        partial(in_process.river, 8),
        partial(in_process.vowpal_wabbit, 8),
    )
    by_river, by_wabbit = (_OURS, "river: {} rows/s"), (_OURS, "Vowpal Wabbit: {} rows/s")
    yield Row.of("library, dimension 8, 10,000 a call", many, river, by_river, least=15)
    yield Row.of("the same", many, wabbit, by_wabbit, least=15)
    yield Row.of("library, dimension 8, one a call", one, river, by_river, least=1)
    yield Row.of("the same", one, wabbit, by_wabbit)
    yield Row.of("the same in the first 10,000", young, river, by_river)


def _worker(*, release: bool) -> Popen[str]:
    command = [sys.executable, "-P", Path(__file__).with_name("library_worker.py")]
    variables = os.environ | {"PYTHONPATH": search_path(release=release)}
    return Popen(command, env=variables, stdin=PIPE, stdout=PIPE, text=True)


def _rate(worker: Popen[str], dimension: int) -> float:
    assert worker.stdin and worker.stdout
    print(dimension, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())
