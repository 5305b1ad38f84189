"""The covariance of all the free parameters, and from it the standard errors of θ."""

import math

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.dynamic.descent import Descent
from thetastream.estimation.kernel.dynamic.errors import copy_matrix
from thetastream.estimation.kernel.dynamic.parameters import (
    DELAY,
    LAG,
    SLOTS,
    START,
    Parameters,
    free_count,
    free_square,
    place_of,
)
from thetastream.estimation.kernel.dynamic.scalar import ScalarSteps
from thetastream.estimation.kernel.elementary import exp
from thetastream.estimation.kernel.factor import TINY, dot, invert
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, scratch, stored
from thetastream.estimation.kernel.uncertainty import UNKNOWN, Report, scale_is_free

#: A standard error is not given if more than this share of the variance is that of the limits.
_LARGEST_PRIOR_SHARE = 0.5
#: A gain stands clear of zero at this many standard errors. It is the best of many delays and
#: shapes, so chance alone often gives three.
CLEAR_GAIN = 4.5
#: A response time with a standard error under this many samples is known, even if the data cannot
#: split it into a delay and a lag, as they cannot for a very quick plant.
SURE_TIME = 0.5
#: Sums of scores widen the intervals once their scatter exceeds the model's by this many of its own
#: standard errors. That is the sign of noise whose correlation the model lacks.
_CLEAR_EXCESS = 3.5


class Covariance(Part, label="covariance"):
    #: What the other plausible delays add to the covariance, as of the last search (see rivals.py).
    doubt: Matrix = stored(lambda d: free_square(d) if d.dynamic_inputs else (0, 0))

    parameters: Parameters
    descent: Descent
    report: Report
    scalar: ScalarSteps
    matrix: Matrix = scratch(free_square)
    #: The factor by which correlated scores widen it, and its diagonal before any doubt is added.
    widening: float = scratch()
    local: Vector = scratch(free_count)
    #: For each parameter, 1 if the data fix it.
    is_fixed: Vector = scratch(free_count)
    root: Matrix = scratch(free_square)
    spare: Vector = scratch(free_count)


@compiled
def write_covariance(covariance: Covariance) -> None:
    parameters, posterior, root = (
        covariance.parameters,
        covariance.descent.posterior,
        covariance.root,
    )
    matrix, count, fit = covariance.matrix, len(root), parameters.fit
    used = count - (fit.m > fit.n and not scale_is_free(fit))
    invert(posterior, root)
    for i in range(count):
        for k in range(count):
            root[i, k] /= math.sqrt(max(posterior[k, k], TINY))
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = dot(root[i], root[j], used)
    covariance.widening = _widening(covariance)
    for i in range(count):
        from_limits = 0.0
        for j in range(count):
            from_limits += matrix[i, j] * covariance.descent.limits.information[j] * matrix[i, j]
        covariance.is_fixed[i] = from_limits < _LARGEST_PRIOR_SHARE * matrix[i, i] < 1e100
    for i in range(count):
        for j in range(count):
            if covariance.scalar.has_begun and covariance.scalar.is_chosen:
                matrix[i, j] = covariance.scalar.spread[i, j]
            matrix[i, j] *= covariance.widening
        covariance.local[i] = min(matrix[i, i], 1e100)


@compiled
def _widening(covariance: Covariance) -> float:
    """The largest ratio of a variance in H⁻¹ (Σ G Gᵀ) H⁻¹ to that in H⁻¹, if clearly over 1."""
    parameters, errors, matrix = covariance.parameters, covariance.descent.errors, covariance.matrix
    largest = 0.0
    for i in range(len(matrix)):
        slot, variance = int(parameters.free[i]), 0.0
        for j in range(len(matrix)):
            variance += matrix[i, j] * dot(errors.scatter[j], matrix[i], len(matrix))
        is_start = slot < parameters.noise and slot % SLOTS == START
        if not is_start and largest * matrix[i, i] < variance < 1e12 * matrix[i, i]:
            largest = variance / matrix[i, i]
    uncertainty = math.sqrt(2 / max(errors.blocks, 1.0))
    is_evident = largest > 1 + _CLEAR_EXCESS * uncertainty
    is_evident |= covariance.report.sandwich.is_correlated
    # Few blocks measure the scatter poorly, for which the last factor allows as Student's t does.
    return max(largest * (1 + 2 * uncertainty * uncertainty), 1.0) if is_evident else 1.0


@compiled
def is_clear(covariance: Covariance, i: int) -> bool:
    """Whether dynamic input i's gain stands clear of zero, by the curvature as last written."""
    parameters = covariance.parameters
    slot = parameters.theta + int(parameters.columns[i])
    least = CLEAR_GAIN * CLEAR_GAIN * covariance.local[place_of(parameters, slot)]
    return bool(parameters.values[slot] * parameters.values[slot] > least)


@compiled
def write_theta_errors(covariance: Covariance) -> None:
    """Write `matrix` in full, and the report's share of it."""
    report, matrix, fit = covariance.report, covariance.matrix, covariance.parameters.fit
    write_covariance(covariance)
    for i in range(len(covariance.doubt)):
        for j in range(len(covariance.doubt)):
            matrix[i, j] += covariance.doubt[i, j]
    if fit.forgetting < 1 and not covariance.scalar.has_begun:
        # With weights w = λᵏ, the variance is Σw²/Σw times the inverse of the faded information.
        copy_matrix(matrix, matrix, (1 + exp(-fit.count / fit.memory)) / (1 + fit.forgetting))
    report.is_widened = True
    first, last = len(matrix) - fit.m, len(matrix) - 1
    for i in range(fit.n):
        for j in range(fit.n):
            if report.scale_known:
                # θ = parameters · σ
                a, b, inverse_scale = report.theta[i], report.theta[j], fit.parameters[fit.n]
                crossed = a * matrix[last, first + j] + b * matrix[first + i, last]
                spread = matrix[first + i, first + j] - crossed + a * b * matrix[last, last]
                report.covariance[i, j] = spread / (inverse_scale * inverse_scale)
            else:
                report.covariance[i, j] = matrix[first + i, first + j]
        if covariance.is_fixed[first + i] and 0 <= report.covariance[i, i] < math.inf:
            report.errors[i] = math.sqrt(report.covariance[i, i])
        else:
            report.errors[i] = report.trace = UNKNOWN
    _write_response_times(covariance)


@compiled
def _write_response_times(covariance: Covariance) -> None:
    """For the history. A response counts once its gain is clear of zero."""
    parameters, report, matrix = covariance.parameters, covariance.report, covariance.matrix
    for i in range(len(parameters.columns)):
        column, variance = int(parameters.columns[i]), 0.0
        has_effect = 0 < CLEAR_GAIN * report.errors[column] < abs(report.theta[column])
        is_fixed = True
        for a in range(len(matrix)):
            if _adds_to_time(parameters, a, i):
                is_fixed &= covariance.is_fixed[a] > 0
                for b in range(len(matrix)):
                    variance += matrix[a, b] * _adds_to_time(parameters, b, i)
        time = parameters.values[SLOTS * i + LAG] + parameters.values[SLOTS * i + DELAY]
        is_known = has_effect and (is_fixed or variance < SURE_TIME * SURE_TIME)
        report.response_times[i, 0] = time
        report.response_times[i, 1] = math.sqrt(variance) if is_known and variance > 0 else UNKNOWN


@compiled
def _adds_to_time(parameters: Parameters, j: int, i: int) -> bool:
    slot = int(parameters.free[j]) - SLOTS * i
    return slot in (LAG, DELAY)
