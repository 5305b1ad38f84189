"""From the kernel's parameters to θ as it is reported, with its covariance."""

import math
from typing import NamedTuple

from thetastream.estimation.kernel.compiler import Record, compiled
from thetastream.estimation.kernel.factor import copy, dot, invert
from thetastream.estimation.kernel.sites import ridge, scale_is_free
from thetastream.estimation.kernel.spec import NEWTON
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import UNKNOWN


class Belief(NamedTuple):
    """The parts of the state that say how well θ is known."""

    start: Floats
    parameters: Floats
    information: Floats
    magnitudes: Floats
    spread: Floats
    transition: Floats


@compiled
def scale_is_known(spec: Record, parameters: Floats, information: Floats) -> bool:
    """Whether an estimated 1/σ stands clear of zero, so that θ can be given in its own units."""
    n = spec.n
    if spec.m == n or not scale_is_free(information):
        return False
    return bool(parameters[n] > 1e-100 and parameters[n] * math.sqrt(information[n, n]) > 3)


@compiled
def write_theta(spec: Record, parameters: Floats, information: Floats, theta: Floats) -> None:
    """θ. Where an estimated σ is not known, the θ that fits best if σ is 1."""
    n = spec.n
    if spec.m == n:
        copy(parameters, theta, n)
    elif scale_is_known(spec, parameters, information):
        for j in range(n):
            theta[j] = parameters[j] / parameters[n]
    else:
        for i in range(n - 1, -1, -1):
            theta[i] = -information[i, n] * (1 - parameters[n])
            for j in range(i + 1, n):
                theta[i] -= information[i, j] * theta[j]
        for j in range(n):
            theta[j] += parameters[j]


@compiled
def write_point(
    spec: Record, belief: Belief, inverse: Floats, covariance: Floats, point: Floats
) -> None:
    """Write θ's covariance, and a row of history but for its count. `inverse` is scratch space."""
    n, information = spec.n, belief.information
    theta, errors = point[2 : 2 + n], point[2 + n :]
    write_theta(spec, belief.parameters, information, theta)
    scaled = scale_is_known(spec, belief.parameters, information)
    _write_bound(spec, belief, theta, scaled, inverse, covariance)
    trace, known = 0.0, True
    for j in range(n):
        variance = covariance[j, j]
        trace += variance
        if spec.rule == NEWTON:  # Is it the data that fix this parameter, or only the prior?
            gain = belief.parameters[n] if scaled else 1.0
            informed = variance * gain * gain * ridge(belief.magnitudes[j]) < 0.01
            errors[j] = math.sqrt(variance) if informed else UNKNOWN
        else:
            informed = variance < 1e100 and _is_excited(information, j)
        known &= informed
    point[1] = trace if known and trace < 1e300 else UNKNOWN
    if spec.rule != NEWTON:
        _write_spread(spec, belief, theta, scaled, inverse, covariance, errors)


@compiled
def _write_bound(
    spec: Record, belief: Belief, theta: Floats, scaled: bool, inverse: Floats, covariance: Floats
) -> None:
    """The inverse of the information on θ, through the delta method if σ is estimated."""
    n = spec.n
    invert(belief.information, inverse)
    for i in range(n):
        if scaled:
            inverse[i, n] -= theta[i]
        for k in range(spec.m):
            weight = math.sqrt(max(belief.information[k, k], 1e-200))
            inverse[i, k] /= weight * belief.parameters[n] if scaled else weight
    for i in range(n):
        for j in range(i + 1):
            covariance[i, j] = dot(inverse[i], inverse[j], n + 1 if scaled else n)
            covariance[j, i] = covariance[i, j]


@compiled
def _is_excited(information: Floats, j: int) -> bool:
    """Whether regressor j is more than rounding away from those before it."""
    explained = 0.0
    for i in range(j):
        explained += information[i, i] * information[i, j] * information[i, j]
    return bool(information[j, j] > 1e-20 * explained)


@compiled
def _write_spread(
    spec: Record,
    belief: Belief,
    theta: Floats,
    scaled: bool,
    inverse: Floats,
    covariance: Floats,
    errors: Floats,
) -> None:
    """A scalar gain's own covariance, and its errors where the start no longer dominates."""
    n, m, spread, transition = spec.n, spec.m, belief.spread, belief.transition
    gain = belief.parameters[n] if scaled else 1.0
    slopes = inverse[m - 1]  # θ_i changes by (dθ_i − slopes_i d(1/σ)) / gain.
    for i in range(n):
        if m > n:
            slopes[i] = theta[i] if scaled else _aliased(belief.information, inverse, i)
    for i in range(n):
        for j in range(n):
            covariance[i, j] = spread[i, j]
            if m > n:
                crossed = slopes[i] * spread[n, j] + slopes[j] * spread[i, n]
                covariance[i, j] += slopes[i] * slopes[j] * spread[n, n] - crossed
                covariance[i, j] /= gain * gain
        left = bias = 0.0
        for j in range(m):
            share = transition[i, j] - (slopes[i] * transition[n, j] if m > n else 0.0)
            left += share * share
            bias += share * (belief.parameters[j] - belief.start[j]) / gain
        limit = 0.04 * (1 + slopes[i] * slopes[i] if m > n else 1.0)
        forgotten = left < limit and 4 * bias * bias < covariance[i, i] < 1e300
        errors[i] = math.sqrt(covariance[i, i]) if forgotten else UNKNOWN


@compiled
def _aliased(information: Floats, inverse: Floats, i: int) -> float:
    """How parameter i follows 1/σ along the direction that the data do not see: (U⁻¹)_in."""
    n = len(information) - 1
    return inverse[i, n] * math.sqrt(max(information[n, n], 1e-200))  # type: ignore[no-any-return]
