"""The demo's simulated plants. Each is seeded, so every run tells the same story."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import count
from random import Random
from typing import Any, NamedTuple

from thetastream.sample import Engine
from thetastream.simulation.experiments import PAPER_STEPS
from thetastream.simulation.systems import PAPER, PAPER_START
from thetastream_client import Observation

#: The observations at which the float switch jams and the heater begins to drift.
JAM_AT, DRIFT_AT = 2000, 3000
#: The oxygen sensor begins to age at the first, and has done half its ageing after the second.
AGEING_AT, HALF_AGED = 3000, 10_000


class Plant(NamedTuple):
    sensor: str
    definition: dict[str, Any]
    observations: Iterator[Observation]
    #: For a closed loop: takes the advice, which the next observation then shows applied.
    apply: Callable[[dict[str, float]], None] | None = None


def demo_plants() -> list[Plant]:
    oxygen = {
        "intercept": True,
        "inputs": [{"name": "trim", "lags": [1, 2]}, {"name": "rpm"}],
        "output": {"name": "o2", "cut": 0.45},
    }
    ageing = {
        "intercept": True,
        "inputs": [{"name": "trim", "dynamics": {"max_delay": 10}}],
        "output": {"name": "o2", "cut": 0.45},
        "memory": 1500,
    }
    thermostat = {
        "intercept": True,
        "inputs": [{"name": "boost"}, {"name": "draught"}],
        "output": {"name": "too_hot", "invert": True},
        "threshold": 60,
        "noise": {"scale": 2},
    }
    level_switch = {
        "intercept": True,
        "inputs": [{"name": "inflow"}],
        "output": {"name": "wet", "invert": True},
    }
    return [
        *_paper_plants(),
        Plant("demo.oxygen", oxygen, _engine()),
        Plant("demo.drift", thermostat, _heater()),
        Plant("demo.drift-tracked", thermostat | {"memory": 500}, _heater()),
        Plant("demo.stuck", level_switch, _tank()),
        Plant("demo.oxygen-ageing", ageing, _ageing_sensor()),
        _controlled_engine(),
    ]


def _paper_plants() -> Iterator[Plant]:
    """The paper's example under each step rule, all on the same observations."""
    for step in PAPER_STEPS.values():
        definition = PAPER.definition(step=step, theta0=PAPER_START).model_dump(mode="json")
        yield Plant(f"demo.paper-{step['rule']}", definition, _paper_example())


def _controlled_engine() -> Plant:
    """The sample log's engine, with its trim set by the service against a changing load."""
    engine, setting = Engine(), {"trim": 0.0}
    definition = {
        "intercept": True,
        "inputs": [{"name": "trim", "dynamics": {"max_delay": 12}}, {"name": "load"}],
        "output": {"name": "o2", "cut": 0.45},
        "control": {"input": "trim", "goal": "hold", "limits": [-25, 25], "max_step": 2},
    }
    observations = (engine.step(setting["trim"]) for _ in count())
    return Plant("demo.oxygen-controlled", definition, observations, setting.update)


def _paper_example() -> Iterator[Observation]:
    for seed in count(2):
        sample = PAPER.sample(30_000, seed)
        for phi, s in zip(sample.phi, sample.s, strict=True):
            yield {"phi": phi.tolist(), "s": int(s)}


def _engine() -> Iterator[Observation]:
    """A narrow-band oxygen sensor, one to two samples downstream of a dithered fuel trim.

    At the mean speed of 2,000 rpm the mixture is stoichiometric at a trim of 2.5%.
    """
    random = Random(2)
    trims = deque([0.0] * 3, maxlen=3)
    for k in count():
        trims.appendleft(round(random.uniform(-2, 6), 2))
        rpm = round(2000 + 900 * math.sin(k / 23) + random.gauss(0, 40))
        richness = -1.2 + 0.5 * trims[1] + 0.3 * trims[2] - 0.0004 * rpm + random.gauss(0, 1)
        volts = 0.45 + 0.4 * math.tanh(2 * richness)
        yield {"trim": trims[0], "rpm": rpm, "o2": round(volts, 4)}


def _ageing_sensor() -> Iterator[Observation]:
    """An oxygen sensor whose time constant grows from 2 samples towards 14 as it is poisoned.

    The exhaust takes 3 samples to reach it. The trim steps at random, as in a workshop's test.
    """
    random = Random(5)
    trims, sensed = deque([2.5] * 4, maxlen=4), 0.0
    for k in count():
        trims.appendleft(round(random.uniform(-2, 7), 2) if random.random() < 0.12 else trims[0])
        age = max(k - AGEING_AT, 0)
        kept = math.exp(-1 / (2 + 12 * age / (age + HALF_AGED)))
        sensed = kept * sensed + (1 - kept) * 0.9 * (trims[3] - 2.5)
        volts = 0.45 + 0.4 * math.tanh(2 * (sensed + random.gauss(0, 1)))
        yield {"trim": trims[0], "o2": round(volts, 4)}


def _heater() -> Iterator[Observation]:
    """A thermostat at 60 °C on a heater that runs up to 5 °C hotter as its cooling fouls.

    The fouling comes and goes, so that a demo left running has a drift to show. Both
    inputs are departures from the usual, so the intercept is the usual temperature: 58 °C if clean.
    """
    random = Random(3)
    for k in count():
        fouling = 2.5 * (1 - math.cos(math.pi * max(0, k - DRIFT_AT) / 10_000))
        boost, draught = round(random.uniform(-200, 200)), round(random.gauss(0, 1), 2)
        temperature = 58 + fouling + 0.04 * boost - 1.5 * draught + random.gauss(0, 2)
        yield {"boost": boost, "draught": draught, "too_hot": temperature > 60}


def _tank() -> Iterator[Observation]:
    """A float switch that jams in the wet position."""
    random = Random(4)
    for k in count():
        inflow = round(random.uniform(0, 10), 2)
        level = -2 + 0.4 * inflow + random.gauss(0, 1)
        yield {"inflow": inflow, "wet": level > 0 or k >= JAM_AT}
