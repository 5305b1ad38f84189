"""What one observation says: the noise fell between two edges, one of which may be open."""

from typing import NamedTuple

from thetastream.estimation.kernel.compiler import Record, compiled, inlined
from thetastream.estimation.kernel.elementary import exp, log
from thetastream.estimation.kernel.noise import FARTHEST, distribution, tail
from thetastream.estimation.kernel.spec import STUDENT_T
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import OPEN


class Evidence(NamedTuple):
    """An outcome's probability p, and how ln p changes with the prediction y."""

    probability: float
    loss: float  # −ln p
    pull: float  # d ln p / dy
    curvature: float  # −d² ln p / dy², or a positive stand-in with the same mean
    margin: float  # from y to the nearer edge; negative if y lies outside
    low_ratio: float  # f(low) / p
    high_ratio: float  # f(high) / p


class Outlook(NamedTuple):
    """What is expected of s before it is seen."""

    mean: float  # Σ F(C_j − y)
    variance: float
    density: float  # Σ f(C_j − y)
    information: float  # Fisher's, on y


@inlined
def evidence(spec: Record, low: float, high: float) -> Evidence:
    """For low < noise ≤ high."""
    margin = max(min(-low, high), -FARTHEST)
    if low > -OPEN and high < OPEN:
        probability, loss, low_ratio, high_ratio, bend = _between(spec, low, high)
    else:
        probability, loss, ratio, bend = _below(spec, margin)
        low_ratio, high_ratio = (0.0, ratio) if high < OPEN else (ratio, 0.0)
    pull = low_ratio - high_ratio
    if spec.law == STUDENT_T:
        # Its true curvature is negative far on the wrong side. `bend` has mean zero, so less of it
        # leaves the mean, Fisher's information, as it is.
        bend *= max(spec.df - 1, 0.0) / (spec.df + 1)
    secant = abs(pull) / (1 + abs(margin))
    if abs(pull) * (1 + abs(margin)) > 1e8:  # pull² − bend would be lost to rounding.
        curvature = secant
    else:
        curvature = max(pull * pull - bend, secant / 100)
    return Evidence(probability, loss, pull, curvature, margin, low_ratio, high_ratio)


@inlined
def _below(spec: Record, edge: float) -> tuple[float, float, float, float]:
    """p = F(edge), −ln p, f/p and f′/p."""
    beyond = tail(spec, abs(edge))
    size = exp(beyond.exponent)
    if edge > 0:
        exponent, mass, density, slope = 0.0, 1 - size * beyond.mass, size, size
        probability = mass
    else:
        exponent, mass, density, slope = beyond.exponent, beyond.mass, 1.0, -1.0
        probability = size * mass
    loss = -exponent - log(mass)
    return probability, loss, density * beyond.density / mass, slope * beyond.slope / mass


@compiled
def _between(spec: Record, low: float, high: float) -> tuple[float, float, float, float, float]:
    """p = F(high) − F(low), −ln p, f(low)/p, f(high)/p and (f′(high) − f′(low))/p."""
    mirrored = low + high < 0
    near, far = (-high, -low) if mirrored else (low, high)
    inner, outer = tail(spec, abs(near)), tail(spec, max(far, 0.0))
    exponent = inner.exponent if near > 0 else 0.0
    inner_size, outer_size = exp(inner.exponent - exponent), exp(outer.exponent - exponent)
    above_near = inner.mass if near > 0 else 1 - inner_size * inner.mass
    mass = above_near - outer_size * outer.mass
    if not mass > 1e-9 * above_near:
        # Rounding cannot tell the edges apart: treat the outcome as an exact reading.
        score = -inner.slope / inner.density
        near_ratio, far_ratio, bend, mass = score, 0.0, score * score - 1, 1e-9 * above_near
    else:
        near_ratio, far_ratio = inner_size * inner.density / mass, outer_size * outer.density / mass
        near_slope = inner_size * (inner.slope if near > 0 else -inner.slope)
        bend = (outer_size * outer.slope - near_slope) / mass
    low_ratio, high_ratio = (far_ratio, near_ratio) if mirrored else (near_ratio, far_ratio)
    return exp(exponent) * mass, -exponent - log(mass), low_ratio, high_ratio, bend


@inlined
def distance(edge: float, gain: float, y: float) -> float:
    """gain · edge − y, where an open edge stays open."""
    return edge if abs(edge) >= OPEN else min(max(gain * edge - y, -FARTHEST), FARTHEST)


@inlined
def edges(spec: Record, thresholds: Floats, dither: float, s: int) -> tuple[float, float]:
    """The range of φᵀθ + noise that gives s, in units of the noise scale."""
    above = spec.levels - s
    low = (thresholds[above - 1] - dither) / spec.unit if above > 0 else -OPEN
    high = (thresholds[above] - dither) / spec.unit if s > 0 else OPEN
    return low, high


@compiled
def outlook(spec: Record, thresholds: Floats, dither: float, gain: float, y: float) -> Outlook:
    """For the noise edges gain · (C_j − dither) − y, in units of the noise scale."""
    mean = square = density = information = last_cdf = last_pdf = 0.0
    for j in range(spec.levels):
        cdf, pdf = distribution(spec, gain * (thresholds[j] - dither) / spec.unit - y)
        mean += cdf
        square += (2 * (spec.levels - j) - 1) * cdf
        density += pdf
        information += _cell_information(cdf - last_cdf, pdf - last_pdf)
        last_cdf, last_pdf = cdf, pdf
    information += _cell_information(1 - last_cdf, last_pdf)
    return Outlook(mean, max(square - mean * mean, 0.0), density, information)


@inlined
def _cell_information(probability: float, change: float) -> float:
    return change * change / probability if probability > 1e-14 else 0.0
