"""Seeded plants with dynamics, correlated noise or flipped bits, written without the kernel."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, signal, special

Floats = NDArray[np.float64]


def first_order(u: Floats, time_constant: float, delay: float) -> Floats:
    """The samples of a continuous plant whose input is held from one sample to the next."""
    a, whole = math.exp(-1 / time_constant), math.floor(delay)
    partial = a ** (1 - (delay - whole))
    return signal.lfilter([*[0.0] * whole, 1 - partial, partial - a], [1, -a], u)


def second_order(u: Floats, frequency: float, damping: float, delay: float) -> Floats:
    poles = np.exp(np.roots([1, 2 * damping * frequency, frequency**2]))
    below, whole = np.poly(poles).real, math.floor(delay)
    above = below.sum() * np.array([*[0.0] * whole, 1 - (delay - whole), delay - whole])
    return signal.lfilter(above, below, u)


def autoregression(draw: np.random.Generator, count: int, pole: float) -> Floats:
    """With variance 1."""
    shocks = draw.standard_normal(count)
    shocks[0] /= math.sqrt(1 - pole**2)
    return signal.lfilter([math.sqrt(1 - pole**2)], [1, -pole], shocks)


def _smooth(draw: np.random.Generator, count: int) -> Floats:
    u = signal.lfilter([1], [1, -0.98], autoregression(draw, count + 1000, 0.98))[1000:]
    return u / u.std()


def _sine(draw: np.random.Generator, count: int, period: float) -> Floats:
    return np.sin(2 * np.pi * (np.arange(count) / period + draw.random()))


#: Inputs that show a plant poorly. Under the first five, delay and time constant trade off. Under
#: the last two, delays half a period apart fit alike, with gains of opposite sign.
POOR_INPUTS: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "random walk": lambda draw, count: autoregression(draw, count, draw.choice([0.995, 0.9995])),
    "smooth": _smooth,
    "rare steps": lambda draw, count: np.repeat(draw.normal(size=count // 1000 + 1), 1000)[:count],
    "slow sine": lambda draw, count: 1.4 * _sine(draw, count, draw.uniform(100, 600)),
    "ramp": lambda _, count: np.linspace(-2, 2, count),
    "quick sine": lambda draw, count: 1.4 * _sine(draw, count, draw.uniform(15, 50)),
    "square wave": lambda draw, count: np.sign(_sine(draw, count, 2 * draw.integers(8, 16))),
}


@dataclass(frozen=True)
class DynamicPlant:
    """y = 0.3 + gain · response + noise, and s = 1 when y ≤ 0."""

    #: (time constant,), or (frequency, damping).
    shape: tuple[float, ...]
    delay: float
    gain: float = 2.0
    #: The input takes a new random value once in this many samples.
    dwell: int = 5
    correlation: float = 0.0
    flips: float = 0.0

    def response(self, u: Floats, *parameters: float) -> Floats:
        respond = first_order if len(self.shape) == 1 else second_order
        return respond(u, *(parameters or (*self.shape, self.delay)))

    def response_time(self, *parameters: float) -> float:
        impulse = self.response(np.eye(1, 20_000)[0], *parameters)
        return float(impulse @ np.arange(len(impulse)))

    def definition(self, **more: Any) -> dict[str, Any]:
        modelled = {"correlation": self.correlation, "flips": self.flips}
        return {
            "intercept": True,
            "inputs": [{"name": "u", "dynamics": {"order": len(self.shape)}}],
            "noise": {name: "estimate" for name, size in modelled.items() if size},
            **more,
        }

    def open_loop(self, count: int, seed: int, poor_input: str = "") -> dict[str, Floats]:
        draw = np.random.default_rng(seed)
        if poor_input:
            u = POOR_INPUTS[poor_input](draw, count)
        else:
            u = np.repeat(draw.standard_normal(count // self.dwell + 1), self.dwell)[:count]
        y = 0.3 + self.gain * self.response(u) + autoregression(draw, count, self.correlation)
        return {"u": u, "s": ((y <= 0) ^ (draw.random(count) < self.flips)) * 1.0}

    def closed_loop(self, count: int, seed: int, probe: float = 0.3) -> dict[str, Floats]:
        """A first-order plant under a controller that jumps at each switch, and ramps between."""
        draw = np.random.default_rng(seed)
        noise = autoregression(draw, count, self.correlation).tolist()
        probes = (probe * np.repeat(draw.choice([-1, 1], count // 4 + 1), 4)).tolist()
        a, whole = math.exp(-1 / self.shape[0]), math.floor(self.delay)
        partial = a ** (1 - (self.delay - whole))
        u, s, x, trim = [0.0] * (whole + 1), [True], 0.0, 0.0
        for k in range(count):
            x = a * x + (1 - partial) * u[-whole] + (partial - a) * u[-whole - 1]
            s.append(0.3 + self.gain * x + noise[k] <= 0)
            trim += (0.3 if s[-1] != s[-2] else 0.04) * (1 if s[-1] else -1)
            u.append(trim + probes[k])
        return {"u": np.array(u[whole + 1 :]), "s": np.array(s[1:], float)}

    def batch_fit(self, log: dict[str, Floats]) -> tuple[float, float]:
        """The gain and response time of greatest likelihood on all rows, started at the truth."""
        side = 1 - 2 * log["s"]

        def deviances(p: Floats) -> Floats:
            y = p[0] + p[1] * self.response(log["u"], *p[2:])
            return np.sqrt(-2 * special.log_ndtr(side * y) + 1e-12)

        def loss(p: Floats) -> float:
            return float((deviances(np.array([*p[:2], *abs(p[2:])])) ** 2).sum() / 2)

        start = [0.3, self.gain, *self.shape, self.delay + 0.05]
        options = {"xatol": 1e-3, "fatol": 1e-2}
        found = optimize.minimize(loss, start, method="Nelder-Mead", options=options).x
        return float(found[1]), self.response_time(*abs(found[2:]))
