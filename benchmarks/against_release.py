"""Speed beside the first release, in turns: `python -m benchmarks.against_release [--library]`."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.speed import load, traffic
from benchmarks.speed.rig import BINARY, Fleet
from benchmarks.speed.table import HEADER, Row, compare, figure
from tests.support.paths import ROOT, THETASTREAM
from tests.support.service import Service

RELEASE, LEAST = "5ae5ca0", 0.85
_PACKAGES = ("service", "clients/python")
_SETTLED = 200_000

#: For each line of input, settles an estimator if it is new, and prints its rows a second: the
#: upper quartile of 20 calls, since other work on the machine only ever slows one.
_WORKER = f"""
import json, sys, time
import numpy as np
from thetastream import Estimator

estimators = {{}}
for line in sys.stdin:
    definition, random = json.loads(line), np.random.default_rng(0)
    n, count = definition["dimension"], {_SETTLED}
    phi = np.c_[np.ones(count), random.standard_normal((count, n - 1))]
    s = 1.0 * (phi @ np.cos(np.arange(n)) / n**0.5 + random.standard_normal(count) <= 0)
    if line not in estimators:
        estimators[line] = Estimator(definition)
        estimators[line].update(phi, s)
    times = []
    for part in zip(np.split(phi, 20), np.split(s, 20)):
        started = time.perf_counter()
        estimators[line].update(*part)
        times.append(time.perf_counter() - started)
    print(count / 20 / sorted(times)[4], flush=True)
"""
_FIRST_USE = """
import time
started = time.process_time()
from thetastream import Estimator
estimator = Estimator({"dimension": 2})
estimator.update([1, 2], 1)
estimator.estimate()
print(time.process_time() - started)
"""


def _search_path(root):
    return os.pathsep.join(str(root / package) for package in _PACKAGES)


def _unpacked_release():
    """It stays in .venv, with its compiled kernel."""
    folder = Path(sys.prefix) / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, *_PACKAGES], cwd=ROOT)
        folder.mkdir()
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def library(stack, roots):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [
        stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-c", _WORKER],
                env=os.environ | {"PYTHONPATH": _search_path(root)},
                **pipes,
            )
        )
        for root in roots
    ]

    def rate(worker, definition):
        print(json.dumps(definition), file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    for settings in ({"dimension": 2}, {"dimension": 8}, {"dimension": 32}):
        ours, theirs = (lambda w=w, d=settings: rate(w, d) for w in workers)
        label = f"Library, dimension {settings['dimension']}, settled"
        yield compare(label, ours, theirs, ("{} rows/s", "release: {} rows/s"), least=LEAST)


def service(stack, roots):
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".benchmark-", dir=".")))
    fleets = []
    for number, root in enumerate(roots):
        command = ("env", f"PYTHONPATH={_search_path(root)}", THETASTREAM, "serve")
        running = Service(folder / str(number), command=command, record=0)
        fleets.append(fleet := Fleet(stack.enter_context(running), 0))
        fleet.sensors = [fleet.create(f"s{n}", 2) for n in range(50)]
        for sensor in fleet.sensors * 2:
            fleet.feed(sensor, _SETTLED // 2)
    for label, bodies, rows, kind in (
        ("Single POSTs", traffic.singles(), 1, {}),
        ("Binary batches", [traffic.binary(10_000, 0)], 10_000, {"content_type": BINARY}),
    ):
        requests = traffic.requests(fleets[0].sensors, bodies, *kind.values())
        ours, theirs = (
            lambda f=f, r=requests, n=rows: n * f.counted(load.post(f.port, r, 2), n).rate
            for f in fleets
        )
        units = "{} rows/s", "release: {} rows/s"
        yield compare(f"{label}, 50 settled sensors, no record", ours, theirs, units, least=LEAST)


def first_use(_, roots):
    seconds = []
    for root in roots:
        with tempfile.TemporaryDirectory() as cache:
            variables = os.environ | {"PYTHONPATH": _search_path(root), "NUMBA_CACHE_DIR": cache}
            seconds.append(
                float(subprocess.check_output([sys.executable, "-c", _FIRST_USE], env=variables))
            )
    ours, theirs = seconds
    yield Row(
        "First use, compiling", f"{figure(ours)} s", f"release: {figure(theirs)} s", [ours / theirs]
    )


def main():
    measures = [library] if "--library" in sys.argv else [library, service, first_use]
    passed, roots = True, (ROOT, _unpacked_release())
    print(HEADER)
    for measure in measures:
        with ExitStack() as stack:
            for row in measure(stack, roots):
                print(row, flush=True)
                passed &= row.met
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
