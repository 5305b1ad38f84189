"""Accuracy, coverage and cost of sensors with dynamics, correlated noise or flipped bits.

python -m benchmarks.dynamics [open poor closed flips cost] [--runs N]
"""

import argparse
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from benchmarks.dynamic_plants import POOR_INPUTS, DynamicPlant, Floats
from thetastream import Estimate, Estimator
from thetastream.estimation.results import Quantity

ROWS = 20_000
#: Each input dwells long enough to move its plant.
OPEN_LOOP = [
    DynamicPlant((1,), 0, dwell=1),
    DynamicPlant((1,), 30, dwell=2),
    DynamicPlant((3,), 7.4, dwell=1),
    DynamicPlant((10,), 4),
    DynamicPlant((30,), 18.7, dwell=20),
    DynamicPlant((100,), 12, dwell=50),
    DynamicPlant((0.15, 1.5), 5, dwell=10),
    DynamicPlant((0.3, 0.2), 7.5),
]
CLOSED_LOOP = [
    DynamicPlant((5,), 4, correlation=0.9),
    DynamicPlant((20,), 10, gain=4, correlation=0.9),
]
FLIPPED = DynamicPlant((5,), 4, gain=5, flips=0.01)


def fitted(definition: dict[str, Any], log: dict[str, Floats]) -> Estimate:
    estimator = Estimator(definition)
    estimator.update(log)
    return estimator.estimate()


def truths(plant: DynamicPlant) -> dict[str, float]:
    found = {"gain": plant.gain, "response_time": plant.response_time(), "delay": plant.delay}
    return found | ({"time_constant": plant.shape[0]} if len(plant.shape) == 1 else {})


def covers(found: Quantity | None, truth: float) -> bool:
    return found is not None and found.ci95[0] - 1e-9 <= truth <= found.ci95[1] + 1e-9


def percent(hits: Iterable[bool]) -> str:
    return f"{100 * np.mean(list(hits)):.1f}%"


def rms(values: Any) -> Floats:
    return np.sqrt(np.mean(np.square(values), axis=0))  # type: ignore[no-any-return]


def summarise(plant: DynamicPlant, estimates: list[Estimate]) -> Floats:
    """Print coverage and errors. Returns the errors of gain and response time in each run."""
    print(plant)
    errors = {}
    for name, truth in truths(plant).items():
        found = [getattr(estimate.responses["u"], name) for estimate in estimates]
        errors[name] = off = np.array([q.value - truth if q else np.nan for q in found])
        covered = percent(covers(q, truth) for q in found)
        print(f"  {name:14} covered {covered:>6}, bias {off.mean():+.3f}, rms {rms(off):.3f}")
    delays = [estimate.responses["u"].delay for estimate in estimates]
    wrong = sum(not q or abs(q.value - plant.delay) > max(0.5, 4 * q.stderr) for q in delays)
    warned = Counter(warning.code for estimate in estimates for warning in estimate.warnings)
    print(
        f"  wrong delay in {wrong} of {len(estimates)} runs; warnings: {dict(warned)}", flush=True
    )
    return np.column_stack([errors["gain"], errors["response_time"]])


def open_loop(runs: int) -> None:
    hits = defaultdict(list)
    for at, plant in enumerate(OPEN_LOOP):
        # Plants that shared their seeds would share their luck, too.
        logs = [plant.open_loop(ROWS, at * runs + seed) for seed in range(runs)]
        estimates = [fitted(plant.definition(), log) for log in logs]
        errors = summarise(plant, estimates)
        for name, truth in truths(plant).items():
            hits[name] += [covers(getattr(e.responses["u"], name), truth) for e in estimates]
        batch = np.array([plant.batch_fit(log) for log in logs]) - [*truths(plant).values()][:2]
        print(
            "  error over the batch fit's: gain {:.2f}, time {:.2f}".format(
                *rms(errors) / rms(batch)
            )
        )
    print("In all, covered:", ", ".join(f"{name} {percent(each)}" for name, each in hits.items()))


