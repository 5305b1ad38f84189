"""Loose limits on every parameter, in the inputs' own sizes. A few samples outweigh each."""

import math

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.dynamic.parameters import (
    CORRELATION,
    INERTIA,
    LAG,
    SLOTS,
    START,
    USUAL_LAG,
    Parameters,
    free_count,
    place_of,
)
from thetastream.estimation.kernel.elementary import log
from thetastream.estimation.kernel.factor import absorb_one, absorb_row
from thetastream.estimation.kernel.fit import extended
from thetastream.estimation.kernel.parts import Part, Vector, counter, scratch, stored
from thetastream.estimation.kernel.uncertainty import LEAST_INFORMATION
from thetastream.estimation.layout import Floats

#: The effect of an input's spread, and the mean margin, are Cauchy with this scale in noise units.
#: Its tail is so heavy that a sharp switch is hardly drawn in.
_USUAL_EFFECT = 5.0
#: A constant regressor is held as if it varied by this share, which parts it from another constant.
_LEAST_SPREAD = 1e-5
#: The standard deviation of ln(1 + M). That of ln(1 + K) is twice this, as K goes with M².
_LAG_SPREAD = 3.0
#: An almost undamped response can fit the noise at any one frequency, and the best of all those
#: gains about 10 in loss. So a damping ratio under the first number is held back, with the second
#: as the standard deviation of its logarithm. One of 0.03 then costs that much.
_LIGHT_DAMPING, _DAMPING_SPREAD = 0.2, 0.42
#: The first response lies within about this many spreads of its input's mean.
_START_SPREAD = 3.0
#: So many flips are counted before any is seen, or a rate of 0 would be infinitely sure.
_IMAGINED_FLIPS = 0.5


class LoosePrior(Part, label="limits"):
    #: The number, mean and variance of the raw regressors so far.
    count: float = counter()
    mean: Vector = stored(extended, low=-1e60, high=1e60)
    variance: Vector = stored(extended, low=0, high=1e120)
    #: The information that these limits last gave each free parameter.
    information: Vector = stored(free_count, low=0)

    parameters: Parameters
    spare: Vector = scratch(lambda d: free_count(d) + 1)


@inlined
def note_regressor(limits: LoosePrior, phi: Floats) -> None:
    limits.count += 1
    share = 1 / limits.count
    for j in range(len(limits.mean)):
        deviation = phi[j] - limits.mean[j]
        limits.mean[j] += share * deviation
        limits.variance[j] = (1 - share) * (limits.variance[j] + share * deviation * deviation)


@compiled
def add_limits(limits: LoosePrior, factor: Floats) -> float:
    """Add their quadratic at the present parameters to a factor, and return their loss."""
    parameters, row, loss = limits.parameters, limits.spare, 0.0
    fit, count = parameters.fit, len(parameters.free)
    for j in range(count):
        slot = int(parameters.free[j])
        is_extra = slot < parameters.theta
        own, centre, weight = _on_extra(limits, slot) if is_extra else _on_theta(limits, slot)
        limits.information[j] = weight = min(max(weight, LEAST_INFORMATION), 1e200)
        absorb_one(factor, row, j, centre, weight)
        loss += own
    for at in range(0, parameters.noise, SLOTS):
        _limit_ringing(limits, factor, at)
    for j in range(count + 1):
        row[j] = 0.0
    margin = 0.0
    for j in range(fit.m):
        row[count - fit.m + j] = x = limits.mean[j] / fit.law.unit
        margin += x * parameters.values[parameters.theta + j]
    if fit.m == fit.n:
        row[count] = -limits.mean[fit.n] / fit.law.unit
    margin -= row[count]
    square = _USUAL_EFFECT * _USUAL_EFFECT + margin * margin
    absorb_row(factor, row, 1 / square)
    return loss + log(square) / 2 + ringing_loss(parameters)


@compiled
def ringing_loss(parameters: Parameters) -> float:
    loss = 0.0
    for at in range(0, parameters.noise, SLOTS):
        size = _ringing(parameters, at) / _DAMPING_SPREAD
        loss += size * size / 2
    return loss


@compiled
def _ringing(parameters: Parameters, at: int) -> float:
    """How far the damping ratio, about (1 + M)/(2√K), is under the light one in its logarithm."""
    lag, inertia = parameters.values[at + LAG], parameters.values[at + INERTIA]
    return log(max(2 * _LIGHT_DAMPING * math.sqrt(inertia) / (1 + lag), 1.0))


@compiled
def _limit_ringing(limits: LoosePrior, factor: Floats, at: int) -> None:
    parameters, row = limits.parameters, limits.spare
    ringing = _ringing(parameters, at)
    if ringing > 0:
        for j in range(len(row)):
            row[j] = 0.0
        lag, inertia = parameters.values[at + LAG], parameters.values[at + INERTIA]
        row[place_of(parameters, at + LAG)] = -1 / (1 + lag)
        row[place_of(parameters, at + INERTIA)] = 1 / (2 * inertia)
        row[len(row) - 1] = 1 / 2 - lag / (1 + lag) - ringing
        absorb_row(factor, row, 1 / (_DAMPING_SPREAD * _DAMPING_SPREAD))


@compiled
def _on_theta(limits: LoosePrior, slot: int) -> tuple[float, float, float]:
    """The loss, and the centre and weight of a quadratic with the same slope."""
    parameters, fit = limits.parameters, limits.parameters.fit
    j = slot - parameters.theta
    if j == fit.n:
        return 0.0, parameters.values[slot], 0.0
    size = _spread(limits, j) / fit.law.unit
    effect = size * (parameters.values[slot] - fit.start[j])
    square = _USUAL_EFFECT * _USUAL_EFFECT + effect * effect
    return log(square) / 2, fit.start[j], size * size / square


@compiled
def _on_extra(limits: LoosePrior, slot: int) -> tuple[float, float, float]:
    parameters = limits.parameters
    value, kind = parameters.values[slot], slot % SLOTS
    if slot == parameters.noise + CORRELATION:
        return value * value / 2, 0.0, 1.0
    if slot > parameters.noise:
        return -_IMAGINED_FLIPS * log(value), 2 * value, _IMAGINED_FLIPS / (value * value)
    if LAG <= kind <= INERTIA:
        spread = _LAG_SPREAD if kind == LAG else 2 * _LAG_SPREAD
        miss, size = log((1 + value) / (1 + USUAL_LAG)), (1 + value) * spread
        return miss * miss / (2 * spread * spread), value - (1 + value) * miss, 1 / (size * size)
    if kind == START:
        column = int(parameters.columns[slot // SLOTS])
        centre, spread = limits.mean[column], _START_SPREAD * _spread(limits, column) + 1e-60
    else:
        centre, spread = parameters.high[slot] / 2, max(parameters.high[slot], 1.0)
    miss = (value - centre) / spread
    return miss * miss / 2, centre, 1 / (spread * spread)


@inlined
def _spread(limits: LoosePrior, j: int) -> float:
    variance = limits.variance[j]
    return math.sqrt(variance) if variance else _LEAST_SPREAD * abs(float(limits.mean[j]))
