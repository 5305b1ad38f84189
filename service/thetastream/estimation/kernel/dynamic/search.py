"""The likelihood has local minima in the delay, and in the frequency of a plant that rings.

So now and then the window alone is fitted from every whole delay and from several shapes, and the
best of those is set against the present estimate.
"""

import math

import numpy as np

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.dynamic.correlated import space_grid
from thetastream.estimation.kernel.dynamic.covariance import Covariance, is_clear, write_covariance
from thetastream.estimation.kernel.dynamic.descent import (
    FINISHED,
    MOST_STEPS,
    NONE,
    SHAPES,
    Descent,
    descend,
)
from thetastream.estimation.kernel.dynamic.errors import Errors, copy_matrix
from thetastream.estimation.kernel.dynamic.parameters import (
    DELAY,
    INERTIA,
    LAG,
    SLOTS,
    START,
    Parameters,
    slot_count,
)
from thetastream.estimation.kernel.dynamic.reaction import ReactionTest, reacts
from thetastream.estimation.kernel.dynamic.rivals import (
    DECISIVE,
    Rivals,
    begin_profiles,
    forget_profiles,
    note_doubt,
    preference,
    profile_shape,
    scan_points,
    trace_valley,
)
from thetastream.estimation.kernel.factor import copy
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, scratch

#: A trial needs only to show whether its start is a good one.
_TRIED, _TRIAL_STEPS = 0.2, 5
#: The mean lags to start from. A second-order plant also starts ringing, with each as 1/ω.
_LAGS = (1.5, 6.0, 24.0, 96.0)
#: Chance lets the profiles prefer another delay to the true one by this much loss once in 2,000. It
#: is less than one window can add, so a summary from a poor input yields to the first good input.
_PREFERRED = 6.0


class MinimumSearch(Part):
    parameters: Parameters
    errors: Errors
    descent: Descent
    covariance: Covariance
    reaction: ReactionTest
    rivals: Rivals
    incumbent: Vector = scratch(slot_count)
    best: Vector = scratch(slot_count)
    least: float = scratch()
    #: For each dynamic input, the loss that its scan found at each delay.
    scans: Matrix = scratch(profile_shape)


@compiled
def refit(search: MinimumSearch) -> float:
    """Fit all samples exactly, from the present values."""
    search.errors.roughly = False
    space_grid(search.errors.grid)
    return descend(search.descent, NONE, MOST_STEPS, FINISHED)


@compiled
def search_minima(search: MinimumSearch) -> float:
    """Refit, having looked for a better minimum than the present one."""
    errors, values, count = search.errors, search.parameters.values, len(search.best)
    present = refit(search)
    copy(values, search.incumbent, count)
    errors.alone = errors.window.first > 0
    if errors.alone:
        present = refit(search)
    errors.roughly, search.least = True, math.inf
    parameters, inputs = search.parameters, len(search.parameters.columns)
    for i in range(inputs):
        slot = SLOTS * i + DELAY
        may_wait = parameters.low[slot] == 0 and parameters.high[slot] >= 1
        parameters.earliest[i] = may_wait and reacts(search.reaction, int(parameters.columns[i]))
        values[slot] = max(values[slot], parameters.earliest[i])
    copy(values, search.best, count)
    _try(search, NONE, MOST_STEPS)
    _start_afresh(search)
    _try(search, SHAPES, _TRIAL_STEPS)
    # An input that was searched while another was still wrong gets a second turn.
    for turn in range(2 * inputs - 1):
        _search_input(search, turn % inputs)
    is_ruled_out = False
    for i in range(inputs):
        if parameters.earliest[i]:
            _try_no_delay(search, i)
        is_ruled_out |= search.incumbent[SLOTS * i + DELAY] < parameters.earliest[i]
    _trace_profiles(search)
    copy(search.best, values, count)
    gain = present - refit(search)
    if errors.alone:
        write_covariance(search.covariance)
        # The summary is given up only for a minimum that this window, or all, clearly prefer.
        overall = preference(search.rivals, values, search.incumbent)
        is_better = gain > DECISIVE * search.covariance.widening or overall > _PREFERRED
        is_better &= _is_elsewhere(search)
    else:
        is_better = gain > 0
    if is_better or is_ruled_out:
        copy_matrix(errors.summary, errors.summary, 0.0)
        copy_matrix(errors.summary_scatter, errors.summary_scatter, 0.0)
        errors.summary_blocks = 0.0
        forget_profiles(search.rivals)
    else:
        copy(search.incumbent, values, count)
    errors.alone = False
    loss = _try_neighbours(search)
    write_covariance(search.covariance)
    note_doubt(search.rivals)
    return loss


@compiled
def _try(search: MinimumSearch, held: int, steps: int) -> float:
    loss = descend(search.descent, held, steps, _TRIED if steps < MOST_STEPS else FINISHED)
    if loss < search.least:
        search.least = loss
        copy(search.parameters.values, search.best, len(search.best))
    return loss


@compiled
def _start_afresh(search: MinimumSearch) -> None:
    """Start with no effect of any input, where no sample is so sure as to hide its gradient."""
    parameters, fit, mean = search.parameters, search.parameters.fit, search.descent.limits.mean
    for slot in range(parameters.noise, parameters.theta):
        parameters.values[slot] = parameters.start[slot]
    for j in range(fit.n):
        is_constant = mean[j] != 0 and search.descent.limits.variance[j] == 0
        parameters.values[parameters.theta + j] = 0.0
        if is_constant and not j:
            threshold = -mean[fit.n] * parameters.values[parameters.theta + fit.n]
            parameters.values[parameters.theta] = threshold / mean[j]


