"""Measure every accuracy target: `python -m benchmarks.accuracy [SECTION ...] [--share 0.1]`."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr

from benchmarks import scenarios
from thetastream.estimation.definition import Definition
from thetastream.estimation.model import Model
from thetastream.formats.tables import Reading, Report, read_log
from thetastream.simulation.runs import repeat
from thetastream.simulation.systems import (
    PAPER,
    PAPER_BOUND,
    PAPER_DELTA,
    PAPER_START,
    PAPER_STEP,
    SYSTEMS,
    VARIANTS,
)

#: The mean log loss of the batch maximum-likelihood fit of each real log.
REFERENCES = {
    "dryer.dat": 0.0508,
    "gas-furnace.csv": 0.1508,
    "evoscan_2025.11.19.csv": 0.5504,
    "memsfcr_nofaults.csv": 0.3841,
    "datatraining.txt": 0.0706,
    "romraider_20251031.csv": 0.4859,
}


def scalar_gains(options):
    """The paper's example: k · mean ‖θ̂ − θ‖² after 10,000 observations."""
    given = {"rule": "adaptive", "delta": PAPER_DELTA, "bound": PAPER_BOUND}
    for label, step, low, high in (
        ("constant, β = 20", PAPER_STEP, 60, 90),
        ("constant, β = 1", {**PAPER_STEP, "beta": 1}, 5000, np.inf),
        ("adaptive, δ and M given", given, 0, 100),
        ("adaptive, δ and M measured", {"rule": "adaptive"}, 0, 100),
    ):
        runs = list(repeat(PAPER, 10_000, options.runs(1000), step=step, theta0=PAPER_START))
        errors = np.array([run.squared_error for run in runs])
        yield within(f"{label}: k·MSE", 10_000 * errors.mean(), low, high)
        if step["rule"] == "adaptive":
            yield within(f"{label}: runs with ‖θ̂ − θ‖ > 1", (errors > 1).sum(), 0, 0)
        if step is PAPER_STEP:
            yield coverage(label, runs)
    finite = [
        all(
            np.isfinite(run.squared_error)
            for run in repeat(system, 20_000, options.runs(20), step={"rule": "adaptive"})
        )
        for system in SYSTEMS.values()
    ]
    yield within("adaptive: systems on which it stays finite", sum(finite), 9, 9)


def newton(options):
    """newton with defaults after 20,000 observations. A score of 1 is the Cramér–Rao bound."""
    alarms = []
    for name, system in (SYSTEMS | VARIANTS).items():
        if options.system and name not in options.system:
            continue
        runs = list(repeat(system, 20_000, options.runs(400)))
        yield within(f"{name}: score", np.mean([run.score for run in runs]), 0, 1.2)
        yield coverage(name, runs)
        codes = [{warning.code for warning in run.estimate.warnings} for run in runs]
        alarms.append(100 * np.mean([bool(c & {"drift", "correlated_residuals"}) for c in codes]))
    yield within("runs ending in drift or correlated_residuals, %", np.mean(alarms), 0, 0.999)
    yield within("the same on the worst system, %", max(alarms), 0, 0.999)


def real_logs(options):
    """Log loss of the final θ over the whole log, in % above the batch fit's."""
    for name, reference in REFERENCES.items():
        log = options.data / name
        if not log.exists():
            yield f"{name}: not in {options.data}", "-", "≤ 3", None
            continue
        model = Model(Definition.parse(json.loads(log.with_suffix(".sensor.json").read_text())))
        with log.open("rb") as file:
            blocks = list(read_log(file, model.layout, Reading(), Report()))
        rows = np.concatenate([block.table[:, : model.layout.width] for block in blocks])
        loss = log_loss(model, rows, model.advance(model.start(), rows)[1][0, 1:])
        yield within(f"{name} ({loss:.4f})", 100 * (loss / reference - 1), -np.inf, 3)


def log_loss(model, rows, theta):
    definition = model.definition
    lags = [(j, lag) for j, signal in enumerate(definition.inputs) for lag in signal.lags]
    first = max(lag for _, lag in lags)
    phi = np.column_stack(
        [np.ones(len(rows) - first), *(rows[first - lag : len(rows) - lag, j] for j, lag in lags)]
    )
    sign = 2 * rows[first:, model.layout.s_column] - 1
    return -log_ndtr(sign * (definition.threshold - phi @ theta) / definition.noise.scale).mean()


def tracking(options):
    """A step in θ under `memory: 1000`, and a million observations that say nothing new."""
    for change in ((1, 0, 0), (0, -2, 0), (-1, -2, 1.4)):
        left = [scenarios.step_left(change, seed) for seed in range(options.runs(100))]
        yield within(f"step of {change}: mean % left after 5,000", 100 * np.mean(left), 0, 10)
    for stall in scenarios.STALLS:
        count = options.runs(1_000_000)
        recovered = [scenarios.recovers(stall, memory, count) for memory in (50, 200, 1000, 10_000)]
        yield within(f"{stall}: memories of 4 that stay finite and recover", sum(recovered), 4, 4)


def drift(options):
    """A shift of one σ in the intercept after 5,000 observations, without `memory`."""
    delays = [scenarios.drift_delay(seed) for seed in range(options.runs(200))]
    yield within("observations until drift, median", np.median(delays), 0, 1000)
    yield within("observations until drift, worst", max(delays), 0, 1000)


def coverage(label, runs):
    return within(f"{label}: coverage, %", 100 * np.mean([run.coverage for run in runs]), 92, 98)


def within(label, figure, low, high):
    if low == high:
        target = f"{low:g}"
    elif high == np.inf:
        target = f"> {low:g}"
    else:
        target = f"{low:g} to {high:g}" if low > 0 else f"≤ {high:g}"
    return (
        label,
        f"{figure:.4g}" if figure < 1e4 else f"{figure:.0f}",
        target,
        low <= figure <= high,
    )


SECTIONS = {
    section.__name__: section for section in (scalar_gains, newton, real_logs, tracking, drift)
}


def parse_options(arguments):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--share", type=float, default=1.0, help="run this share of the runs")
    parser.add_argument(
        "--system", action="append", choices=[*SYSTEMS, *VARIANTS], help="for newton, only this one"
    )
    data = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser.add_argument("--data", type=Path, default=data, help="the folder of real logs")
    options = parser.parse_args(arguments)
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    options.runs = lambda full: max(1, round(full * options.share))
    return options


def main(arguments=None):
    options = parse_options(arguments)
    missed = 0
    for name in options.sections or SECTIONS:
        print(f"\n{name}: {SECTIONS[name].__doc__}")
        for label, figure, target, passed in SECTIONS[name](options):
            verdict = "not run" if passed is None else "pass" if passed else "MISS"
            print(f"  {label:<58} {figure:>9}   {target:<10} {verdict}", flush=True)
            missed += verdict == "MISS"
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
