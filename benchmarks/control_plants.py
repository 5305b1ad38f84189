"""Seeded plants to control, switches to find, and the methods that engineers use on them today."""

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from benchmarks.dynamic_plants import Floats, autoregression, first_order
from thetastream import Estimator

LIMITS = (-25.0, 25.0)
#: From an observation to the advice that follows it, and its mode.
Adviser = Callable[[dict[str, float]], tuple[float, str]]
Fault = Literal["none", "gain halves", "sensor sticks", "actuator saturates", "offset jumps"]


def advised_by(estimator: Estimator) -> Adviser:
    def advise(observation: dict[str, float]) -> tuple[float, str]:
        estimator.update(observation)
        advice = estimator.next_input()
        return advice.value, advice.mode

    return advise


@dataclass
class Run:
    y: list[float] = field(default_factory=list)
    applied: list[float] = field(default_factory=list)
    advised: list[float] = field(default_factory=list)
    modes: list[str] = field(default_factory=list)

    def error(self, start: int, end: int | None = None, target: float = 0.0) -> float:
        return float(np.mean((np.array(self.y[start:end]) - target) ** 2))

    def usual_mode(self, start: int, end: int | None = None) -> str:
        return Counter(self.modes[start:end]).most_common(1)[0][0]


@dataclass(frozen=True)
class Plant:
    """y = gain · (response of u − an unknown value) + noise of variance 1, and s = 1 when y ≤ 0."""

    gain: float
    time_constant: float
    delay: int
    pole: float
    #: The share of the noise that is white. The rest has the pole.
    white: float = 0.0
    #: The spread of a measured load's effect. It reaches y by the same path as u.
    load: float = 0.0
    max_step: float | None = None
    fault: Fault = "none"
    #: The samples at which the fault begins and, unless it is for good, ends.
    during: tuple[int, int] = (0, 0)

    def definition(self, *, modelled: bool = True, **control: Any) -> dict[str, Any]:
        names = ["u", "load"] if self.load else ["u"]
        settings = {"input": "u", "goal": "hold", "limits": [*LIMITS], "max_step": self.max_step}
        return {
            "intercept": True,
            "inputs": [{"name": name, "dynamics": {} if modelled else None} for name in names],
            "noise": {"correlation": "estimate" if modelled else None},
            "control": settings | control,
        }

    def disturbance(self, count: int, seed: int) -> tuple[Floats, Floats]:
        """All of y that u does not cause, and the load."""
        draw = np.random.default_rng(seed)
        offset = -self.gain * draw.uniform(-10, 10)
        noise = math.sqrt(1 - self.white) * autoregression(draw, count, self.pole)
        noise += math.sqrt(self.white) * draw.standard_normal(count)
        load = autoregression(draw, count, 0.995)
        return offset + noise + self.load * first_order(load, self.time_constant, self.delay), load

    def run(self, advise: Adviser, count: int, seed: int) -> Run:
        disturbance, load = (values.tolist() for values in self.disturbance(count, seed))
        kept, waiting = math.exp(-1 / self.time_constant), deque([0.0] * self.delay)
        run, u, response, s = Run(), 0.0, 0.0, False
        for k in range(count):
            fault = self.fault if k >= self.during[0] else "none"
            is_on = k < self.during[1]
            if fault == "actuator saturates":
                u = min(max(u, -15.0), 15.0)
            waiting.append(u)
            response = kept * response + (1 - kept) * waiting.popleft()
            shift = 30 * (fault == "actuator saturates" and is_on) + 8 * (fault == "offset jumps")
            y = self.gain * (response / (1 + (fault == "gain halves")) + shift) + disturbance[k]
            s = s if fault == "sensor sticks" and is_on else y <= 0
            run.y.append(y)
            run.applied.append(u)
            u, mode = advise({"u": u, "s": s} | ({"load": load[k]} if self.load else {}))
            run.advised.append(u)
            run.modes.append(mode)
        return run

    def best_jump_and_ramp(self, count: int, seed: int, start: int) -> float:
        """The least mean square of y from `start` on, over 600 pairs of jump and ramp.

        The controller is told the sign of the gain, and begins at the right input.
        """
        disturbance, _ = self.disturbance(count, seed)
        grid = np.meshgrid([0, *np.geomspace(0.01, 10, 23)], np.geomspace(1e-4, 1, 25))
        jumps, ramps = (sizes.ravel() / self.gain for sizes in grid)
        level = np.full(len(jumps), -disturbance[:start].mean() / self.gain)
        kept, waiting = math.exp(-1 / self.time_constant), deque([level] * (self.delay + 1))
        response, squares = level, np.zeros(len(jumps))
        for k, rest in enumerate(disturbance.tolist()):
            response = kept * response + (1 - kept) * waiting.popleft()
            y = self.gain * response + rest
            side = np.where(y <= 0, 1.0, -1.0)
            level = (level + ramps * side).clip(*LIMITS)
            waiting.append((level + jumps * side).clip(*LIMITS))
            squares += y * y * (k >= start)
        return float(squares.min() / (count - start))


@dataclass
class Switch:
    """A switch point between 10 and 90, with σ between 1 and 4 and either polarity."""

    seed: int
    deadband: float = 0.0
    flips: float = 0.0

    def __post_init__(self) -> None:
        self._draw = draw = np.random.default_rng(self.seed)
        self.point, self.sigma = draw.uniform(10, 90), draw.uniform(1, 4)
        self.polarity, self._s = draw.choice([-1, 1]), False

    def trial(self, u: float) -> bool:
        y = self.polarity * (u - self.point) + self.sigma * self._draw.standard_normal()
        self._s = bool(y <= self.deadband * (self._s - 0.5))
        return self._s != (self._draw.random() < self.flips)

    def error(self, estimate: float) -> float:
        """Its square, in σ²."""
        return float(((estimate - self.point) / self.sigma) ** 2)


def switch_definition(**control: Any) -> dict[str, Any]:
    settings = {"input": "u", "goal": "learn", "limits": [0, 100]} | control
    return {"intercept": True, "inputs": [{"name": "u"}], "control": settings}


def try_as_advised(estimator: Estimator, switch: Switch, trials: int) -> list[float]:
    """Returns the inputs."""
    inputs = []
    for _ in range(trials):
        inputs.append(estimator.next_input().value)
        estimator.update({"u": inputs[-1], "s": switch.trial(inputs[-1])})
    return inputs
