"""The exact fit of the rows, the groups and the summary together, with wild rows left out."""

import math

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.factor import back_substitute, copy, height, whiten
from thetastream.estimation.kernel.fit import Fit, column_count, extended
from thetastream.estimation.kernel.newton.kept import WEIGHT
from thetastream.estimation.kernel.newton.loss import (
    Loss,
    add_across,
    add_item,
    begin_across,
    evidence_of,
    measure_skewness,
)
from thetastream.estimation.kernel.newton.outliers import UNSUSPECTED, Outliers, find_suspects
from thetastream.estimation.kernel.newton.prior import Prior, add_prior
from thetastream.estimation.kernel.parts import Part, Vector, scratch
from thetastream.estimation.kernel.uncertainty import scale_is_free

#: The weight of the prior on θ's size, in observations. It shifts the fit by under this many
#: standard errors unless the data are separable.
_PRIOR_WEIGHT = 0.1
#: Newton's method stops when a step would gain less than this: a hundredth of a standard error.
_TOLERANCE = 5e-5
#: A rise of the loss by less than this is rounding error.
_ROUNDING = 1e-7
#: Bounds on the work of one refit: passes over the rows, and suspects that get a fit of their own.
_MOST_PASSES, _MOST_TRIALS = 150, 8
#: An estimated 1/σ stays this many standard errors above zero.
_LEAST_INVERSE_SCALE = 0.01


class Refit(Part):
    fit: Fit
    loss: Loss
    prior: Prior
    outliers: Outliers
    #: The best parameters so far, those that Newton's method proposes, and those before a trial.
    best: Vector = scratch(extended)
    proposed: Vector = scratch(extended)
    before_trial: Vector = scratch(extended)
    #: For each column, 1 once a value in it has been found wild.
    wild: Vector = scratch(column_count)


@compiled
def refit(search: Refit) -> None:
    """Fit the rows that are above suspicion, then let in each suspect that agrees with them."""
    outliers, kept, theta = search.outliers, search.loss.kept, search.fit.parameters
    column, allowance = outliers.column, outliers.allowance
    find_suspects(outliers)
    measure_skewness(search.loss)
    level, trials, changed = _minimise(search), 0, False
    for j in range(len(search.wild)):
        search.wild[j] = 0.0
    for i in range(kept.items.used):
        j = int(column[i])
        if j < 0 or search.wild[j] or not 0 < allowance[i] < evidence_of(kept, i, 0.0).loss:
            continue
        # It disagrees with θ as it stands. But perhaps θ can suit it at little cost to the rest.
        column[i], changed, trials = UNSUSPECTED, True, trials + 1
        if trials <= _MOST_TRIALS:
            copy(theta, search.before_trial, len(theta))
            raised = _minimise(search)
            others = max(kept.items.rows[i, WEIGHT] - 1, 0.0) * evidence_of(kept, i, 0.0).loss
            if raised - level - others <= allowance[i]:
                level = raised
            else:
                column[i], search.wild[j] = j, 1.0
                copy(search.before_trial, theta, len(theta))
    for i in range(kept.items.used):
        j = int(column[i])
        if j >= 0 and not search.wild[j] and evidence_of(kept, i, 0.0).loss <= allowance[i]:
            column[i], changed = UNSUSPECTED, True
    if changed:
        _minimise(search)


@compiled
def _minimise(search: Refit) -> float:
    """Newton's method, with steps cut back until they lower the loss. Returns the loss."""
    fit, best, proposed = search.fit, search.best, search.proposed
    theta, lowest = fit.parameters, math.inf
    copy(theta, best, len(theta))
    for passes_left in range(_MOST_PASSES, 0, -1):
        level = _expand(search)
        if not level <= lowest + _ROUNDING and passes_left > 1:
            share = 0.25 if passes_left > 2 else 0.0
            for j in range(fit.m):
                theta[j] = best[j] + share * (theta[j] - best[j])
            continue
        lowest = level
        copy(theta, best, len(theta))
        _solve(search)
        gain = height(fit.information, theta) - height(fit.information, proposed)
        if not gain > _TOLERANCE + _ROUNDING * _ROUNDING * abs(level) or passes_left == 1:
            break
        copy(proposed, theta, fit.m)
    return lowest


@compiled
def _expand(search: Refit) -> float:
    """The loss at θ. Its quadratic there is written into the information."""
    fit, kept, information = search.fit, search.loss.kept, search.fit.information
    level = height(kept.summary, fit.parameters)
    for i in range(fit.m):
        copy(kept.summary[i], information[i], fit.m + 1)
    begin_across(search.loss)
    prior_share = _PRIOR_WEIGHT / min(fit.count, fit.memory)
    for i in range(kept.items.used):
        if search.outliers.column[i] == UNSUSPECTED:
            level += add_item(search.loss, i, information, prior_share)
    add_across(search.loss, information)
    level += add_prior(search.prior)
    white = search.loss.x
    copy(kept.scores, white, fit.m)
    whiten(information, white)
    for j in range(fit.m):
        level -= kept.scores[j] * fit.parameters[j]
        information[j, fit.m] += white[j] / information[j, j]
    return level


@compiled
def _solve(search: Refit) -> None:
    """Propose the quadratic's minimum. An estimated 1/σ is 1 if the data are silent on it."""
    fit, proposed, information = search.fit, search.proposed, search.fit.information
    n, m = fit.n, fit.m
    for j in range(m):
        proposed[j] = information[j, m]
    if m > n:
        least = _LEAST_INVERSE_SCALE / math.sqrt(information[n, n])
        proposed[n] = max(proposed[n], least) if scale_is_free(fit) else 1.0
    back_substitute(information, proposed)
