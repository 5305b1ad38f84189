"""The recursive prediction-error rule, kept exact by refits of the window.

Each sample adds the quadratic of its loss at the current parameters, and every few samples the
parameters move to the least of the sum. That holds while they move little, so the window is
refitted while it is a large part of all that is known, and whenever they have moved far. All
those moments follow from the samples alone, so batching changes nothing.
"""

import numpy as np

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.dynamic.correlated import (
    reset_grid,
    space_grid,
)
from thetastream.estimation.kernel.dynamic.covariance import (
    Covariance,
    is_clear,
    write_covariance,
)
from thetastream.estimation.kernel.dynamic.descent import (
    NEAR_ANCHOR,
    NONE,
    Descent,
    aim,
    form_posterior,
    move,
    set_origin,
)
from thetastream.estimation.kernel.dynamic.errors import (
    Errors,
    copy_matrix,
    start_window,
)
from thetastream.estimation.kernel.dynamic.filters import carry_states
from thetastream.estimation.kernel.dynamic.parameters import (
    INERTIA,
    LAG,
    SLOTS,
    Parameters,
    free_count,
)
from thetastream.estimation.kernel.dynamic.scalar import ScalarSteps
from thetastream.estimation.kernel.dynamic.search import MinimumSearch, refit, search_minima
from thetastream.estimation.kernel.dynamic.window import (
    Window,
)
from thetastream.estimation.kernel.factor import distance_squared
from thetastream.estimation.kernel.fit import Fit, Sample
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.parts import Part, Vector, counter, scratch, stored
from thetastream.estimation.kernel.uncertainty import LEAST_INFORMATION

#: Refits stand at least this share of the window's samples apart, which bounds their cost.
_GROWTH = 0.25
#: But up to this many samples every move is a refit, since single samples still count for much.
_ALWAYS_EXACT = 512
#: And a move of this many squared standard errors in the first window is followed by one at once,
#: as a surprise always is, until such refits have gone through so many samples in a window.
_YOUNG_MOVE, _CREDIT = 3.0, 40_000
#: So many windows are refitted when they are full. A later one is too small a share to need it.
_YOUNG_WINDOWS = 4
#: The first search has this many samples to go by.
_FIRST_SEARCH = 64
#: A window in so many is searched while a gain is in doubt, and with `memory` a window in so many.
_SEARCH_IN_DOUBT, _SEARCH_WITH_MEMORY = 4, 32
#: But each of the first so many is searched while a delay has rivals.
_WINDOWS_WITH_RIVALS = 8
#: Chance moves the parameters by about one squared standard error each. This many, and so many
#: more, is a surprise.
_SURPRISE_EACH, _SURPRISE = 3.0, 15.0
#: The scores are summed over about this many blocks in a window.
_BLOCKS = 20
#: A gap has faded after this many time constants: to 2% of the error that it left.
_SETTLING = 4.0
#: A scalar gain takes over at the first search after this many samples that shows each effect.
_FIRST_SCALAR_STEP = 400


class PredictionError(Part, label="recursion"):
    #: The samples that refits ahead of the schedule have gone through in this window.
    spent: float = counter()
    #: The samples that the window had at its last refit and search.
    refitted: float = counter()
    searched: float = counter()
    #: Whether the parameters have moved surprisingly far since the last search.
    surprised: bool = stored(low=0, high=1)
    #: Samples learnt from, stretches between gaps, and the samples in the latest stretch.
    learnt: float = counter()
    stretches: float = counter()
    age: float = counter()
    #: Whether gaps come too often for the filters to settle between them.
    unsettled: bool = stored(low=0, high=1)
    #: The mean loss of a sample, as of the last refit of the first window.
    mean_loss: float = stored()

    fit: Fit
    sample: Sample
    inputs: Inputs
    parameters: Parameters
    window: Window
    errors: Errors
    descent: Descent
    search: MinimumSearch
    covariance: Covariance
    scalar: ScalarSteps
    spare: Vector = scratch(free_count)

    def begin(self) -> None:
        np.fill_diagonal(self.fit.information, LEAST_INFORMATION)


