"""Now and then, tunes the filter to the loss that it has on the latest samples.

Only those count, so a fault is forgotten once its samples have gone. The moments follow from the
number of samples alone, so batching changes nothing.
"""

import math
from collections.abc import Iterator

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.control.filter import (
    DELAY,
    FARTHEST,
    FIRST_GAIN,
    FLIPS,
    GAINS,
    LAG,
    LARGEST,
    LONG_RUN,
    MEAN,
    NOISE_TIME,
    PER_SPREAD,
    PERSISTENCE,
    SHAPES,
    SHARE,
    SLOTS,
    Filter,
    restart,
    run_to,
    standard,
    tuning_size,
)
from thetastream.estimation.kernel.control.samples import (
    CAPACITY,
    INPUTS,
    SIDE,
    longest_delays,
    read,
)
from thetastream.estimation.kernel.elementary import binary_exponent, exp, log
from thetastream.estimation.kernel.factor import copy
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, constant, scratch
from thetastream.estimation.layout import Floats

#: The first tuning has this many samples. There are then four in each doubling, until they stand
#: this far apart; or this far, while the controlled input shows no effect.
_FIRST_TUNING, _SPACING, _SPACING_IN_DOUBT = 32, 512, 128
#: Where no flips are declared, this many are allowed for, so that one wild bit moves nothing.
_FEW_FLIPS = 0.001
#: The lag, as ln(1 + samples), at which the search starts, and its prior standard deviation.
_USUAL_LAG, _LAG_SPREAD = 1.5, 1.5
#: A search from nothing also starts from these.
_OTHER_LAGS = (0.0, 3.0, 4.5)
#: The controlled input has an effect once it saves this much log loss. Chance saves about 3.
TRUSTED = 8.0
#: With this much, a long run of equal bits is put down to the sensor or the plant, not the model.
PROVEN = 40.0
#: This share of earlier trust is carried over, so that a larger probe has time to restore it.
_CARRIED = 0.6
#: Shares and time constants (see filter.py) of noises that might explain the bits without it.
_OTHER_NOISES = ((5.0, 5.0), (5.0, 2.0), (0.0, 5.0), (-3.0, 5.0))
#: Each delay of a scan is this many times the one before, and one sample more.
_DELAY_GROWTH = 1.25
#: A remembered response is given up only for one whose loss is this much less.
_DECISIVE = 8.0
#: A remembered gain is known to within this share of itself, and is kept to within the second.
_REMEMBERED_GAIN, _KEPT_GAIN = 0.4, 0.01
#: A smaller fall in the loss is not worth another step.
_WORTHWHILE = 0.05
#: An input's persistence is measured over this many samples, which its own noise hardly affects.
_PERSISTENCE_LAG = 8
#: The gains are tried this many times larger.
_SHARPER = 4.0
#: No start is further from zero, so that a switch without noise overflows nothing.
_LARGEST_GAIN = 1e4


def _bounds(definition: Definition) -> Floats:
    """The start, the least and the greatest value of each number of the tuning."""
    flips = definition.noise.flips
    given = math.log(max(flips if isinstance(flips, float) else 0.0, _FEW_FLIPS))
    bounds = [(1.0, -7.0, 7.0), (3.0, -1.0, 8.0), (-10.0, -14.0, -2.0)]
    bounds.append((-4.5, given, -1.5) if flips == "estimate" else (given, given, given))
    for longest in longest_delays(definition):
        bounds += [(0.0, 0.0, longest), (_USUAL_LAG, 0.0, 7.0)]
    return np.array(bounds).T


def _steps(definition: Definition) -> Floats:
    """The steps that the search tries, one in each row."""
    count = len(definition.named_inputs)
    # A longer delay with a shorter lag predicts nearly the same, so that step is among them.
    own = np.array([[1.0, 0.0], [0.0, 0.4], [1.0, -0.12]])
    # Cancelling a load makes the inputs move together, and so their shapes must too.
    shapes = np.kron(np.vstack([np.eye(count), np.ones((int(count > 1), count))]), own)
    noise = np.diag([1.5, 0.7, 2.5, 1.0])[: FLIPS + (definition.noise.flips == "estimate")]
    return np.block(
        [[np.zeros((len(shapes), SHAPES)), shapes], [noise, np.zeros((len(noise), SLOTS * count))]]
    )


