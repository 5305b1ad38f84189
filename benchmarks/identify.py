"""How often `identify` finds the truth in simulated logs, and how long it takes.

    .venv/bin/python -m benchmarks.identify [--logs 10] [--rows 10000] [CASE ...]

The plants are simulated here, sample by sample, with none of the search's own code.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter

from thetastream import identify
from thetastream.estimation.model import warm_up

Floats = NDArray[np.float64]


@dataclass
class Simulated:
    """The output is called `s`."""

    columns: dict[str, Floats]
    #: The response time of each column that acts.
    acting: dict[str, float] = field(default_factory=dict)


def wandering(g: Generator, rows: int, pole: float) -> Floats:
    """Autoregressive, with variance 1."""
    values: Floats = lfilter([np.sqrt(1 - pole**2)], [1, -pole], g.normal(size=rows + 2000))[2000:]
    return values


def lagged(values: Floats, delay: int, time_constant: float) -> tuple[Floats, float]:
    """A first-order response, and its response time."""
    a = np.exp(-1 / time_constant) if time_constant else 0.0
    return lfilter([0] * delay + [1 - a], [1, -a], values), delay + a / (1 - a)


def idle_columns(g: Generator, rows: int, count: int) -> dict[str, Floats]:
    """White, wandering, nearly a random walk, and stepping between two levels, in turn."""
    columns = {}
    for k in range(count):
        values = wandering(g, rows, (0, 0.8, 0.95, 0.995, 0.9)[k % 5])
        columns[f"u{k}"] = np.sign(values) if k % 5 == 4 else values
    return columns


def plant(g: Generator, rows: int, count: int, acting: int, pole: float) -> Simulated:
    log = Simulated(idle_columns(g, rows, count))
    y = 0.3 + wandering(g, rows, pole)
    for name in g.choice(list(log.columns), acting, replace=False).tolist():
        time_constant = np.exp(g.uniform(0, np.log(30)))
        response, log.acting[name] = lagged(log.columns[name], g.integers(31), time_constant)
        y += g.choice([-1, 1]) * response / response.std()
    log.columns["s"] = (y <= 0).astype(np.float64)
    return log


def loop(g: Generator, rows: int, probe: float = 0.5) -> Simulated:
    """A jump-and-ramp controller, a plant with delay 4 and time constant 5, and slow noise."""
    noise, probes = wandering(g, rows, 0.9), probe * g.choice([-1, 1], rows)
    trim, s = np.zeros(rows), np.zeros(rows)
    a, x, level = np.exp(-1 / 5), 0.0, 0.0
    for k in range(4, rows):
        x = a * x + (1 - a) * trim[k - 4]
        s[k] = 2 * x + noise[k] <= 0
        level += (2 * s[k] - 1) * (0.05 + 0.3 * (s[k] != s[k - 1]))
        trim[k] = level + probes[k]
    return Simulated({**idle_columns(g, rows, 4), "trim": trim, "s": s}, {"trim": 4 + a / (1 - a)})


CASES: dict[str, Callable[[Generator, int], Simulated]] = {
    "two-of-ten": lambda g, rows: plant(g, rows, 10, 2, 0),
    "two-of-ten-slow-noise": lambda g, rows: plant(g, rows, 10, 2, 0.9),
    "none-of-ten": lambda g, rows: plant(g, rows, 10, 0, 0),
    "none-of-ten-slow-noise": lambda g, rows: plant(g, rows, 10, 0, 0.99),
    "two-of-thirty": lambda g, rows: plant(g, rows, 30, 2, 0.9),
    "closed-loop": loop,
}


def measure(case: str, logs: int, rows: int) -> str:
    right, seconds, errors = 0, [], []
    for seed in range(logs):
        log = CASES[case](np.random.default_rng(seed), rows)
        start = time.process_time()
        found = identify(log.columns, "s")
        seconds.append(time.process_time() - start)
        inputs = found.definition["inputs"] if found.definition else []
        right += {signal["name"] for signal in inputs} == log.acting.keys()
        responses = found.estimate.responses if found.estimate else {}
        for name in responses.keys() & log.acting.keys():
            if told := responses[name].response_time:
                errors.append(abs(told.value / log.acting[name] - 1))
    error = f"{np.median(errors):.1%}" if errors else ""
    return (
        f"| {case} | {right} of {logs} | {error} | {np.median(seconds):.1f} | {max(seconds):.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--logs", type=int, default=10)
    parser.add_argument("--rows", type=int, default=10_000)
    options = parser.parse_args()
    warm_up(dynamic=True)  # Compiling happens once after an install, and is not the search.
    print("| case | exactly right | median error of response time | median CPU s | most |")
    print("| --- | --- | --- | --- | --- |")
    for case in options.cases or CASES:
        print(measure(case, options.logs, options.rows), flush=True)


if __name__ == "__main__":
    main()
