"""The wait after an install: compiling the kernel, and `scripts/serve` in a fresh clone."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.speed.release import search_path
from benchmarks.speed.rig import Rig
from benchmarks.speed.table import Row
from tests.support.paths import ROOT
from tests.support.service import Service

_FIRST_USE = """
from thetastream import Estimator
estimator = Estimator({"dimension": 2})
estimator.update([1, 2], 1)
estimator.estimate()
"""
_MOST_FOR_LIBRARY, _MOST_FOR_SERVICE = 15, 45


def first_use(rig: Rig) -> Iterator[Row]:
    ours, theirs = (_library(release=release) for release in (False, True))
    measure, units = "first use of the library", ("{} s", "{} s")
    yield Row.of(measure, [ours], [_MOST_FOR_LIBRARY], units, most=1)
    yield Row.of("the same", [ours], [theirs], ("{} s", "release: {} s"))
    measure = "`scripts/serve` in a fresh clone, until it has taken an observation"
    yield Row.of(measure, [_service(rig)], [_MOST_FOR_SERVICE], units, most=1)


def _library(*, release: bool) -> float:
    with tempfile.TemporaryDirectory() as cache:
        variables = {"PYTHONPATH": search_path(release=release), "NUMBA_CACHE_DIR": cache}
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", _FIRST_USE], env=os.environ | variables, check=True)
        return time.perf_counter() - started


def _service(rig: Rig) -> float:
    """Of the last commit. It includes the install, from whatever pip or uv has cached."""
    clone = rig.folder / "clone"
    subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
    started = time.perf_counter()
    with Service(rig.folder / "fresh", command=[clone / "scripts/serve"]) as service:
        service.post(service.create({"dimension": 2}), {"phi": [1, 2], "s": 1}).raise_for_status()
        return time.perf_counter() - started
