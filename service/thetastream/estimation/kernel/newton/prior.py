"""What holds θ in directions that the data leave free. loss.py has the prior on θ's size."""

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.factor import (
    absorb_one,
    back_substitute,
    explained,
    whiten,
)
from thetastream.estimation.kernel.fit import (
    LARGEST_INFORMATION,
    LARGEST_PARAMETER,
    Fit,
    column_count,
    parameter_count,
)
from thetastream.estimation.kernel.newton.kept import ROUNDING_SHARE
from thetastream.estimation.kernel.newton.outliers import Outliers
from thetastream.estimation.kernel.parts import Part, Vector, scratch, stored
from thetastream.estimation.kernel.uncertainty import LEAST_INFORMATION, OWN_SHARE_OF_THRESHOLDS

#: A regressor that differs from a sum of the others by less than ROUNDING_SHARE of its variance, or
#: by less than this share of its square, differs by rounding alone.
_ROUNDING_OF_SQUARE = 1e-24
#: Such a regressor's parameter is held with this share of the information that it would have alone:
#: enough to outweigh rounding, and nothing beside one observation that really moves the regressor.
_HOLDING_SHARE = 1e-10
#: The anchor is as firm as knowing each input's effect to three times the size of the whole signal.
#: Even separable data say more.
_LOOSENESS = 9.0
#: A standard error is not given if more than this share of the variance is the prior's.
LARGEST_PRIOR_SHARE = 0.5


class Prior(Part, label="prior"):
    #: The information on each parameter that does not come from the data.
    information: Vector = stored(parameter_count, low=0, high=LARGEST_INFORMATION)
    #: With `memory`: the θ that the data last fixed, and how firmly θ is drawn to it.
    anchor: Vector = stored(column_count, low=-LARGEST_PARAMETER, high=LARGEST_PARAMETER)
    firmness: Vector = stored(column_count, low=0, high=LARGEST_INFORMATION)

    fit: Fit
    outliers: Outliers
    spare: Vector = scratch(lambda d: parameter_count(d) + 1)
    move: Vector = scratch(column_count)


@compiled
def add_prior(prior: Prior) -> float:
    """Add it to the information, and return its loss."""
    fit, outliers, loss = prior.fit, prior.outliers, 0.0
    information, theta = fit.information, fit.parameters
    for j in range(fit.n):
        firmness, offset = prior.firmness[j] * (fit.forgetting < 1), theta[j] - prior.anchor[j]
        if firmness:
            absorb_one(information, prior.spare, j, prior.anchor[j], firmness)
            loss += firmness * offset * offset / 2
        whole = information[j, j] + explained(information, j)
        variation = outliers.typical[j] * outliers.typical[j]
        if variation:
            variation /= variation + outliers.middle[j] * outliers.middle[j]
        holding = 0.0
        if information[j, j] <= whole * (ROUNDING_SHARE * variation + _ROUNDING_OF_SQUARE):
            holding = _HOLDING_SHARE * whole
        if holding or information[j, j] < LEAST_INFORMATION:
            holding = max(holding, LEAST_INFORMATION)
            absorb_one(information, prior.spare, j, theta[j], holding)
        prior.information[j] = firmness + holding
    if fit.m > fit.n:
        # Thresholds that follow from φ: hold 1/σ, too lightly for `scale_is_free` to notice.
        least = OWN_SHARE_OF_THRESHOLDS / 100 * explained(information, fit.n) + LEAST_INFORMATION
        prior.information[fit.n] = least if information[fit.n, fit.n] < 100 * least else 0.0
        absorb_one(information, prior.spare, fit.n, theta[fit.n], prior.information[fit.n])
    return loss


@compiled
def move_anchor(prior: Prior) -> None:
    """Let the anchor follow θ in the directions that the data fix, and stay in all others.

    With S = I − P·firmness, the share of the information that is the data's, it moves by
    S⁶(θ − anchor). Where S is small, the noise in θ then adds up to nothing in any lifetime.
    """
    fit, move, x, typical = prior.fit, prior.move, prior.spare, prior.outliers.typical
    n, size = fit.n, 1.0
    for j in range(n):
        move[j] = fit.parameters[j] - prior.anchor[j]
    for _ in range(6):
        for j in range(fit.m):
            x[j] = prior.firmness[j] * move[j] if j < n else 0.0
        whiten(fit.information, x)
        for j in range(fit.m):
            x[j] = x[j] / fit.information[j, j] if j < n else 0.0
        back_substitute(fit.information, x)
        for j in range(n):
            move[j] -= x[j]
    for j in range(n):
        prior.anchor[j] += move[j]
        effect = typical[j] * prior.anchor[j]
        size += effect * effect
    if fit.count >= fit.memory:
        for j in range(n):
            prior.firmness[j] = typical[j] * typical[j] / (_LOOSENESS * size)
