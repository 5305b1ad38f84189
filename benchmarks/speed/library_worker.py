"""Times whichever thetastream is on its path, so it imports nothing else of this project.

For each dimension that it reads, it prints the rows a second of a settled estimator: the upper
quartile of 20 calls of 10,000 rows, since other work on the machine only ever slows one.
"""

import sys
import time

import numpy as np

from thetastream import Estimator

_CALLS, _ROWS = 20, 10_000

estimators: dict[int, Estimator] = {}
for n in map(int, sys.stdin):
    random, count = np.random.default_rng(0), _CALLS * _ROWS
    phi = np.c_[np.ones(count), random.standard_normal((count, n - 1))]
    s = 1.0 * (phi @ np.cos(np.arange(n)) / n**0.5 + random.standard_normal(count) <= 0)
    if n not in estimators:
        estimators[n] = Estimator({"dimension": n})
        estimators[n].update(phi, s)
    times = []
    for part in zip(np.split(phi, _CALLS), np.split(s, _CALLS), strict=True):
        started = time.perf_counter()
        estimators[n].update(*part)
        times.append(time.perf_counter() - started)
    print(_ROWS / sorted(times)[_CALLS // 4 - 1], flush=True)
