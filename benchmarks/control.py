"""Control beside the methods in use today, on the same seeded plants.

    python -m benchmarks.control [hold] [faults] [learn] [--share 0.1]

Each section prints its figures, and the run fails if a target is missed.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import numpy as np
from scipy.special import ndtr

from benchmarks.control_plants import (
    LIMITS,
    Fault,
    Plant,
    Switch,
    advised_by,
    switch_definition,
    try_as_advised,
)
from thetastream import Estimator

PLANTS = [
    Plant(4, 5, 4, 0.9),
    Plant(-4, 5, 4, 0.99),
    Plant(4, 20, 10, 0.999),
    Plant(-2, 1, 1, 0.99),
    Plant(1, 30, 20, 0.99),
    Plant(-1, 30, 2, 0.995),
    Plant(2, 1, 20, 0.995),
    Plant(-0.5, 10, 8, 0.999, white=0.3),
    Plant(4, 3, 2, 0.99, white=0.3),
    Plant(-8, 15, 15, 0.95),
    Plant(2, 8, 6, 0.9, white=1.0),
    Plant(-1, 2, 12, 0.999, white=0.05),
    Plant(4, 5, 4, 0.95, load=5),
    Plant(-2, 20, 10, 0.99, white=0.2, load=5),
]
SETTLED, SAMPLES = 5000, 11_000
#: A run is lost if its error ends above this many times the variance of the noise.
LOST = 2.0


def hold(share: float) -> Iterator[bool]:
    seeds = range(max(round(4 * share), 1))
    print(f"mean square of y over samples {SETTLED} to {SAMPLES}, {len(seeds)} runs a plant")
    print("gain, τ, delay, pole, white, load | hold | jump and ramp | ratio | worst run")
    for number, plant in enumerate(PLANTS):
        errors = np.empty((len(seeds), 2))
        for seed in seeds:
            advise = advised_by(Estimator(plant.definition(modelled=False)))
            errors[seed, 0] = plant.run(advise, SAMPLES, 100 * number + seed).error(SETTLED)
            errors[seed, 1] = plant.best_jump_and_ramp(SAMPLES, 100 * number + seed, SETTLED)
        own, peer = errors.mean(axis=0)
        shape = plant.gain, plant.time_constant, plant.delay, plant.pole, plant.white, plant.load
        worst = (errors[:, 0] / errors[:, 1]).max()
        print(f"{shape} | {own:.3f} | {peer:.3f} | {own / peer:.2f} | {worst:.2f}", flush=True)
        yield own / peer <= (0.5 if plant.load else 1.15)


def faulty_plant(seed: int) -> tuple[Plant, int]:
    """With the samples to run. One run in five goes on until the fault has left the memory."""
    draw, faults = np.random.default_rng([seed, 1]), get_args(Fault)
    gain = float(draw.choice([-1, 1]) * np.exp(draw.uniform(np.log(0.4), np.log(30))))
    plant = Plant(
        gain,
        float(np.exp(draw.uniform(0, np.log(30)))),
        int(draw.integers(1, 21)),
        float(draw.choice([0.9, 0.97, 0.99, 0.999])),
        white=float(draw.choice([0, 0, 0.1, 0.5, 1])),
        max_step=0.5 + 2 / abs(gain) if draw.random() < 0.3 else None,
    )
    start = int(draw.integers(700, 1200))
    during = start, start + int(draw.integers(100, 500))
    count = 7000 if draw.random() < 0.2 else 3200
    return replace(plant, fault=faults[seed % len(faults)], during=during), count


def faults(share: float, first: int = 0) -> Iterator[bool]:
    runs, outside, lost = Counter[str](), Counter[str](), Counter[str]()
    for seed in range(first, first + round(1000 * share)):
        plant, count = faulty_plant(seed)
        run = plant.run(advised_by(Estimator(plant.definition(modelled=False))), count, seed)
        advised, steps = np.array(run.advised), abs(np.subtract(run.advised, run.applied))
        is_within = LIMITS[0] <= advised.min() and advised.max() <= LIMITS[1]
        runs[plant.fault] += 1
        outside[plant.fault] += not (is_within and steps.max() <= (plant.max_step or np.inf))
        if (error := run.error(count - 500)) > LOST:
            lost[plant.fault] += 1
            print(f"seed {seed} ends with an error of {error:.3g}: {plant}", flush=True)
    print("fault | runs | beyond limits or max_step | lost")
    for fault, count in runs.items():
        print(f"{fault} | {count} | {outside[fault]} | {lost[fault]}")
    yield not outside.total() and not lost.total()


def _up_and_down(switch: Switch, counts: tuple[int, ...]) -> Iterator[float]:
    """Steps of 4 from the middle, told the polarity, and fitted by maximum likelihood."""
    inputs, bits = [50.0], []
    for count in counts:
        while len(bits) < count:
            bits.append(switch.trial(inputs[-1]))
            inputs.append(inputs[-1] + 4 * switch.polarity * (1 if bits[-1] else -1))
        yield switch.error(_likeliest(np.array(inputs[:-1]), np.array(bits), switch.polarity))


def _likeliest(inputs: np.ndarray, bits: np.ndarray, polarity: int) -> float:
    points, sigmas = np.linspace(-20, 20, 201) + np.median(inputs), np.geomspace(0.5, 8, 13)
    margins = polarity * (1 - 2 * bits) * (inputs - points[:, None, None]) / sigmas[:, None]
    return float(points[ndtr(margins).prod(axis=2).max(axis=1).argmax()])


def _quest_plus(switch: Switch, counts: tuple[int, ...]) -> Iterator[float]:
    """The package, told the polarity and the range of σ, with its posterior mean."""
    from questplus import QuestPlus

    quest = QuestPlus(
        stim_domain={"intensity": np.arange(0.0, 101)},
        param_domain={
            "mean": np.arange(0.0, 101),
            "sd": np.geomspace(1, 4, 5),
            "lower_asymptote": [1e-4],
            "lapse_rate": [1e-4],
        },
        outcome_domain={"response": ["above", "below"]},
        func="norm_cdf",
        stim_scale="linear",
    )
    for trial in range(1, counts[-1] + 1):
        stimulus = quest.next_stim
        is_above = switch.trial(stimulus["intensity"]) == (switch.polarity < 0)
        quest.update(stim=stimulus, outcome={"response": "above" if is_above else "below"})
        if trial in counts:
            yield switch.error(quest.param_estimate["mean"])


def _advised(switch: Switch, counts: tuple[int, ...], covered: list[bool]) -> Iterator[float]:
    estimator = Estimator(switch_definition())
    for count in counts:
        try_as_advised(estimator, switch, count - estimator.count)
        point = estimator.switch_point("u")
        covered.append(point.ci95 is not None and point.ci95[0] <= switch.point <= point.ci95[1])
        yield switch.error(50.0 if point.value is None else point.value)


def learn(share: float) -> Iterator[bool]:
    seeds, counts, covered = range(round(400 * share)), (30, 100), list[bool]()
    methods = {
        "learn": lambda switch: _advised(switch, counts, covered),
        "up-and-down": lambda switch: _up_and_down(switch, counts),
        "questplus": lambda switch: _quest_plus(switch, counts),
    }
    print(f"mean square error in σ², ± its standard error, of {len(seeds)} switches")
    print("method | 30 trials | 100 trials")
    means = {}
    for name, method in methods.items():
        errors = np.array([[*method(Switch(seed))] for seed in seeds])
        means[name], doubts = errors.mean(axis=0), errors.std(axis=0) / len(seeds) ** 0.5
        cells = (
            f"{mean:.4f} ± {doubt:.4f}" for mean, doubt in zip(means[name], doubts, strict=True)
        )
        print(name, *cells, sep=" | ", flush=True)
    coverage = np.reshape(covered, (-1, 2)).mean(axis=0)
    print("coverage", *(f"{share:.1%}" for share in coverage), sep=" | ")
    yield all((means["learn"] <= limit).all() for limit in [(0.10, 0.028), *means.values()])
    yield bool((coverage >= 0.9).all())


def main() -> None:
    sections = {section.__name__: section for section in (hold, faults, learn)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    parser.add_argument("--share", type=float, default=1.0, help="of the runs")
    options = parser.parse_args()
    missed = [
        name for name in options.sections or sections if not all([*sections[name](options.share)])
    ]
    if missed:
        sys.exit(f"MISSED: {', '.join(missed)}")


if __name__ == "__main__":
    main()
