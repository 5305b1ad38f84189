"""Gauss–Newton steps: to the least of the quadratic, within the bounds and a trusted range."""

import math

import numpy as np

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.dynamic.errors import Errors, copy_matrix, replay
from thetastream.estimation.kernel.dynamic.parameters import (
    CORRELATION,
    DELAY,
    INERTIA,
    LAG,
    SLOTS,
    START,
    Parameters,
    free_count,
    free_factor,
    slot_count,
)
from thetastream.estimation.kernel.dynamic.prior import LoosePrior, add_limits
from thetastream.estimation.kernel.factor import absorb_one, back_substitute, explained, height
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, scratch, stored
from thetastream.estimation.kernel.uncertainty import LEAST_INFORMATION, OWN_SHARE_OF_THRESHOLDS

#: A fit is finished when a step would gain less loss than this: a move of 0.1 standard errors.
FINISHED, MOST_STEPS = 0.005, 30
#: One step changes 1 + M, 1 + K, 1 − |ρ| or the rate of flips by at most this factor.
_TRUSTED_FACTOR = 2.5
#: The loss has a corner at each whole delay. A step that fails stops this far past the corner, so
#: that the next one sees the slope on the other side.
_PAST_CORNER = 1e-6
#: A parameter is fixed by this many times the information that it has.
_FIXING = 1e14
#: A step that fails is shortened by this factor, so many times.
_SHORTER, _ATTEMPTS = 0.3, 6
#: In place of a slot to hold still: none, or all those of the inputs' shapes.
NONE, SHAPES = -1, -2
#: How far a step may go: the trusted range; no further than the next whole delay; or, for a step
#: that no refit checks, only near the anchor, beyond which the quadratics may not hold.
TRUSTED, TO_CORNER, NEAR_ANCHOR = range(3)
#: Near the anchor, 1 + M and 1 + K are within this factor, and the delay this far past a corner.
_NEAR_FACTOR, _NEAR_CORNER = 1.25, 0.1
#: The least 1 + 2M + 4K. At 0 a pole reaches −1, and the response alternates for ever.
_STABILITY_MARGIN = 0.2


class Descent(Part, label="descent"):
    #: A factor of the quadratic of all samples and the limits, as of the latest step.
    posterior: Matrix = stored(free_factor)
    #: The free parameters as of the last refit, or the start of the window.
    anchor: Vector = stored(free_count)

    parameters: Parameters
    errors: Errors
    limits: LoosePrior
    #: The values from which the step is taken; the free ones among them; and where those go.
    origin: Vector = scratch(slot_count)
    start: Vector = scratch(free_count)
    goal: Vector = scratch(free_count)
    base: Matrix = scratch(free_factor)
    bounded: Matrix = scratch(free_factor)
    spare: Vector = scratch(lambda d: free_count(d) + 1)

    def begin(self) -> None:
        np.fill_diagonal(self.posterior, LEAST_INFORMATION)
        self.anchor[:] = self.parameters.values[self.parameters.free.astype(int)]


@compiled
def form_posterior(descent: Descent) -> float:
    """Returns the loss of the limits."""
    copy_matrix(descent.errors.quadratic, descent.posterior, 1.0)
    return add_limits(descent.limits, descent.posterior)


@compiled
def set_origin(descent: Descent) -> None:
    """Let the next steps start from the present values, on the present posterior."""
    parameters = descent.parameters
    copy_matrix(descent.posterior, descent.base, 1.0)
    for slot in range(len(descent.origin)):
        descent.origin[slot] = parameters.values[slot]
    for j in range(len(descent.start)):
        descent.start[j] = parameters.values[int(parameters.free[j])]


@compiled
def aim(descent: Descent, held: int, reach: int) -> bool:
    """Write `goal`. Parameters that would leave their range are fixed at its edge, worst first.

    True if that held back a shape which its own bounds would have let go on.
    """
    is_held_back = False
    parameters, factor, goal = descent.parameters, descent.bounded, descent.goal
    count, fit = len(goal), parameters.fit
    copy_matrix(descent.base, factor, 1.0)
    if fit.m > fit.n and not _scale_is_free(descent):
        factor[count - 1, count - 1], factor[count - 1, count] = 1e200, descent.start[count - 1]
    for _ in range(count - fit.m + 1):
        for j in range(count):
            goal[j] = factor[j, count]
        back_substitute(factor, goal)
        worst, least_share = -1, 1.0
        for j in range(count - fit.m):
            low, high = _range(descent, j, held, reach)
            wanted, goal[j] = goal[j], min(max(goal[j], low), high)
            if abs(wanted - goal[j]) > 1e-7 * (abs(goal[j]) + 1e-3):
                share = (goal[j] - descent.start[j]) / (wanted - descent.start[j])
                if share < least_share:
                    worst, least_share = j, share
        if worst < 0:
            break
        weight = _FIXING * (descent.base[worst, worst] + explained(descent.base, worst))
        absorb_one(factor, descent.spare, worst, goal[worst], weight)
        slot = int(parameters.free[worst])
        if slot < parameters.noise:
            is_held_back |= _least(parameters, slot) < goal[worst] < parameters.high[slot]
    return is_held_back


