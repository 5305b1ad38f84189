"""Running figures on the inputs, the outputs and the residuals. Warnings are read from them."""

import math
from typing import NamedTuple

import numpy as np

from thetastream.estimation.kernel.compiler import Record, compiled, inlined
from thetastream.estimation.layout import Floats

_DRIFT_FADE = 1 - 1 / 500
_CORRELATION_FADE = 1 - 1 / 2000
#: One prediction costs no more than a probability of 1e-15 would.
_WORST_LOSS = 34.5


class Monitors(NamedTuple):
    mean: Floats
    block: Floats
    previous_block: Floats
    drift: Floats
    deviation: Floats  # scratch space


class Forecast(NamedTuple):
    """How a step rule's prediction fared."""

    loss: float
    residual: float  # s less its predicted mean
    variance: float  # the predicted variance of s


@inlined
def watch_inputs(spec: Record, tally: Record, monitors: Monitors, phi: Floats) -> None:
    """Welford's update of the block's mean and scatter."""
    m, block, deviation = len(phi), monitors.block, monitors.deviation
    filled = in_block(spec, tally.count)
    if filled == 1:
        _turn_block(tally, monitors)
    share, overall_share, square = 1 / filled, 1 / tally.count, 0.0
    for i in range(m):
        deviation[i] = phi[i] - block[m, i]
        block[m, i] += share * deviation[i]
        monitors.mean[i] += overall_share * (phi[i] - monitors.mean[i])
        square += phi[i] * phi[i]
    for i in range(m):  # The whole square is quicker than a triangle, whose rows differ in length.
        scaled = (1 - share) * deviation[i]
        for j in range(m):
            block[i, j] += scaled * deviation[j]
    tally.bound = max(tally.bound, square)


@inlined
def in_block(spec: Record, count: float) -> float:
    """How many of `count` observations lie in the current block."""
    return float(count - spec.block_length * np.floor((count - 1) / spec.block_length))


@compiled
def _turn_block(tally: Record, monitors: Monitors) -> None:
    for i in range(monitors.block.shape[0]):
        for j in range(monitors.block.shape[1]):
            monitors.previous_block[i, j], monitors.block[i, j] = monitors.block[i, j], 0.0
    tally.previous_bound, tally.bound = tally.bound, 0.0


@compiled
def recent_scatter(spec: Record, count: float, monitors: Monitors, moments: Floats) -> None:
    """Write the regressor's recent covariance (m × m), with its mean as a last column."""
    m, new, old = spec.m, monitors.block, monitors.previous_block
    filled = in_block(spec, count)
    total = filled + (spec.block_length if count > spec.block_length else 0)
    share = filled / total
    for i in range(m):
        moments[i, m] = new[m, i] + (1 - share) * (old[m, i] - new[m, i])
        for j in range(i, m):
            between = share * (1 - share) * (new[m, i] - old[m, i]) * (new[m, j] - old[m, j])
            moments[i, j] = moments[j, i] = (new[i, j] + old[i, j]) / total + between


@inlined
def watch_output(spec: Record, tally: Record, s: float, forecast: Forecast) -> None:
    share = 1 / min(tally.count, spec.memory)
    tally.log_loss += share * (min(forecast.loss, _WORST_LOSS) - tally.log_loss)
    level = s / spec.levels
    tally.ones += level
    tally.recent_ones = _settle(
        tally.recent_ones + max(share, 1 - _DRIFT_FADE) * (level - tally.recent_ones)
    )
    same = 1.0 if s == tally.last_s else 0.0
    tally.run = same * tally.run + 1
    tally.run_surprise = same * tally.run_surprise + abs(forecast.residual)
    tally.last_s = s


@inlined
def watch_residual(tally: Record, monitors: Monitors, phi: Floats, forecast: Forecast) -> None:
    """Sums that stay near zero while the model holds, with their variances.

    Each variance is half predicted and half observed, so that one rare outcome is no alarm.
    """
    _, residual, variance = forecast
    m, drift = len(phi), monitors.drift
    for j in range(m):
        # Only the side of the mean counts, so that neither units nor outliers matter.
        signed = math.copysign(1.0, phi[j] - monitors.block[m, j]) * residual
        drift[j] = _settle(_DRIFT_FADE * drift[j] + signed)
    drift[m] = _settle(_DRIFT_FADE * drift[m] + residual)
    square, product = residual * residual, residual * tally.last_residual
    tally.drift_variance = _settle(
        _DRIFT_FADE * _DRIFT_FADE * tally.drift_variance + (variance + square) / 2
    )
    tally.residual_squares = _settle(_CORRELATION_FADE * tally.residual_squares + square)
    tally.residual_products = _settle(_CORRELATION_FADE * tally.residual_products + product)
    tally.product_variance = _settle(
        _CORRELATION_FADE * _CORRELATION_FADE * tally.product_variance
        + (variance * tally.last_variance + product * product) / 2
    )
    tally.last_residual, tally.last_variance = residual, variance


@inlined
def _settle(value: float) -> float:
    """Let a fading sum reach zero, short of the slow subnormal numbers."""
    return value if abs(value) > 1e-100 else 0.0