def drawn_plant(seed: int) -> tuple[DynamicPlant, int]:
    """One of first order or, a quarter of the time, second; and a number of rows."""
    draw = np.random.default_rng([seed, 1])
    shape = (10 ** draw.uniform(0.3, 1.6),) if seed % 4 else (0.2, draw.uniform(0.3, 1.5))
    plant = DynamicPlant(shape, draw.uniform(2, 28), gain=draw.uniform(0.7, 3))
    return plant, int(10 ** draw.uniform(3, 4.3))


def poor_inputs(runs: int) -> None:
    for name in POOR_INPUTS:
        hits, warned, far = [], 0, []
        for seed in range(runs):
            plant, rows = drawn_plant(seed)
            estimate = fitted(plant.definition(), plant.open_loop(rows, seed, name))
            warned += bool(estimate.warnings)
            for kind, truth in truths(plant).items():
                if (found := getattr(estimate.responses["u"], kind)) and not estimate.warnings:
                    hits.append(covers(found, truth))
                    low, high = found.ci95
                    if max(low - truth, truth - high) > (high - low) / 2:
                        far.append((seed, kind))
        print(
            f"{name}: {warned} of {runs} warned. Of the others' {len(hits)} intervals, {sum(hits)} "
            f"covered. Twice as far off as the interval allows: {far or 'none'}",
            flush=True,
        )


def closed_loop(runs: int) -> None:
    for plant in CLOSED_LOOP:
        logs = (plant.closed_loop(ROWS, seed) for seed in range(runs))
        estimates = [fitted(plant.definition(), log) for log in logs]
        summarise(plant, estimates)
        print(f"  correlation covered {percent(covers(e.correlation, 0.9) for e in estimates)}")


def flips(runs: int) -> None:
    logs = (FLIPPED.open_loop(ROWS, seed) for seed in range(runs))
    estimates = [fitted(FLIPPED.definition(), log) for log in logs]
    summarise(FLIPPED, estimates)
    print(f"  flips covered {percent(covers(e.flips, 0.01) for e in estimates)}")
    definition = {"intercept": True, "inputs": [{"name": "x"}], "noise": {"flips": "estimate"}}
    hits = []
    for draw in map(np.random.default_rng, range(runs)):
        x = draw.uniform(-10, 30, ROWS)
        s = (x - 2 + draw.normal(size=ROWS) <= 0) ^ (draw.random(ROWS) < 0.01)
        found = fitted(definition, {"x": x, "s": s * 1.0})
        ends = [interval or (np.nan, np.nan) for interval in found.ci95 or [None, None]]
        inside = [low <= truth <= high for (low, high), truth in zip(ends, (-2, 1), strict=True)]
        hits.append([*inside, covers(found.flips, 0.01)])
    print("No dynamics: intercept {}, slope {}, flips {}".format(*map(percent, np.transpose(hits))))


def cost(_: int) -> None:
    """Processor time for rows 100,000 to 600,000, the least of three turns."""
    plain, correlated = DynamicPlant((5,), 4), DynamicPlant((5,), 4, correlation=0.9)
    sensors = {
        "linear": (
            DynamicPlant((0.01,), 0, dwell=1),
            {"intercept": True, "inputs": [{"name": "u"}]},
        ),
        "dynamic": (plain, plain.definition()),
        "dynamic, with correlation": (correlated, correlated.definition()),
    }
    least = dict.fromkeys(sensors, np.inf)
    for _ in range(3):
        for name, (plant, definition) in sensors.items():
            log, estimator = plant.open_loop(600_000, 0), Estimator(definition)
            estimator.update({signal: values[:100_000] for signal, values in log.items()})
            start = time.process_time()
            estimator.update({signal: values[100_000:] for signal, values in log.items()})
            least[name] = min(least[name], (time.process_time() - start) / 500_000)
    for name, seconds in least.items():
        print(f"{name}: {1e6 * seconds:.2f} µs, {seconds / least['linear']:.1f} times linear")


MEASURES: dict[str, Callable[[int], None]] = {
    "open": open_loop,
    "poor": poor_inputs,
    "closed": closed_loop,
    "flips": flips,
    "cost": cost,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="|".join(MEASURES))
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    for measure in options.measures or MEASURES:
        MEASURES[measure](options.runs)
