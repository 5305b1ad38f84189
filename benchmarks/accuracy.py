"""Measure every accuracy target: `python -m benchmarks.accuracy [SECTION ...] [--share 0.1]`."""

import argparse
import json
import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks import causes, generated, scenarios
from benchmarks.batch_fit import batch_fit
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

REAL_LOGS = (
    *("dryer.dat", "gas-furnace.csv", "evoscan_2025.11.19.csv"),
    *("memsfcr_nofaults.csv", "datatraining.txt", "romraider_20251031.csv"),
)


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
        alarms.append(100 * np.mean([bool(c & generated.FALSE_WARNINGS) for c in codes]))
    yield within("runs ending in a false warning, %", np.mean(alarms), 0, 0.999)
    yield within("the same on the worst system, %", max(alarms), 0, 0.999)


def streams(options):
    """Generated streams that follow the model, against the batch fit of each."""
    found = list(generated.comparisons(range(options.runs(1000))))
    yield "streams that are not nearly separable", str(len(found)), "", None
    judged = [comparison for _, comparison in found]
    yield within(
        "slopes within 1 error, errors within 0.7 to 1.6, %",
        share(c.agrees for c in judged),
        95,
        100,
    )
    for order in dict.fromkeys(generated.ORDERS):
        agreeing = share(c.agrees for stream, c in found if stream.order == order)
        yield f"  of the rows in the order: {order}", f"{agreeing:.4g}", "", None
    median = np.median([c.distances.max() for c in judged])
    yield "the farthest slope's distance in errors, median", f"{median:.2g}", "", None
    yield within("coverage, %", share(np.concatenate([c.covered for c in judged])), 93, 97)
    batch = share(np.concatenate([c.batch_covered for c in judged]))
    yield "the batch fit's coverage, %", f"{batch:.4g}", "", None
    yield within("with a false warning, %", share(bool(c.false_warnings) for c in judged), 0, 3)
    yield within("3 errors off with no warning", sum(c.silently_wrong for c in judged), 0, 0)
    for stream, c in found:
        if c.silently_wrong or c.false_warnings or not c.agrees:
            ratios = f"{c.error_ratios.min():.2g} to {c.error_ratios.max():.2g}"
            label = f"  {stream}. Errors {ratios} times; {sorted(c.warnings) or 'no warning'}"
            yield label, f"{c.distances.max():.2g}", "", None


def real_logs(options):
    """The farthest entry of θ from the batch fit, in that fit's standard errors."""
    for name in REAL_LOGS:
        log = options.data / name
        if not log.exists():
            yield f"{name}: not in {options.data}", "-", "≤ 0.25", None
            continue
        model = Model(Definition.parse(json.loads(log.with_suffix(".sensor.json").read_text())))
        with log.open("rb") as file:
            blocks = list(read_log(file, model.layout, Reading(), Report()))
        rows = np.concatenate([block.table[:, : model.layout.width] for block in blocks])
        fit, theta = fit_of(model, rows), model.advance(model.start(), rows)[1][0, 1:]
        yield within(name, (np.abs(theta - fit.theta) / fit.stderr).max(), 0, 0.25)


def fit_of(model, rows):
    definition = model.definition
    lags = [(j, lag) for j, signal in enumerate(definition.inputs) for lag in signal.lags]
    first = max(lag for _, lag in lags)
    phi = np.column_stack(
        [np.ones(len(rows) - first), *(rows[first - lag : len(rows) - lag, j] for j, lag in lags)]
    )
    s, noise = rows[first:, model.layout.s_column], {"scale": definition.noise.scale}
    return batch_fit(phi, s, noise, definition.threshold)


def intervals(options):
    """Coverage of the intercept, the slope and the switch point under correlated noise."""
    scalar = {"step": {"rule": "constant", "beta": 30, "k0": 50}}
    for noise in causes.NOISES:
        hits, warned = _covering(noise, 20_000, options.runs(400))
        each = ", ".join(f"{100 * part:.1f}" for part in hits.mean(axis=0))
        yield within(f"{noise} ({each}; {share(warned):.0f}% warned)", 100 * hits.mean(), 92, 97)
        for count in (2000, 500):
            hits, warned = _covering(noise, count, options.runs(200))
            label = f"  {count:,} rows: covered or warned ({share(warned):.0f}% warned)"
            yield within(label, 100 * (hits | warned[:, None]).mean(), 88, 100)
        for label, settings in (("memory 2,000", {"memory": 2000}), ("constant, β = 30", scalar)):
            hits, _ = _covering(noise, 20_000, options.runs(100), settings)
            yield within(f"  {label}", 100 * hits.mean(), 88, 100)


def _covering(noise, count, runs, *settings):
    """For each run, which intervals cover, and whether a warning stands."""
    fitted = [causes.noisy(noise, count, seed).fed(*settings) for seed in range(runs)]
    warned = [bool(estimator.estimate().warnings) for estimator in fitted]
    return np.array([causes.covered(estimator) for estimator in fitted]), np.array(warned)


def warnings(options):
    """Streams of 5,000 rows with one cause each: how often it is named, and any other is."""
    for cause, (_, code, _) in causes.CAUSES.items():
        runs = [causes.warnings_for(cause, seed) for seed in range(options.runs(200))]
        if code:
            yield within(f"{cause}: {code} names it, %", share(named for _, named in runs), 90, 100)
        others = Counter(w.code for found, _ in runs for w in found if w.code != code)
        for other, count in others.most_common() or [("any other warning", 0)]:
            yield within(f"{cause}: {other}, %", 100 * count / len(runs), 0, 5)


def share(truths):
    return 100 * np.mean(list(truths))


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
    section.__name__: section
    for section in (streams, real_logs, intervals, warnings, newton, scalar_gains, tracking, drift)
}


def parse_options(arguments):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--share", type=float, default=1.0, help="run this share of the runs")
    parser.add_argument(
        "--system", action="append", choices=[*SYSTEMS, *VARIANTS], help="for newton, only this one"
    )
    data = os.environ.get("REAL_LOGS_DIR", "real-logs")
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
            verdict = "" if passed is None else "pass" if passed else "MISS"
            print(f"  {label:<66} {figure:>9}   {target:<10} {verdict}", flush=True)
            missed += verdict == "MISS"
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
