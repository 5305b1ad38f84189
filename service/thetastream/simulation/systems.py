"""Simulated systems with a known θ, from easy to hostile. Every sample follows from its seed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import Floats
from thetastream.estimation.sections import Noise

#: The paper's settings for its example. Its first observation has k = k0 + 1.
PAPER_K0 = 20
PAPER_STEP = {"rule": "constant", "beta": 20, "k0": PAPER_K0}
PAPER_START = [1.0, 1.0]
PAPER_DELTA, PAPER_BOUND = 1.42, 2.38


class Sample(NamedTuple):
    """A stream of observations."""

    phi: Floats
    s: Floats
    dither: Floats
    thresholds: tuple[float, ...]

    @property
    def rows(self) -> Floats:
        """As `Model.advance` takes them."""
        thresholds = np.broadcast_to(self.thresholds, (len(self.s), len(self.thresholds)))
        columns = self.phi, self.s, self.dither, thresholds, np.full(len(self.s), np.nan)
        return np.ascontiguousarray(np.column_stack(columns))


@dataclass(frozen=True)
class System:
    """y = φᵀθ + dither + noise, of which the sensor tells how many thresholds are at or above."""

    name: str
    regressors: Callable[[Generator, int], Floats]
    theta: tuple[float, ...]
    thresholds: tuple[float, ...]
    noise: Noise
    #: The standard deviation of a known Gaussian dither.
    dither: float = 0.0
    #: Fields in which the sensor's definition differs from the plain truth.
    settings: Mapping[str, Any] = field(default_factory=dict)

    def definition(self, **changes: Any) -> Definition:
        """The sensor for this system, with any fields replaced."""
        threshold = self.thresholds[0] if len(self.thresholds) == 1 else list(self.thresholds)
        truth = {"dimension": len(self.theta), "threshold": threshold, "noise": self.noise}
        return Definition.parse({**truth, **self.settings, **changes})

    def sample(self, count: int, seed: int) -> Sample:
        random = np.random.default_rng(seed)
        phi = self.regressors(random, count)
        noise = draw_noise(self.noise, random, count)
        dither = self.dither * random.standard_normal(count) if self.dither else np.zeros(count)
        y = phi @ self.theta + dither + noise
        s = (y[:, None] <= np.array(self.thresholds)).sum(axis=1).astype(np.float64)
        return Sample(phi, s, dither, self.thresholds)


def draw_noise(noise: Noise, random: Generator, count: int) -> Floats:
    scale = float(noise.scale)
    match noise.kind:
        case "gaussian":
            return random.normal(0, scale, count)
        case "laplace":
            return random.laplace(0, scale, count)
        case "logistic":
            return random.logistic(0, scale, count)
        case "student_t":
            return scale * random.standard_t(noise.df or 1, count)
        case "uniform":
            blur = random.normal(0, noise.dither_scale or 0, count)
            return random.uniform(-scale, scale, count) + blur


def _paper(_: Generator, count: int) -> Floats:
    k = np.arange(PAPER_K0, PAPER_K0 + count + 1)
    u = np.array([-1.0, 2.0, 1.0])[k % 3] + 0.1 * np.sin(np.log(k + 1))
    return np.column_stack([u[1:], u[:-1]])


def _cube(random: Generator, count: int) -> Floats:
    return random.uniform(-1, 1, (count, 3))


def _mixed_units(random: Generator, count: int) -> Floats:
    speed, gap = random.uniform(800, 4000, count), random.uniform(0.001, 0.004, count)
    return np.column_stack([np.ones(count), speed, gap])


def _coloured(random: Generator, count: int) -> Floats:
    """Eight lags of a unit-variance AR(1) signal with its pole at 0.9."""
    response = np.sqrt(1 - 0.9**2) * 0.9 ** np.arange(200)
    u = np.convolve(random.standard_normal(count + 7 + 199), response, mode="valid")
    return np.column_stack([u[7 - lag : 7 - lag + count] for lag in range(8)])


def _normal(columns: int, *, intercept: bool = True) -> Callable[[Generator, int], Floats]:
    def regressors(random: Generator, count: int) -> Floats:
        normal = random.standard_normal((count, columns))
        return np.column_stack([np.ones(count), normal]) if intercept else normal

    return regressors


def _slow(_: Generator, count: int) -> Floats:
    return np.column_stack([np.ones(count), np.sin(np.arange(1, count + 1) / 400)])


def _late(random: Generator, count: int) -> Floats:
    """An input that keeps the sensor far from its threshold for 3,000 samples."""
    phi = _normal(2)(random, count)
    phi[:3000, 1] += 15
    return phi


def _gaussian(scale: float) -> Noise:
    return Noise(scale=scale)


def _by_name(*systems: System) -> dict[str, System]:
    return {system.name: system for system in systems}


PAPER = System("paper", _paper, (3, -1), (1,), _gaussian(5))
_WIDE_THETA = tuple((0.4 * np.cos(np.arange(32))).tolist())

#: Nine systems with Gaussian noise of a known scale, and one threshold.
SYSTEMS = _by_name(
    PAPER,
    System("low noise", _cube, (3, -1, 2), (0.5,), _gaussian(0.1)),
    System("very low noise", _cube, (3, -1, 2), (0.5,), _gaussian(0.01)),
    System("mixed units", _mixed_units, (14, 0.0002, 100), (14.7,), _gaussian(0.2)),
    System("coloured input", _coloured, tuple(0.8**j for j in range(8)), (0.3,), _gaussian(1)),
    System("rare switch", _normal(2), (2.5, 0.5, -0.3), (0,), _gaussian(1)),
    System("far from the start", _normal(1), (1000, 2), (1001,), _gaussian(1)),
    System("wide", _normal(32, intercept=False), _WIDE_THETA, (0,), _gaussian(1)),
    System("slow input", _slow, (1, 2), (1.5,), _gaussian(0.5)),
)

_THETA = (0.5, 1.0, -0.7)
_UNKNOWN_SCALE = {"noise": {"scale": "estimate"}}

#: One system for each other noise law and kind of sensor.
VARIANTS = _by_name(
    System("laplace", _normal(2), _THETA, (0.2,), Noise(kind="laplace", scale=0.7)),
    System("student t", _normal(2), _THETA, (0.2,), Noise(kind="student_t", scale=0.7, df=3)),
    System("logistic", _normal(2), _THETA, (0.2,), Noise(kind="logistic", scale=0.7)),
    System("uniform", _normal(2), _THETA, (0.2,), Noise(kind="uniform", dither_scale=0.2)),
    System("three thresholds", _normal(2), _THETA, (-1, 0.2, 1.5), _gaussian(0.7)),
    System("unknown scale", _normal(2), _THETA, (0.2,), _gaussian(0.7), 1.0, _UNKNOWN_SCALE),
    System(
        "unknown scale, three thresholds",
        _normal(2),
        _THETA,
        (-1, 0.2, 1.5),
        _gaussian(0.7),
        settings=_UNKNOWN_SCALE,
    ),
    System("same first 3,000", _late, _THETA, (0.2,), _gaussian(1)),
)