@compiled
def _search_input(search: MinimumSearch, i: int) -> None:
    parameters, values, at = search.parameters, search.parameters.values, SLOTS * i
    (count, stride), longest = scan_points(parameters, i), parameters.high[at + DELAY]
    if not count:
        _try_shapes(search, i, longest)
        return
    _set_shape(search, i, _LAGS[1], _LAGS[1], parameters.earliest[i])
    _try(search, at + DELAY, 2 * _TRIAL_STEPS)
    for point in range(count):
        values[at + DELAY] = max(point * stride, parameters.earliest[i])
        search.scans[i, point] = _try(search, at + DELAY, _TRIAL_STEPS)
    centre = np.rint(search.best[at + DELAY])
    for offset in range(1 - int(stride), int(stride) if stride > 1 else 0):
        copy(search.best, values, len(values))
        values[at + DELAY] = min(max(centre + offset, parameters.earliest[i]), longest)
        _try(search, at + DELAY, _TRIAL_STEPS)
    _try_shapes(search, i, search.best[at + DELAY])


@compiled
def _try_no_delay(search: MinimumSearch, i: int) -> None:
    """Allow a delay under one sample if it fits better, unless it turns a clear effect around."""
    parameters, values, covariance = search.parameters, search.parameters.values, search.covariance
    column, slot = int(parameters.columns[i]), SLOTS * i + DELAY
    copy(search.best, values, len(values))
    descend(search.descent, NONE, 0, FINISHED)
    write_covariance(covariance)
    gain, has_effect = values[parameters.theta + column], is_clear(covariance, i)
    values[slot] = parameters.earliest[i] = 0.0
    if not has_effect:
        values[SLOTS * i + LAG] = 0.5
        _start_afresh(search)
        descend(search.descent, SHAPES, 2, _TRIED)
    loss = descend(search.descent, NONE, MOST_STEPS, FINISHED)
    is_turned = has_effect and values[parameters.theta + column] * gain < 0
    if loss < search.least and values[slot] < 1 and not is_turned:
        search.least = loss
        copy(values, search.best, len(values))
    else:
        parameters.earliest[i] = 1.0


@compiled
def _try_shapes(search: MinimumSearch, i: int, delay: float) -> None:
    values, second = search.parameters.values, search.parameters.high[SLOTS * i + INERTIA] > 0
    for lag in _LAGS:
        for ringing in range(1 + second):
            _set_shape(search, i, lag / (1 + ringing), lag * lag / (4 - 3 * ringing), delay)
            _try(search, NONE, 2 * _TRIAL_STEPS)
    copy(search.best, values, len(values))
    _try(search, NONE, MOST_STEPS)


@compiled
def _set_shape(search: MinimumSearch, i: int, lag: float, inertia: float, delay: float) -> None:
    """Give one input this shape, and the others their best, and fit θ to that."""
    parameters, values, at = search.parameters, search.parameters.values, SLOTS * i
    copy(search.best, values, len(values))
    _start_afresh(search)
    values[at + LAG], values[at + DELAY] = lag, delay
    values[at + INERTIA] = min(inertia, parameters.high[at + INERTIA])
    if not search.errors.window.first:
        values[at + START] = search.descent.limits.mean[int(parameters.columns[i])]
    _try(search, SHAPES, 2)


@compiled
def _trace_profiles(search: MinimumSearch) -> None:
    """Trace the valleys of the best fit, of the estimate, and of the scans' other good minima."""
    parameters, values, rivals = search.parameters, search.parameters.values, search.rivals
    copy(search.best, values, len(values))
    descend(search.descent, NONE, 0, FINISHED)
    write_covariance(search.covariance)
    begin_profiles(rivals, search.covariance.widening)
    for i in range(len(parameters.columns)):
        for start in (search.best, search.incumbent):
            copy(start, values, len(values))
            trace_valley(rivals, i)
        (count, stride), scan, worst = scan_points(parameters, i), search.scans[i], search.least
        for point in range(count):
            worst = max(worst, scan[point])
        for point in range(count):
            before, after = scan[max(point - 1, 0)], scan[min(point + 1, count - 1)]
            is_good = scan[point] - search.least < (worst - search.least) / 2 + DECISIVE
            is_new = rivals.profile[i, point] == math.inf
            if scan[point] <= min(before, after) and is_good and is_new:
                # A periodic input's other minima have the same shape, but maybe the other sign.
                copy(search.best, values, len(values))
                _start_afresh(search)
                values[SLOTS * i + DELAY] = point * stride
                descend(search.descent, SHAPES, _TRIAL_STEPS, _TRIED)
                trace_valley(rivals, i)


@compiled
def _is_elsewhere(search: MinimumSearch) -> bool:
    """Whether the values lie beyond the range in which the summary's quadratics hold."""
    values, old = search.parameters.values, search.incumbent
    for at in range(0, search.parameters.noise, SLOTS):
        ratio = (1 + values[at + LAG]) / (1 + old[at + LAG])
        if abs(values[at + DELAY] - old[at + DELAY]) > 0.75 or not 0.5 < ratio < 2:
            return True
    return False


@compiled
def _try_neighbours(search: MinimumSearch) -> float:
    """Refit, also from one sample more and less of each delay at the same response time."""
    parameters, values = search.parameters, search.parameters.values
    search.least = refit(search)
    copy(values, search.best, len(values))
    for at in range(0, parameters.noise, SLOTS):
        for shift in range(-1, 2, 2):
            copy(search.best, values, len(values))
            values[at + DELAY] += shift
            values[at + LAG] = max(values[at + LAG] - shift, min(values[at + LAG], 0.5))
            least = max(parameters.low[at + DELAY], parameters.earliest[at // SLOTS])
            if least <= values[at + DELAY] <= parameters.high[at + DELAY]:
                _try(search, NONE, _TRIAL_STEPS)
    copy(search.best, values, len(values))
    return refit(search)
