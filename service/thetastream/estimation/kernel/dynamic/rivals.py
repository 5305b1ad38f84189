"""The delays that fit about as well as the estimate's, and the doubt that they add to it.

The curvature at the estimate knows nothing of another minimum, as a periodic input gives, and
overstates the information along a curved valley, as a slow input gives. So each search traces the
window's profile: its least loss at each delay. The profiles of full windows add up. With w the
likelihood of each delay, and δ the change in all parameters that goes with it, the doubt that
they add to the covariance is Σ w δδᵀ.
"""

import math

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.dynamic.covariance import Covariance, is_clear
from thetastream.estimation.kernel.dynamic.descent import (
    FINISHED,
    MOST_STEPS,
    NONE,
    Descent,
    descend,
    form_posterior,
)
from thetastream.estimation.kernel.dynamic.parameters import (
    DELAY,
    SLOTS,
    Parameters,
    dynamic_count,
    place_of,
    slot_count,
)
from thetastream.estimation.kernel.dynamic.prior import ringing_loss
from thetastream.estimation.kernel.dynamic.window import reach
from thetastream.estimation.kernel.elementary import exp
from thetastream.estimation.kernel.factor import copy
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, counter, scratch, stored
from thetastream.estimation.layout import Floats

#: A longer range of delays is scanned in strides.
_MOST_DELAYS = 48
#: So much more loss rules a delay out. One window counts for no more than this against any.
DECISIVE = 12.0
#: A delay with this much more loss than the best has under 1% of its likelihood, and is no rival.
_IMPLAUSIBLE = 4.6
#: The profile fades by this for each window added, or the fits' own small errors would in the end
#: add up to a preference between delays that are equally good.
_FADING = 31 / 32
#: The rivals add doubt when they give this many times the variance that the curvature does. Below
#: that they only repeat it. From the second number on, no interval about one value describes them.
_WIDER, _AMBIGUOUS = 1.5, 4.0
#: Nor does one if this share of the likelihood has the gain the other way round.
_REVERSED = 0.05
#: A valley this many points wide, as a standard deviation, is followed though it adds no doubt yet:
#: the estimate wanders along it, and quadratics taken at different places claim too much together.
_BROAD = 1.5


def profile_shape(definition: Definition) -> tuple[int, int]:
    return dynamic_count(definition), min(reach(definition), _MOST_DELAYS) + 1


class Rivals(Part, label="rivals"):
    #: For each dynamic input and delay: the loss above the best, summed over earlier full windows.
    earlier: Matrix = stored(profile_shape, low=0, high=1e6)
    #: The sample at which the last of those ended.
    summed_to: float = counter()
    #: For each dynamic input: its least and greatest plausible delay if ambiguous, else zeros.
    span: Matrix = stored(lambda d: (dynamic_count(d), 2), low=0, high=1e6)
    #: Whether some delay is so open that further windows should be searched.
    are_open: bool = stored(low=0, high=1)

    parameters: Parameters
    descent: Descent
    covariance: Covariance
    #: The window's own profile, and the values of all slots at each of its points.
    profile: Matrix = scratch(profile_shape)
    fits: Matrix = scratch(lambda d: (math.prod(profile_shape(d)), slot_count(d)))
    #: The factor by which correlated scores overstate a difference in loss.
    widening: float = scratch()
    origin: Vector = scratch(slot_count)
    weights: Vector = scratch(lambda d: profile_shape(d)[1])


@compiled
def scan_points(parameters: Parameters, i: int) -> tuple[int, float]:
    """How many of input i's delays are scanned, and how far apart they stand."""
    low, longest = parameters.low[SLOTS * i + DELAY], parameters.high[SLOTS * i + DELAY]
    stride = max(np.ceil(longest / _MOST_DELAYS), 1.0)
    return int(longest / stride) + 1 if low < longest else 0, stride


@compiled
def _nearest_point(parameters: Parameters, i: int, values: Floats) -> int:
    count, stride = scan_points(parameters, i)
    return max(min(int(values[SLOTS * i + DELAY] / stride + 0.5), count - 1), 0)


@compiled
def _least(losses: Floats) -> float:
    least = math.inf
    for loss in losses:
        least = min(least, loss)
    return least


@compiled
def begin_profiles(rivals: Rivals, widening: float) -> None:
    rivals.widening = widening
    for i in range(len(rivals.profile)):
        for point in range(rivals.profile.shape[1]):
            rivals.profile[i, point] = math.inf


@compiled
def forget_profiles(rivals: Rivals) -> None:
    for i in range(len(rivals.earlier)):
        for point in range(rivals.earlier.shape[1]):
            rivals.earlier[i, point] = 0.0


@compiled
def trace_valley(rivals: Rivals, i: int) -> None:
    """Descend from the present values, then follow input i's delay each way while it fits well."""
    parameters, values, slot = rivals.parameters, rivals.parameters.values, SLOTS * i + DELAY
    count, stride = scan_points(parameters, i)
    values[slot] = max(values[slot], parameters.earliest[i])
    if not count or not _improves_profile(rivals, i, NONE):
        return
    copy(values, rivals.origin, len(values))
    for direction in range(-1, 2, 2):
        copy(rivals.origin, values, len(values))
        point = _nearest_point(parameters, i, values) + direction
        while parameters.earliest[i] <= point * stride and point < count:
            values[slot], point = point * stride, point + direction
            if not _improves_profile(rivals, i, slot):
                break