@compiled
def _least(parameters: Parameters, slot: int) -> float:
    is_delay = slot < parameters.noise and slot % SLOTS == DELAY
    low = float(parameters.low[slot])
    return max(low, float(parameters.earliest[slot // SLOTS])) if is_delay else low


@compiled
def _scale_is_free(descent: Descent) -> bool:
    last = len(descent.base) - 1
    least = OWN_SHARE_OF_THRESHOLDS * explained(descent.base, last) + 1000 * LEAST_INFORMATION
    return bool(descent.base[last, last] > least)


@compiled
def _range(descent: Descent, j: int, held: int, reach: int) -> tuple[float, float]:
    parameters, value = descent.parameters, descent.start[j]
    slot = int(parameters.free[j])
    if slot == held or (held == SHAPES and slot < parameters.noise):
        return value, value
    if slot == parameters.noise + CORRELATION:
        low, high = (1 + value) / _TRUSTED_FACTOR - 1, 1 - (1 - value) / _TRUSTED_FACTOR
    elif slot > parameters.noise:
        low, high = value / _TRUSTED_FACTOR, value * _TRUSTED_FACTOR
    elif slot % SLOTS == START:
        low, high = -math.inf, math.inf
    elif reach == NEAR_ANCHOR and slot % SLOTS == DELAY:
        whole = np.floor(descent.anchor[j])
        low, high = whole - _NEAR_CORNER, whole + 1 + _NEAR_CORNER
    elif reach == NEAR_ANCHOR:
        size = 1 + descent.anchor[j]
        low, high = size / _NEAR_FACTOR - 1, size * _NEAR_FACTOR - 1
    elif slot % SLOTS != DELAY:
        low, high = (1 + value) / _TRUSTED_FACTOR - 1, (1 + value) * _TRUSTED_FACTOR - 1
    elif reach == TO_CORNER:
        low, high = np.floor(value) - _PAST_CORNER, np.floor(value) + 1 + _PAST_CORNER
    else:
        low, high = value - 1, value + 1
    return max(low, _least(parameters, slot)), min(high, parameters.high[slot])


@compiled
def move(descent: Descent, share: float) -> None:
    """Go this share of the way from the origin to the goal."""
    parameters = descent.parameters
    for j in range(len(descent.goal)):
        slot, start = int(parameters.free[j]), descent.start[j]
        value = start + share * (descent.goal[j] - start) if share else start
        if slot < parameters.theta:
            value = min(max(value, parameters.low[slot]), parameters.high[slot])
        parameters.values[slot] = value if abs(value) < 1e100 else start
    for at in range(0, parameters.noise, SLOTS):
        least = (_STABILITY_MARGIN - 1 - 2 * parameters.values[at + LAG]) / 4
        parameters.values[at + INERTIA] = max(parameters.values[at + INERTIA], least)


@compiled
def descend(descent: Descent, held: int, steps: int, enough: float) -> float:
    """Fit the window until a step promises less than `enough`. Returns the loss.

    It leaves the filters and the quadratic as the final values give them.
    """
    loss = replay(descent.errors) + form_posterior(descent)
    for _ in range(steps):
        set_origin(descent)
        share, found = 1.0, loss
        for attempt in range(_ATTEMPTS):
            if attempt < 2:
                aim(descent, held, TO_CORNER if attempt else TRUSTED)
            promise = height(descent.base, descent.start) - height(descent.base, descent.goal)
            if not attempt and abs(promise) < enough:
                return loss
            if attempt > 1 or (attempt and not _meets_corner(descent)):
                share *= _SHORTER
            move(descent, share)
            found = replay(descent.errors) + form_posterior(descent)
            if found < loss + enough / 10:
                break
        else:
            move(descent, 0.0)
            return replay(descent.errors) + form_posterior(descent)
        if attempt and found > loss - enough / 10 and promise < 10 * enough:
            return found
        loss = found
    return loss


@compiled
def _meets_corner(descent: Descent) -> bool:
    parameters = descent.parameters
    for j in range(len(descent.goal)):
        slot = int(parameters.free[j])
        is_delay = slot < parameters.noise and slot % SLOTS == DELAY
        if is_delay and np.floor(descent.goal[j]) != np.floor(descent.start[j]):
            return True
    return False
