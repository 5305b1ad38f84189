"""A Kalman filter for what y − C is made of, which sees only its sign.

    y_k − C = b_k + w_k + Σ g_i x_{i,k} + h side_{k−1} + e_k

b is an offset that drifts, w is noise with the pole ρ, and e is white. x_i is input i, standardised
and passed through a delay and a lag. After each bit, the posterior is replaced by the Gaussian with
the same mean and covariance. A bit has no size, so the unit of y is that of its short-term noise.
"""

import math

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.control.samples import (
    INPUTS,
    SHIFT,
    SIDE,
    Samples,
    input_count,
    read,
)
from thetastream.estimation.kernel.elementary import exp, flush, log, mills
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, counter, scratch, stored

#: The state: b, w, each g, and h if the switch has a deadband.
OFFSET, WANDER, GAINS = range(3)
#: The tuning, as logarithms: var w against var e, the time constant of w, the variance of each
#: step of b, and the chance of a flipped bit. Then two numbers for each input.
SHARE, NOISE_TIME, DRIFT, FLIPS, SHAPES = range(5)
#: The delay in samples, and ln(1 + the mean lag).
DELAY, LAG = range(2)
SLOTS = 2
#: For each input: its mean, 1 over its spread, its correlation from one sample to the next, and
#: the gain from which the filter starts.
MEAN, PER_SPREAD, PERSISTENCE, FIRST_GAIN = range(4)

#: The noise that this many samples bring has a variance of 1.
_SHORT_TERM = 8
#: A gain starts with a doubt of its own size, and this much more.
_USUAL_GAIN = 2.0
#: The variance of a gain's change in one sample, relative to its square: 10% in 3,000 samples.
_GAIN_DRIFT = 3e-6
#: A load further than this many spreads from its mean is taken as that far.
FARTHEST = 12.0
#: A run of equal bits has a log loss above this once in a thousand runs, whatever the delay. Beyond
#: it the offset has jumped, and each further error adds up to so many times the variance of y.
SURPRISING, _WIDENING = 7.0, 5.0
#: No variance grows beyond this, so that a stuck output overflows nothing.
_WIDEST = 1e8
#: A switch that ends so long and surprising a run puts y at the threshold, whatever was expected.
LONG_RUN = 64
#: No number of a sound filter comes near this.
LARGEST = 1e100


def state_size(definition: Definition) -> int:
    return GAINS + input_count(definition) + (definition.output.hysteresis is not None)


def tuning_size(definition: Definition) -> int:
    return SHAPES + SLOTS * input_count(definition)


class Filter(Part, label="regulator"):
    tuning: Vector = stored(tuning_size, low=-1e3, high=1e3)
    inputs: Matrix = stored(lambda d: (input_count(d), 4), low=-LARGEST, high=LARGEST)
    #: The samples that have been filtered.
    done: int = counter()
    mean: Vector = stored(state_size)
    covariance: Matrix = stored(lambda d: (state_size(d), state_size(d)))
    #: What multiplies each entry of the state: 1, 1, each x, and the previous side.
    regressor: Vector = stored(state_size)
    #: The latest side, how long it has lasted, and the log loss of those bits.
    side: float = stored(low=-1, high=1)
    run: float = counter()
    surprise: float = stored(low=0)
    #: The log loss that the controlled input saved at the last tuning, with some of that before.
    trust: float = stored()
    #: Twice what it saved in the later half of those samples, which shows where trust is going.
    support: float = stored()

    samples: Samples
    #: What `unpack` makes of the tuning. `rates` is 1/(1 + the mean lag) for each input.
    pole: float = scratch()
    innovation: float = scratch()
    white: float = scratch()
    drift: float = scratch()
    flips: float = scratch()
    #: The standard deviation of w + e, which is the definition's unit of noise.
    sigma: float = scratch()
    rates: Vector = scratch(input_count)
    spare: Vector = scratch(state_size)


@compiled
def unpack(filter: Filter) -> None:
    tuning = filter.tuning
    filter.white = 1 / (1 + exp(tuning[SHARE]))
    filter.pole = exp(-exp(-tuning[NOISE_TIME]))
    variance = (1 - filter.white) / (1 - exp(-2 * _SHORT_TERM * exp(-tuning[NOISE_TIME])))
    filter.innovation = variance * (1 - filter.pole * filter.pole)
    filter.sigma = math.sqrt(variance + filter.white)
    filter.drift, filter.flips = exp(tuning[DRIFT]), exp(tuning[FLIPS])
    for i in range(len(filter.rates)):
        filter.rates[i] = exp(-tuning[SHAPES + SLOTS * i + LAG])