class Tuner(Part, label="regulator"):
    filter: Filter
    bounds: Matrix = constant(_bounds)
    steps: Matrix = constant(_steps)
    #: The samples that a tuning goes through. The rest of the table is for the delays.
    span: int = constant(lambda d: CAPACITY - max(longest_delays(d)) - 2)
    #: 0 for the output itself, which may stand among the inputs but is no cause of itself.
    is_cause: Vector = constant(
        lambda d: [signal.name != d.output.name for signal in d.named_inputs]
    )
    best: Vector = scratch(tuning_size)
    least: float = scratch()
    #: The first sample of this tuning.
    first: int = scratch()
    #: If samples have gone that bore out a tuning: the doubt of its gain (else 0), and that tuning.
    doubt: float = scratch()
    remembered: Vector = scratch(tuning_size)
    #: Of the latest pass, the loss in its later half.
    later_loss: float = scratch()

    def begin(self) -> None:
        self.filter.tuning[:] = self.bounds[0]

    def faults(self) -> Iterator[str]:
        filter, end = self.filter, self.filter.samples.end
        if ((filter.tuning < self.bounds[1]) | (filter.tuning > self.bounds[2])).any():
            yield "tuning"
        if filter.done != (end if end >= _FIRST_TUNING else 0):
            yield "done"


@inlined
def follow(tuner: Tuner) -> None:
    """Filter the latest sample, or tune if that is due."""
    end = tuner.filter.samples.end
    if end < _FIRST_TUNING or end == tuner.filter.done:
        return
    spacing = _SPACING if tuner.filter.trust >= TRUSTED else _SPACING_IN_DOUBT
    if end % min(1 << (binary_exponent(end) - 2), spacing):
        run_to(tuner.filter, end)
    else:
        _tune(tuner)
    if not _is_finite(tuner.filter):
        # Rounding errors have taken over. The next tuning starts from nothing.
        tuner.filter.trust = tuner.filter.support = 0.0
        for i in range(len(tuner.filter.rates)):
            tuner.filter.inputs[i, FIRST_GAIN] = 0.0
        restart(tuner.filter, end - 1, 0.0)
        tuner.filter.done = end


@inlined
def _is_finite(filter: Filter) -> bool:
    size = abs(filter.trust) + abs(filter.support) + filter.surprise
    for i in range(len(filter.mean)):
        size += abs(filter.mean[i]) + abs(filter.covariance[i, i])
    return size < LARGEST