@compiled
def _improves_profile(rivals: Rivals, i: int, held: int) -> bool:
    """Fit the window, and note the result. True if it is new, and not ruled out."""
    descent, values, profile = rivals.descent, rivals.parameters.values, rivals.profile[i]
    # The loose limits would count once for each window. That is right only for the one on ringing,
    # which has new noise to fit in each.
    loss = descend(descent, held, MOST_STEPS, 4 * FINISHED)
    loss = (loss - form_posterior(descent) + ringing_loss(rivals.parameters)) / rivals.widening
    point = _nearest_point(rivals.parameters, i, values)
    if not loss < profile[point] - 10 * FINISHED:
        return False
    profile[point] = loss
    copy(values, rivals.fits[i * len(profile) + point], len(values))
    return loss < _least(profile) + DECISIVE


@compiled
def _total(rivals: Rivals, i: int, point: int) -> float:
    """The loss at a delay over all searched windows, but for a constant."""
    window, memory = rivals.descent.errors.window, rivals.parameters.fit.memory
    kept = _FADING * exp((rivals.summed_to - window.end) / memory)
    excess = rivals.profile[i, point] - _least(rivals.profile[i])
    return float(kept * rivals.earlier[i, point] + (excess if excess < DECISIVE else DECISIVE))


@compiled
def preference(rivals: Rivals, values: Floats, other: Floats) -> float:
    """By how much loss all searched windows prefer the delays of `values` to those of `other`."""
    found = 0.0
    for i in range(len(rivals.profile)):
        found += _total(rivals, i, _nearest_point(rivals.parameters, i, other))
        found -= _total(rivals, i, _nearest_point(rivals.parameters, i, values))
    return found


@compiled
def note_doubt(rivals: Rivals) -> None:
    """Set the rivals against the estimate, whose covariance must have just been written."""
    doubt, window, weights = rivals.covariance.doubt, rivals.descent.errors.window, rivals.weights
    is_full, rivals.are_open = window.end - window.first >= window.length, False
    for j in range(len(doubt)):
        for k in range(len(doubt)):
            doubt[j, k] = 0.0
    for i in range(len(rivals.profile)):
        for point in range(len(weights)):
            weights[point] = _total(rivals, i, point)
        least, whole = _least(weights), 0.0
        for point in range(len(weights)):
            excess = weights[point] - least
            if is_full:
                rivals.earlier[i, point] = excess
            is_rival = excess < _IMPLAUSIBLE and rivals.profile[i, point] < math.inf
            weights[point] = exp(-excess) if is_rival else 0.0
            whole += weights[point]
        rivals.span[i, 0] = rivals.span[i, 1] = 0.0
        if whole:
            _add_rivals(rivals, i, whole)
    if is_full:
        rivals.summed_to = window.end


@compiled
def _add_rivals(rivals: Rivals, i: int, whole: float) -> None:
    parameters, covariance, weights = rivals.parameters, rivals.covariance, rivals.weights
    delay, gain = SLOTS * i + DELAY, parameters.theta + int(parameters.columns[i])
    own, stride = _nearest_point(parameters, i, parameters.values), scan_points(parameters, i)[1]
    fits = rivals.fits[i * len(weights) :]
    # The window's own chance error is common to its fits, and so drops out of their differences.
    centre = fits[own] if rivals.profile[i, own] < math.inf else parameters.values
    of_delay = of_gain = reversed_share = 0.0
    first = last = parameters.values[delay]
    for point in range(len(weights)):
        # The points on either side of the estimate stand for the estimate itself.
        if weights[point] and abs(point * stride - parameters.values[delay]) > stride:
            weights[point] /= whole
            of_delay += weights[point] * (fits[point, delay] - centre[delay]) ** 2
            of_gain += weights[point] * (fits[point, gain] - centre[gain]) ** 2
            reversed_share += weights[point] * (fits[point, gain] * parameters.values[gain] < 0)
            first, last = min(first, fits[point, delay]), max(last, fits[point, delay])
        else:
            weights[point] = 0.0
    ratio = max(
        of_delay / covariance.local[place_of(parameters, delay)],
        of_gain / covariance.local[place_of(parameters, gain)],
    )
    rivals.are_open = rivals.are_open or ratio > _WIDER or of_delay > (_BROAD * stride) ** 2
    if (ratio > _AMBIGUOUS or reversed_share > _REVERSED) and _has_effect(rivals, i):
        rivals.span[i, 0], rivals.span[i, 1], rivals.are_open = first, last, True
    if not ratio > _WIDER:
        return
    for point in range(len(weights)):
        for j in range(len(covariance.doubt) if weights[point] else 0):
            one = int(parameters.free[j])
            share = (1 - 1 / ratio) * weights[point] * (fits[point, one] - centre[one])
            for k in range(len(covariance.doubt)):
                other = int(parameters.free[k])
                covariance.doubt[j, k] += share * (fits[point, other] - centre[other])


@compiled
def _has_effect(rivals: Rivals, i: int) -> bool:
    """A gain may be far from known, and yet be there: then the window rules some delay out."""
    ruled_out, found = _least(rivals.profile[i]) + DECISIVE, is_clear(rivals.covariance, i)
    for loss in rivals.profile[i]:
        found |= ruled_out < loss < math.inf
    return found
