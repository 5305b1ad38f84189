"""What `newton` costs in the long run, on streams that are healthy and on ones that are not."""

from collections.abc import Iterator
from statistics import median

import numpy as np
from scipy.signal import lfilter

from benchmarks.speed import traffic
from benchmarks.speed.in_process import calls_a_second
from benchmarks.speed.rig import Rig
from benchmarks.speed.table import ROUNDS, figure
from thetastream import Estimator
from thetastream.estimation.layout import Floats

_PART = 100_000
#: How much of each input and noise sample carries over into the next.
_CARRY = {"healthy": 0.0, "correlated inputs and noise": 0.95, "constant input and output": 1.0}


def by_stream(rig: Rig) -> Iterator[str]:
    yield "| stream | dimension | µs an observation | Redis KB a sensor |"
    yield "| --- " * 4 + "|"
    fleet = rig.fleet(1)
    for number, (name, carry) in enumerate(_CARRY.items()):
        for dimension in (2, 8):
            rows = _rows(dimension, carry, (1 + ROUNDS) * _PART)
            sensor = fleet.create(f"stream{number}-{dimension}", dimension)
            for batch in np.split(rows, len(rows) // 10_000):
                fleet.send(sensor, batch.astype("<f8").tobytes())
            size = fleet.stored_bytes(sensor)
            cells = map(figure, (dimension, _microseconds(rows), size / 1000))
            yield "| " + " | ".join([name, *cells]) + " |"


def _rows(dimension: int, carry: float, count: int) -> Floats:
    """φ and s. The inputs and the noise are autoregressions of variance 1."""
    shocks = np.random.default_rng(0).standard_normal((count, dimension + 1))
    shocks[1:] *= np.sqrt(1 - carry**2)
    series = lfilter([1], [1, -carry], shocks, axis=0)
    phi, noise, system = series[:, :-1], series[:, -1], traffic.system(dimension)
    return np.column_stack([phi, phi @ system.theta + noise <= system.thresholds[0]])


def _microseconds(rows: Floats) -> float:
    """The median over the parts after the first."""
    estimator = Estimator(traffic.system(rows.shape[1] - 1).definition())
    parts = np.split(rows, len(rows) // _PART)
    rates = [calls_a_second(estimator.update, [(part[:, :-1], part[:, -1])]) for part in parts]
    return 1e6 / (median(rates[1:]) * _PART)
