"""Observations a second with no server: the library, and two other online learners."""

import time
from collections.abc import Callable

from river.linear_model import LogisticRegression
from vowpalwabbit import Workspace

from benchmarks.speed import traffic
from thetastream import Estimator

_PEER_ROWS = 50_000


def library(dimension: int, *, rows_a_call: int = 10_000, warm: bool = True) -> float:
    """Past the warm-up, or else during it."""
    system = traffic.system(dimension)
    estimator = Estimator(system.definition())
    estimator.estimate()  # Loads the kernel.
    if warm:
        estimator.update(*system.sample(traffic.SETTLED, 0)[:2])
    count = min(50_000 * rows_a_call, 500_000) if warm else traffic.WARM_UP
    phi, s, *_ = system.sample(count, 1)
    if rows_a_call == 1:
        return calls_a_second(estimator.update, list(zip(phi.tolist(), s.tolist(), strict=True)))
    spans = [slice(at, at + rows_a_call) for at in range(0, count, rows_a_call)]
    return calls_a_second(estimator.update, [(phi[span], s[span]) for span in spans]) * rows_a_call


def river(dimension: int) -> float:
    rows = [(dict(enumerate(phi)), bool(s)) for phi, s in _rows(dimension)]
    return calls_a_second(LogisticRegression().learn_one, rows)


def vowpal_wabbit(dimension: int) -> float:
    lines = [
        (f"{2 * s - 1:g} | " + " ".join(f"x{j}:{x:.6g}" for j, x in enumerate(phi)),)
        for phi, s in _rows(dimension)
    ]
    return calls_a_second(Workspace(quiet=True, loss_function="logistic").learn, lines)


def _rows(dimension: int) -> list[tuple[list[float], float]]:
    sample = traffic.system(dimension).sample(_PEER_ROWS, 1)
    return list(zip(sample.phi.tolist(), sample.s.tolist(), strict=True))


def calls_a_second(learn: Callable[..., object], calls: list[tuple[object, ...]]) -> float:
    started = time.perf_counter()
    for arguments in calls:
        learn(*arguments)
    return len(calls) / (time.perf_counter() - started)