@compiled
def review(rule: PredictionError) -> None:
    """Move the parameters, and then refit, search or start the next window if that is due."""
    window, descent = rule.window, rule.descent
    form_posterior(descent)
    if rule.scalar.has_begun:
        window.first = window.end
        _publish(rule)
        return
    set_origin(descent)
    is_at_edge = aim(descent, NONE, NEAR_ANCHOR)
    move(descent, 1.0)
    carry_states(rule.errors.filters, descent.origin)
    held = window.end - window.first
    is_full, number = held >= window.length, 1 + window.first // window.length
    moved = distance_squared(descent.posterior, descent.goal, rule.descent.anchor)
    is_far = moved > _SURPRISE + _SURPRISE_EACH * len(rule.descent.anchor)
    rule.surprised = rule.surprised or is_far
    is_search = _search_is_due(rule, held, number)
    may_refit = is_full or held > (1 + _GROWTH) * rule.refitted
    is_young = number == 1 or (is_full and number <= _YOUNG_WINDOWS)
    is_urgent = is_far or is_at_edge or (number == 1 and moved > _YOUNG_MOVE)
    if is_urgent and not may_refit and rule.spent < _CREDIT:
        may_refit, rule.spent = True, rule.spent + held
    is_early = window.end <= _ALWAYS_EXACT
    if rule.learnt and (is_search or is_early or (may_refit and (is_young or is_urgent))):
        _set_scales(rule)
        if is_search:
            loss = search_minima(rule.search)
            rule.searched, rule.surprised = held, rule.surprised and not is_full
        else:
            loss = refit(rule.search)
        if number == 1:
            rule.mean_loss = loss / min(rule.learnt, rule.fit.memory)
        rule.refitted = held
        _drop_anchor(rule)
    _publish(rule)
    is_ripe = rule.scalar.is_chosen and is_search and rule.learnt > _FIRST_SCALAR_STEP
    if is_ripe and not _is_in_doubt(rule):
        copy_matrix(rule.covariance.matrix, rule.scalar.spread, 1 / rule.covariance.widening)
        rule.scalar.has_begun = True
    if is_full:
        _set_scales(rule)
        start_window(rule.errors)
        space_grid(rule.errors.grid)
        reset_grid(rule.errors.grid)
        rule.refitted = rule.searched = rule.spent = 0.0
        _drop_anchor(rule)


@compiled
def _search_is_due(rule: PredictionError, held: int, number: int) -> bool:
    if held < rule.window.length:
        is_unsure = number == 1 and rule.search.rivals.are_open
        is_unsure |= rule.window.end <= _ALWAYS_EXACT
        due = (1 + _GROWTH if is_unsure else 2.0) * rule.searched
        has_grown = held >= max(due, rule.window.reach + _FIRST_SEARCH)
        return has_grown and (number == 1 or rule.surprised)
    if number <= 2 or rule.surprised:
        return True
    if rule.fit.forgetting < 1 and not number % _SEARCH_WITH_MEMORY:
        return True
    if number <= _WINDOWS_WITH_RIVALS and rule.search.rivals.are_open:
        return True
    return not number % _SEARCH_IN_DOUBT and _is_in_doubt(rule)


@compiled
def _is_in_doubt(rule: PredictionError) -> bool:
    """Whether a delay has rivals, or an input shows no clear effect, as at a wrong delay."""
    write_covariance(rule.covariance)
    is_in_doubt = rule.search.rivals.are_open
    for i in range(len(rule.parameters.columns)):
        is_in_doubt |= not is_clear(rule.covariance, i)
    return is_in_doubt


@compiled
def _set_scales(rule: PredictionError) -> None:
    """Choose the length of a block, and the wait after a gap. Both then hold for a whole fit."""
    window, values, errors, slowest = rule.window, rule.parameters.values, rule.errors, 0.0
    errors.block_length = np.ceil(min(window.end, window.length, 2 * rule.fit.memory) / _BLOCKS)
    for at in range(0, rule.parameters.noise, SLOTS):
        lag = values[at + LAG]
        slowest = max(slowest, lag, 2 * values[at + INERTIA] / (1 + lag))
    room = max(window.end / max(rule.stretches, 1.0) - window.reach, 0.0)
    errors.settling = min(_SETTLING * slowest, 0.75 * room)
    rule.unsettled = rule.stretches > 2 and errors.settling < _SETTLING * slowest


@compiled
def _drop_anchor(rule: PredictionError) -> None:
    for j in range(len(rule.descent.anchor)):
        rule.descent.anchor[j] = rule.parameters.values[int(rule.parameters.free[j])]


@compiled
def _publish(rule: PredictionError) -> None:
    """Give `Fit` θ, and the information on it that is left when all else is unknown."""
    fit, parameters, posterior = rule.fit, rule.parameters, rule.descent.posterior
    first = len(posterior) - fit.m
    for i in range(fit.m):
        fit.parameters[i] = parameters.values[parameters.theta + i]
        for j in range(fit.m + 1):
            fit.information[i, j] = posterior[first + i, first + j]