@compiled
def restart(filter: Filter, first: int, doubt: float) -> None:
    """Know only the tuning before sample `first`, and the controlled gain to within the share
    `doubt` of itself, unless that is 0.
    """
    unpack(filter)
    covariance, offset = filter.covariance, 1.0
    for i in range(len(covariance)):
        filter.mean[i], filter.regressor[i] = 0.0, 1.0 * (i < GAINS)
        for j in range(len(covariance)):
            covariance[i, j] = 1.0 * (i == j)
    for i in range(len(filter.rates)):
        filter.mean[GAINS + i] = gain = filter.inputs[i, FIRST_GAIN]
        covariance[GAINS + i, GAINS + i] = _USUAL_GAIN * _USUAL_GAIN + gain * gain
        if doubt and i == filter.samples.controlled:
            covariance[GAINS + i, GAINS + i] = (doubt * gain) ** 2
        filter.regressor[GAINS + i] = standard(filter, i, first)
        offset += covariance[GAINS + i, GAINS + i]
    covariance[OFFSET, OFFSET] = offset
    covariance[WANDER, WANDER] = filter.innovation / (1 - filter.pole * filter.pole)
    filter.side = filter.run = filter.surprise = 0.0
    filter.done = first


@inlined
def standard(filter: Filter, i: int, k: int) -> float:
    """Input i of sample k, in spreads from its mean."""
    value = read(filter.samples, max(k, 0), INPUTS + i)
    size = (value - filter.inputs[i, MEAN]) * filter.inputs[i, PER_SPREAD]
    return float(size if i == filter.samples.controlled else min(max(size, -FARTHEST), FARTHEST))


@compiled
def run_to(filter: Filter, end: int) -> float:
    """Filter the samples up to `end`. Returns the log loss of their bits."""
    regressor, loss = filter.regressor, 0.0
    for k in range(filter.done, end):
        for i in range(len(filter.rates)):
            delay = filter.tuning[SHAPES + SLOTS * i + DELAY]
            newer = standard(filter, i, k - int(delay))
            drive = newer + (delay - int(delay)) * (standard(filter, i, k - int(delay) - 1) - newer)
            regressor[GAINS + i] += filter.rates[i] * (drive - regressor[GAINS + i])
        side = read(filter.samples, k, SIDE)
        _pass_time(filter)
        if side:
            loss += _observe(filter, side, read(filter.samples, k, SHIFT) * filter.sigma)
        if len(regressor) > GAINS + len(filter.rates):
            regressor[len(regressor) - 1] = side
    filter.done = end
    return loss


@inlined
def _pass_time(filter: Filter) -> None:
    mean, covariance, pole = filter.mean, filter.covariance, filter.pole
    mean[WANDER] = flush(pole * mean[WANDER])
    for j in range(np.uint64(len(mean))):
        covariance[WANDER, j] = flush(pole * covariance[WANDER, j])
        covariance[j, WANDER] = flush(pole * covariance[j, WANDER])
    covariance[WANDER, WANDER] += filter.innovation
    covariance[OFFSET, OFFSET] += filter.drift
    for j in range(GAINS, GAINS + len(filter.rates)):
        covariance[j, j] += min(_GAIN_DRIFT * mean[j] * mean[j], _WIDEST)


@inlined
def _observe(filter: Filter, side: float, shift: float) -> float:
    """Update by one bit, and return its log loss."""
    mean, covariance, x, spread = filter.mean, filter.covariance, filter.regressor, filter.spare
    size, y, variance = np.uint64(len(mean)), shift, filter.white
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += covariance[i, j] * x[j]
        spread[i], y, variance = total, y + mean[i] * x[i], variance + total * x[i]
    per_deviation = 1 / math.sqrt(max(variance, filter.white))
    t = min(max(side * y * per_deviation, -30.0), 30.0)
    density = exp(-t * t / 2) * (1 / math.sqrt(2 * math.pi))
    beyond = density * mills(abs(t))
    p = filter.flips + (1 - 2 * filter.flips) * (1 - beyond if t > 0 else beyond)
    # With λ = d ln p/dt, y moves by λ deviations, and its variance shrinks by the share λ(λ + t).
    score = (1 - 2 * filter.flips) * density / p
    move = side * score * per_deviation
    shrink = max(score * (score + t), 0.0) * per_deviation * per_deviation
    if side != filter.side:
        if filter.run >= LONG_RUN and filter.surprise > SURPRISING:
            jump = min(_WIDENING * y * y, _WIDEST)
            covariance[OFFSET, OFFSET] += jump
            spread[OFFSET] += jump
            shrink = 1 / (max(variance, 0.0) + jump + filter.sigma * filter.sigma)
            move = -y * shrink
        filter.side, filter.run, filter.surprise = side, 0.0, 0.0
    for i in range(size):
        mean[i] += move * spread[i]
        for j in range(size):
            covariance[i, j] -= shrink * (spread[i] * spread[j])
    loss = max(-log(p), 0.0)
    if filter.surprise > SURPRISING and 0 < variance < _WIDEST:
        ramp = min(2 * (filter.surprise / SURPRISING - 1), 1.0)
        covariance[OFFSET, OFFSET] += _WIDENING * ramp * (1 - p) * variance
    filter.run, filter.surprise = filter.run + 1, filter.surprise + loss
    return loss
