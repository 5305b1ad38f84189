"""A dynamic input's response, from the kernel's parameters (see kernel/dynamic/parameters.py)."""

import math

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.layout import Floats

#: A response has settled after this many of its slowest time constants: to 0.25%.
_SETTLED = 6


def time_constant(lag: float) -> float:
    """Of the first-order response with this mean lag."""
    return 1 / math.log1p(1 / lag) if lag > 0 else 0.0


def continuous_delay(delay: float, lag: float) -> float:
    """The delay of the continuous first-order plant that shares two inputs as `delay` does."""
    whole, pole = math.floor(delay), lag / (1 + lag)
    return whole + 1 - math.log(pole + (delay - whole) * (1 - pole)) / math.log(pole)


def interpolated_delay(delay: float, lag: float) -> float:
    """The inverse of `continuous_delay`."""
    whole, pole = math.floor(delay), lag / (1 + lag)
    return whole + float(pole ** (1 - (delay - whole)) - pole) * (1 + lag)


def settling_time(lag: float, inertia: float, delay: float) -> float:
    return delay + 2 + _SETTLED * max(lag, 2 * inertia / (1 + lag))


def unit_step(lag: float, inertia: float, delay: float, samples: NDArray[np.int64]) -> Floats:
    """The response at these samples to a step from 0 to 1 at sample 0."""
    whole = math.floor(delay)
    newer, older = (_undelayed(lag, inertia, samples - whole - back) for back in (0, 1))
    return newer + (delay - whole) * (older - newer)


def _undelayed(lag: float, inertia: float, samples: NDArray[np.int64]) -> Floats:
    """(1 − x, −∇x) is multiplied by one matrix at each sample, here by repeated squaring."""
    power = np.array([[lag + inertia, inertia], [-1.0, inertia]]) / (1 + lag + inertia)
    left, steps = np.tile([1.0, 0.0], (len(samples), 1)), np.maximum(samples + 1, 0)
    while steps.any():
        left = np.where(steps[:, None] % 2, left @ power.T, left)
        power, steps = power @ power, steps // 2
    reached: Floats = 1 - left[:, 0]
    return reached
