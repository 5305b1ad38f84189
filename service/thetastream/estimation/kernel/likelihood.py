"""What one observation says: the noise fell between two edges, one of which may be open."""

from typing import NamedTuple

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.elementary import exp, log
from thetastream.estimation.kernel.fit import Sample
from thetastream.estimation.kernel.noise import FARTHEST, STUDENT_T, Law, distribution, tail

#: In place of an edge, where the outcome sets no limit on that side.
OPEN = 1e300
#: Where the loss is straight, as far on the wrong side under Laplace noise, a Newton step would
#: have no end. So the curvature is at least this share of that which would stop it at the edge.
_LEAST_CURVATURE = 0.01
#: Beyond this score times margin, the curvature as a difference is all rounding error.
_CANCELLING = 1e8
#: Edges that hold less than this share of the tail between them are one to within rounding.
_NARROWEST = 1e-9
#: An outcome that is less probable than this has no digits left to give information from.
_LEAST_PROBABILITY = 1e-14


class Evidence(NamedTuple):
    """An outcome's probability p, and how ln p changes with the prediction y."""

    probability: float
    loss: float  # −ln p
    score: float  # d ln p / dy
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
def evidence(law: Law, low: float, high: float) -> Evidence:
    """For low < noise ≤ high."""
    margin = max(min(-low, high), -FARTHEST)
    if low > -OPEN and high < OPEN:
        probability, loss, low_ratio, high_ratio, bend = _between(law, low, high)
    else:
        probability, loss, ratio, bend = _below(law, margin)
        low_ratio, high_ratio = (0.0, ratio) if high < OPEN else (ratio, 0.0)
    score = low_ratio - high_ratio
    if law.kind == STUDENT_T:
        # Its true curvature is negative far on the wrong side. `bend` has mean zero, so less of it
        # leaves the mean, Fisher's information, as it is.
        bend *= max(law.df - 1, 0.0) / (law.df + 1)
    secant = abs(score) / (1 + abs(margin))
    if abs(score) * (1 + abs(margin)) > _CANCELLING:
        curvature = secant
    else:
        curvature = max(score * score - bend, secant * _LEAST_CURVATURE)
    return Evidence(probability, loss, score, curvature, margin, low_ratio, high_ratio)


@inlined
def _below(law: Law, edge: float) -> tuple[float, float, float, float]:
    """p = F(edge), −ln p, f/p and f′/p."""
    beyond = tail(law, abs(edge))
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
def _between(law: Law, low: float, high: float) -> tuple[float, float, float, float, float]:
    """p = F(high) − F(low), −ln p, f(low)/p, f(high)/p and (f′(high) − f′(low))/p."""
    mirrored = low + high < 0
    near, far = (-high, -low) if mirrored else (low, high)
    inner, outer = tail(law, abs(near)), tail(law, max(far, 0.0))
    exponent = inner.exponent if near > 0 else 0.0
    inner_size, outer_size = exp(inner.exponent - exponent), exp(outer.exponent - exponent)
    above_near = inner.mass if near > 0 else 1 - inner_size * inner.mass
    mass = above_near - outer_size * outer.mass
    if not mass > _NARROWEST * above_near:
        # Treat the outcome as an exact reading.
        score = -inner.slope / inner.density
        near_ratio, far_ratio, bend, mass = score, 0.0, score * score - 1, _NARROWEST * above_near
    else:
        near_ratio, far_ratio = inner_size * inner.density / mass, outer_size * outer.density / mass
        near_slope = inner_size * (inner.slope if near > 0 else -inner.slope)
        bend = (outer_size * outer.slope - near_slope) / mass
    low_ratio, high_ratio = (far_ratio, near_ratio) if mirrored else (near_ratio, far_ratio)
    return exp(exponent) * mass, -exponent - log(mass), low_ratio, high_ratio, bend


@inlined
def distance(edge: float, inverse_scale: float, y: float) -> float:
    """edge/σ − y, where an open edge stays open."""
    return edge if abs(edge) >= OPEN else min(max(inverse_scale * edge - y, -FARTHEST), FARTHEST)


@inlined
def edges(law: Law, sample: Sample) -> tuple[float, float]:
    """The range of gradientᵀθ + noise that gives the sample's s."""
    above = sample.levels - int(sample.s)
    low = (sample.thresholds[above - 1] - sample.offset) * law.per_unit if above > 0 else -OPEN
    high = (sample.thresholds[above] - sample.offset) * law.per_unit if sample.s > 0 else OPEN
    return low, high


@compiled
def outlook(law: Law, sample: Sample, inverse_scale: float, y: float) -> Outlook:
    """For the noise edges (C_j − offset)/σ − y."""
    mean = square = density = information = last_cdf = last_pdf = 0.0
    for j in range(sample.levels):
        edge = inverse_scale * (sample.thresholds[j] - sample.offset) / law.unit
        cdf, pdf = distribution(law, edge - y)
        mean += cdf
        square += (2 * (sample.levels - j) - 1) * cdf
        density += pdf
        information += _cell_information(cdf - last_cdf, pdf - last_pdf)
        last_cdf, last_pdf = cdf, pdf
    information += _cell_information(1 - last_cdf, last_pdf)
    return Outlook(mean, max(square - mean * mean, 0.0), density, information)


@inlined
def _cell_information(probability: float, change: float) -> float:
    return change * change / probability if probability > _LEAST_PROBABILITY else 0.0
