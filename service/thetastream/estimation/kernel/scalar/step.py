"""The paper's recursion θ ← θ + ρ φ (F(C − φᵀθ) − s), and the error that it leaves."""

import math

import numpy as np

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.elementary import flush
from thetastream.estimation.kernel.factor import TINY, absorb, copy, dot, explained, fade
from thetastream.estimation.kernel.fit import Fit, Forecast, Sample, parameter_count, square
from thetastream.estimation.kernel.likelihood import distance, edges, evidence, outlook
from thetastream.estimation.kernel.monitors.inputs import watch_inputs
from thetastream.estimation.kernel.monitors.wild import Ranges, is_wild
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, scratch, stored
from thetastream.estimation.kernel.scalar.gains import Gain, next_gain
from thetastream.estimation.kernel.seams import step, write_errors
from thetastream.estimation.kernel.uncertainty import UNKNOWN, Report

#: A standard error is given once less than this share of the starting error is left, and what is
#: left is under half of it.
_FORGOTTEN = 0.2
#: A regressor of which those before it explain all but this share differs from them by rounding.
_ROUNDING_SHARE = 1e-20
#: How fast θ follows is a mean over about this many observations.
_RECENT = 1000


class Scalar(Part, label="scalar"):
    #: Σ: the covariance of the error.
    spread: Matrix = stored(square)
    #: Φ: the share of the starting error that is left.
    transition: Matrix = stored(square, low=-2, high=2)
    #: The least that the trace of Σ has been just before a wild value. 0 until one has come.
    unspoilt: float = stored(low=0)

    fit: Fit
    sample: Sample
    gain: Gain
    ranges: Ranges
    report: Report
    spare: Vector = scratch(lambda d: parameter_count(d) + 1)

    def begin(self) -> None:
        np.fill_diagonal(self.transition, 1.0)


@step.register
def _step(rule: Scalar) -> Forecast:
    fit, sample, law = rule.fit, rule.sample, rule.fit.law
    theta, phi, m = fit.parameters, sample.gradient, fit.m
    watch_inputs(rule.gain.inputs)
    for j in range(fit.n):
        if is_wild(rule.ranges, j, phi[j], int(fit.count)):
            _note_wild(rule)
    rho = next_gain(rule.gain)
    inverse_scale, y = theta[fit.n], dot(phi, theta, fit.n) / law.unit
    expected = outlook(law, sample, inverse_scale, y)
    innovation = expected.mean - sample.s

    # θ ← θ + ρ φ (F(C − φᵀθ) − s)
    for j in range(m):
        theta[j] += rho * phi[j] * innovation

    variance = _propagate(rule, rho * expected.density / law.unit, rho * innovation)
    corrected = min(rho * expected.density / law.unit * dot(phi, phi, m) / m, 1.0)
    rule.report.sandwich.adaptation += (corrected - rule.report.sandwich.adaptation) / min(
        fit.count, _RECENT
    )
    fade(fit.information, fit.forgetting)
    copy(phi, rule.spare, m)
    rule.spare[m] = 0.0
    absorb(fit.information, rule.spare, expected.information / (law.unit * law.unit))
    low, high = edges(law, sample)
    seen = evidence(law, distance(low, inverse_scale, y), distance(high, inverse_scale, y))
    weight = 1 / (1 + abs(variance) * law.per_unit * law.per_unit) if variance < 1e100 else 0.0
    margin = seen.margin if sample.s else -seen.margin
    return Forecast(
        seen.loss, -innovation, expected.variance, weight, seen.score, expected.information, margin
    )


@compiled
def _note_wild(rule: Scalar) -> None:
    trace = TINY
    for j in range(len(rule.spread)):
        trace += abs(rule.spread[j, j])
    rule.unspoilt = min(rule.unspoilt, trace) if rule.unspoilt else trace


@compiled
def _propagate(rule: Scalar, rate: float, kick: float) -> float:
    """Follow the linearised error e ← A e + kick φ, where A = I − rate φφᵀ.

    Returns φᵀΣφ as it was: the variance of this prediction.
    """
    phi, spread, transition, image = rule.sample.gradient, rule.spread, rule.transition, rule.spare
    m = len(spread)
    # Past this the linearisation would diverge, which the bounded innovation never does.
    rate = min(rate, 2 / max(dot(phi, phi, m), TINY))
    # Σ ← A Σ Aᵀ + kick² φφᵀ
    variance = 0.0
    for i in range(m):
        shared = dot(spread[i], phi, m)
        image[i], variance = rate * shared, variance + shared * phi[i]
    along = rate * dot(image, phi, m) + kick * kick
    for i in range(m):
        for j in range(m):
            spread[i, j] += along * (phi[i] * phi[j]) - (phi[i] * image[j] + image[i] * phi[j])
    # Φ ← A Φ
    for j in range(m):
        overlap = 0.0
        for i in range(m):
            overlap += phi[i] * transition[i, j]
        for i in range(m):
            transition[i, j] = flush(transition[i, j] - rate * overlap * phi[i])
    return variance


@write_errors.register
def _write_errors(rule: Scalar) -> None:
    """A scalar gain's own covariance, and its errors where the start no longer dominates."""
    fit, report, spread, transition = rule.fit, rule.report, rule.spread, rule.transition
    n, m, covariance, information = fit.n, fit.m, report.covariance, fit.information
    inverse_scale = fit.parameters[n] if report.scale_known else 1.0
    slopes = rule.spare  # θ_i changes by (dθ_i − slopes_i d(1/σ)) σ.
    for i in range(n):
        excited = information[i, i] > _ROUNDING_SHARE * explained(information, i)
        if not (excited and covariance[i, i] < 1e100):
            report.trace = UNKNOWN
        slopes[i] = report.theta[i] if report.scale_known else 0.0
        if m > n and not report.scale_known:
            # How θ_i follows 1/σ along the direction that the data do not see: (U⁻¹)_in.
            slopes[i] = report.root[i, n] * math.sqrt(max(information[n, n], TINY))
    for i in range(n):
        for j in range(n):
            covariance[i, j] = spread[i, j]
            if m > n:
                crossed = slopes[i] * spread[n, j] + slopes[j] * spread[i, n]
                covariance[i, j] += slopes[i] * slopes[j] * spread[n, n] - crossed
                covariance[i, j] /= inverse_scale * inverse_scale
        left = bias = 0.0
        for j in range(m):
            share = transition[i, j] - (slopes[i] * transition[n, j] if m > n else 0.0)
            left += share * share
            bias += share * (fit.parameters[j] - fit.start[j]) / inverse_scale
        limit = _FORGOTTEN * _FORGOTTEN * (1 + slopes[i] * slopes[i])
        forgotten = left < limit and 4 * bias * bias < covariance[i, i] < 1e300
        report.errors[i] = math.sqrt(covariance[i, i]) if forgotten else UNKNOWN