@compiled
def _first(tuner: Tuner) -> int:
    """The oldest sample, or a later one. A fault whose start has gone would pass for no gain."""
    samples = tuner.filter.samples
    first = oldest = samples.end - tuner.span
    if oldest <= 0:
        return 0
    side, run = 0.0, 0
    for k in range(oldest, oldest + tuner.span // 2):
        if k > first + 4 * LONG_RUN:
            break
        side, run = read(samples, k, SIDE), run + 1 if read(samples, k, SIDE) == side else 1
        if run >= LONG_RUN:
            first = k + LONG_RUN
    return first


@compiled
def _tune(tuner: Tuner) -> None:
    filter, tuner.first = tuner.filter, _first(tuner)
    for i in range(len(filter.rates)):
        _standardise(tuner, i)
    if filter.trust < TRUSTED:
        # What was found so far may be chance, and would only hold the search back.
        copy(tuner.bounds[0], filter.tuning, len(tuner.best))
        for i in range(len(filter.rates)):
            filter.inputs[i, FIRST_GAIN] = 0.0
    copy(filter.tuning, tuner.best, len(tuner.best))
    copy(filter.tuning, tuner.remembered, len(tuner.best))
    tuner.doubt = _REMEMBERED_GAIN if filter.trust >= TRUSTED and tuner.first else 0.0
    tuner.least = math.inf
    _try(tuner)
    for i in range(len(filter.rates)):
        for lag in _OTHER_LAGS:
            if filter.trust < TRUSTED:
                filter.tuning[SHAPES + SLOTS * i + LAG] = lag
                _try(tuner)
        if filter.inputs[i, PER_SPREAD]:
            _scan_delays(tuner, SHAPES + SLOTS * i)
    _raise_gains(tuner)
    for halvings in range(2):
        for row in range(len(tuner.steps)):
            if not _descend(tuner, tuner.steps[row], 1 / (1 + halvings)):
                _descend(tuner, tuner.steps[row], -1 / (1 + halvings))
    without, later_without = _losses_without_input(tuner)
    copy(tuner.best, filter.tuning, len(tuner.best))
    earlier = min(filter.trust, PROVEN) if filter.trust >= TRUSTED else 0.0
    saved = without - _loss(tuner)
    filter.trust, filter.support = (
        saved + _CARRIED * earlier,
        2 * (later_without - tuner.later_loss),
    )
    if tuner.doubt and saved < TRUSTED:
        # These samples prove nothing, so go on with what the earlier ones did.
        copy(tuner.remembered, filter.tuning, len(tuner.best))
        tuner.doubt = _KEPT_GAIN
        _loss(tuner)


@compiled
def _losses_without_input(tuner: Tuner) -> tuple[float, float]:
    """The least if the controlled input had no effect: of all samples, and of the later half."""
    filter = tuner.filter
    known = filter.inputs[filter.samples.controlled]
    per_spread, known[PER_SPREAD] = known[PER_SPREAD], 0.0
    least, later = _loss(tuner), tuner.later_loss
    for share, time in _OTHER_NOISES:
        filter.tuning[SHARE], filter.tuning[NOISE_TIME] = share, time
        least, later = min(least, _loss(tuner)), min(later, tuner.later_loss)
    known[PER_SPREAD] = per_spread
    return least, later


@compiled
def _loss(tuner: Tuner) -> float:
    """Filter the samples afresh. The loss includes that of a prior on each input's response."""
    filter, first, end = tuner.filter, tuner.first, tuner.filter.samples.end
    restart(filter, first, tuner.doubt)
    loss = run_to(filter, (first + end) // 2)
    tuner.later_loss = run_to(filter, end)
    tuning, old = filter.tuning, tuner.remembered
    for at in range(SHAPES, len(tuning), SLOTS):
        loss += ((tuning[at + LAG] - _USUAL_LAG) / _LAG_SPREAD) ** 2 / 2
        if tuner.doubt:
            change = (tuning[at + DELAY] - old[at + DELAY]) ** 2 / 4
            loss += min(change + (tuning[at + LAG] - old[at + LAG]) ** 2, _DECISIVE)
    return loss + tuner.later_loss


@compiled
def _scan_delays(tuner: Tuner, at: int) -> None:
    """The loss has local minima in the delay, so try its whole range, at one response time."""
    tuning, delay = tuner.filter.tuning, 0.0
    response_time = tuner.best[at + DELAY] + exp(tuner.best[at + LAG])
    while delay <= tuner.bounds[2, at + DELAY]:
        lag = max(log(response_time - delay), _USUAL_LAG)
        tuning[at + DELAY], tuning[at + LAG] = delay, min(lag, tuner.bounds[2, at + LAG])
        _try(tuner)
        delay = np.floor(_DELAY_GROWTH * delay) + 1


@compiled
def _raise_gains(tuner: Tuner) -> None:
    """The filter is slow to learn that a switch is far sharper than it started out to believe."""
    inputs = tuner.filter.inputs
    while True:
        largest = 0.0
        for i in range(len(inputs)):
            inputs[i, FIRST_GAIN] *= _SHARPER
            largest = max(largest, abs(inputs[i, FIRST_GAIN]))
        if not (0 < largest < _LARGEST_GAIN and _try(tuner)):
            break
    for i in range(len(inputs)):
        inputs[i, FIRST_GAIN] /= _SHARPER


@compiled
def _descend(tuner: Tuner, step: Floats, share: float) -> bool:
    """Take a share of one step for as long as the loss falls. True if it fell at all."""
    best, bounds, least = tuner.best, tuner.bounds, tuner.least
    while True:
        has_moved = False
        for j in range(len(best)):
            value = min(max(best[j] + share * step[j], bounds[1, j]), bounds[2, j])
            tuner.filter.tuning[j], has_moved = value, has_moved or value != best[j]
        if not (has_moved and _try(tuner)):
            return tuner.least < least


@compiled
def _try(tuner: Tuner) -> bool:
    """Keep the filter's tuning if it is the best so far, and else go back to that."""
    filter, loss = tuner.filter, _loss(tuner)
    if loss < tuner.least - _WORTHWHILE:
        tuner.least = loss
        copy(filter.tuning, tuner.best, len(tuner.best))
        return True
    copy(tuner.best, filter.tuning, len(tuner.best))
    return False


@compiled
def _standardise(tuner: Tuner, i: int) -> None:
    """Measure an input's mean and spread without its wild values, and then its persistence."""
    filter, first, end = tuner.filter, tuner.first, tuner.filter.samples.end
    mean, spread = read(filter.samples, end - 1, INPUTS + i), math.inf
    for _ in range(4):
        count = total = squares = 0.0
        for k in range(first, end):
            deviation = read(filter.samples, k, INPUTS + i) - mean
            if abs(deviation) <= FARTHEST * spread:
                count, total, squares = count + 1, total + deviation, squares + deviation**2
        mean += total / count
        spread = math.sqrt(max(squares / count - (total / count) ** 2, 0.0))
        if not spread:
            break
    known = filter.inputs[i]
    gain = filter.mean[GAINS + i] * known[PER_SPREAD] * spread
    has_effect = spread > 1e-12 * abs(mean) + 1e-90 and tuner.is_cause[i]
    known[MEAN], known[PER_SPREAD] = mean, 1 / spread if has_effect else 0.0
    known[FIRST_GAIN] = min(max(gain, -_LARGEST_GAIN), _LARGEST_GAIN)
    changes = 0.0
    for k in range(first + _PERSISTENCE_LAG, end):
        changes += (standard(filter, i, k) - standard(filter, i, k - _PERSISTENCE_LAG)) ** 2
    correlation = 1 - changes / (2 * (end - first - _PERSISTENCE_LAG))
    known[PERSISTENCE] = exp(log(correlation) / _PERSISTENCE_LAG)
