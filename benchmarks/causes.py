"""Simulated streams with one known cause each, for the intervals and the warnings."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from thetastream import Definition, Estimator
from thetastream.estimation.redefinition import patched

SWITCH = {"intercept": True, "inputs": [{"name": "u"}], "output": {"name": "s"}}
THETA, SWITCH_POINT = (0.3, 1.5), -0.2
#: A day, in samples of a minute.
DAY = 1440


class Log(NamedTuple):
    columns: dict
    definition: dict = SWITCH

    def fed(self, *patches):
        definition = Definition.parse(self.definition)
        for patch in patches:
            definition = patched(definition, patch)
        estimator = Estimator(definition)
        estimator.update(self.columns)
        return estimator


def wander(random, count, pole):
    """AR(1) with a variance of 1, from its first sample."""
    start = [pole * random.standard_normal()]
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], random.standard_normal(count), zi=start)[0]


def _mixture(fast, slow):
    return lambda random, count: (
        0.8 * wander(random, count, fast) + 0.6 * wander(random, count, slow)
    )


def _daily(random, count):
    cycle = np.sin(2 * np.pi * (np.arange(count) / DAY + random.random()))
    return np.sqrt(0.82) * wander(random, count, 0.5) + 0.6 * cycle


#: The pole of the input, and the noise, whose variance is 1.
NOISES = {
    "independent": (0.9, lambda random, count: wander(random, count, 0)),
    "pole 0.5": (0.9, lambda random, count: wander(random, count, 0.5)),
    "pole 0.9": (0.95, lambda random, count: wander(random, count, 0.9)),
    "pole 0.99": (0.99, lambda random, count: wander(random, count, 0.99)),
    "poles 0 and 0.95": (0.9, _mixture(0, 0.95)),
    "poles 0.5 and 0.99": (0.99, _mixture(0.5, 0.99)),
    "daily cycle": (0.95, _daily),
}


def noisy(name, count, seed):
    random, (pole, noise) = np.random.default_rng(seed), NOISES[name]
    u = wander(random, count, pole)
    return Log({"u": u, "s": THETA[0] + THETA[1] * u + noise(random, count) <= 0})


def covered(estimator):
    """Whether the intervals hold the intercept, the slope and the switch point."""
    intervals = [*(estimator.estimate().ci95 or [None] * 2), estimator.switch_point("u").ci95]
    truths = [*THETA, SWITCH_POINT]
    return [bool(i and i[0] <= x <= i[1]) for i, x in zip(intervals, truths, strict=True)]


def _open_loop(random, count, noise_pole=0.0):
    u = wander(random, count, random.choice([0, 0.9, 0.99]))
    return u, THETA[0] + THETA[1] * u + wander(random, count, noise_pole)


def healthy(random, count):
    u, y = _open_loop(random, count)
    return Log({"u": u, "s": y <= 0})


def correlated_noise(random, count):
    u, y = _open_loop(random, count, random.choice([0.5, 0.8, 0.9, 0.97]))
    return Log({"u": u, "s": y <= 0})


def deadband(random, count, width=None, noise_pole=None):
    u, y = _open_loop(
        random, count, random.choice([0, 0, 0.8]) if noise_pole is None else noise_pole
    )
    width, s, state = width or random.uniform(1, 3), np.empty(count), 0.0
    for k, value in enumerate(y.tolist()):
        s[k] = state = float(value <= width * (state - 0.5))
    return Log({"u": u, "s": s})


def control_loop(random, count, noise_pole, lags=None):
    """A jump-and-ramp controller, whose output is logged after it has seen the bit."""
    delay, probe = int(random.integers(2, 7)), random.choice([0, 0.2])
    noise, probes = wander(random, count, noise_pole), probe * random.standard_normal(count)
    u, s, level, last = np.zeros(count), np.empty(count), 3.0, 1.0
    for k in range(count):
        s[k] = 1.5 * (u[k - delay] - 3) + noise[k] <= 0
        state = 2 * s[k] - 1
        level, last = level + 0.4 * state + 0.5 * (state - last), state
        u[k] = level + probes[k]
    lags = lags or [[delay], list(range(1, 9))][random.integers(2)]
    return Log({"u": u, "s": s}, SWITCH | {"inputs": [{"name": "u", "lags": lags}]})


def flipped_bits(random, count):
    u = random.uniform(-random.uniform(4, 12), random.uniform(4, 12), count)
    flips = random.random(count) < random.uniform(0.01, 0.04)
    return Log({"u": u, "s": (u + random.standard_normal(count) <= 0) ^ flips})


def no_intercept(random, count):
    u = random.normal(random.uniform(0.5, 2), 1, count)
    s = u - random.uniform(0.5, 2) + random.standard_normal(count) <= 0
    return Log({"u": u, "s": s}, SWITCH | {"intercept": False})


def curve(random, count):
    u, v, noise = random.standard_normal((3, count))
    y = random.uniform(0, 1) * u + random.uniform(0.3, 0.8) * (u * u - 1) + v + noise
    return Log({"u": u, "v": v, "s": y <= 0}, SWITCH | {"inputs": [{"name": "v"}, {"name": "u"}]})


def short_lags(random, count):
    u, pole = wander(random, count, random.choice([0, 0.8, 0.97])), random.uniform(0.7, 0.9)
    y = 2 * lfilter([0, 0, 1 - pole], [1, -pole], u) + random.standard_normal(count)
    return Log({"u": u, "s": y <= 0}, SWITCH | {"inputs": [{"name": "u", "lags": [0, 1, 2, 3]}]})


def change(random, count):
    u, y = _open_loop(random, count)
    shift = random.uniform(1, 3) * (np.arange(count) > random.uniform(0.2, 0.9) * count)
    return Log({"u": u, "s": y + shift <= 0})


def spike(random, count):
    u, y = _open_loop(random, count)
    at = random.integers(count)
    u[at], y[at] = 65535, -1
    return Log({"u": u, "s": y <= 0})


#: For each cause: its streams, its warning, and words that the message must have.
CAUSES = {
    "none": (healthy, None, ""),
    "correlated noise": (correlated_noise, None, ""),
    "a control loop that does no harm": (lambda r, n: control_loop(r, n, 0), None, ""),
    "a deadband": (deadband, "hysteresis", ""),
    "a controller's reaction at lag 0": (
        lambda r, n: control_loop(r, n, 0, list(range(9))),
        "feedback",
        "Drop lag 0 of u",
    ),
    "a control loop with correlated noise": (
        lambda r, n: control_loop(r, n, 0.9),
        "feedback",
        "probe",
    ),
    "flipped bits": (flipped_bits, "misfit", "flipped"),
    "a missing intercept": (no_intercept, "misfit", "intercept"),
    "an input that acts along a curve": (curve, "misfit", "u seems to act along a curve"),
    "lags that end too soon": (short_lags, "misfit", "beyond its longest lag"),
    "a change in the system": (change, "drift", ""),
    "a wild value": (spike, "outlier", "65535"),
}


def warnings_for(cause, seed, count=5000):
    """The warnings on one stream, and whether they name its cause."""
    streams, code, words = CAUSES[cause]
    warnings = streams(np.random.default_rng(seed), count).fed().estimate().warnings
    return warnings, any(w.code == code and words in w.message for w in warnings)
