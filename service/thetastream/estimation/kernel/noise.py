"""The noise laws, in units of their scale. All are symmetric, so each gives only its upper tail."""

import math
from typing import NamedTuple

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.elementary import exp, log, log1p, mills, mills_deficit_far
from thetastream.estimation.kernel.parts import Part, constant
from thetastream.estimation.sections import NOISE_KINDS

# A kind that is added to the definition and not here stops the import.
GAUSSIAN, LAPLACE, STUDENT_T, LOGISTIC, UNIFORM = range(len(NOISE_KINDS))
_PEAK = 0.3989422804014327  # 1/√(2π)
#: Distances are held below this, so that their squares are finite.
FARTHEST = 1e130


def _scale(definition: Definition) -> float:
    return 1.0 if definition.noise.scale == "estimate" else definition.noise.scale


def _unit(definition: Definition) -> float:
    return max(_scale(definition), definition.noise.dither_scale or 0.0)


class Law(Part):
    """The law of the noise."""

    kind: int = constant(lambda d: NOISE_KINDS.index(d.noise.kind))
    #: The size of the noise. All that follows, and every margin in the kernel, is in this unit.
    unit: float = constant(_unit)
    per_unit: float = constant(lambda d: 1 / _unit(d))
    df: float = constant(lambda d: d.noise.df or 0.0)
    #: The density changes fastest at ±corner, and over this width: for uniform noise, its
    #: half-width and the σ of its dither.
    corner: float = constant(lambda d: _scale(d) / _unit(d) if d.noise.dither_scale else 0.0)
    width: float = constant(lambda d: (d.noise.dither_scale or _unit(d)) / _unit(d))


class Tail(NamedTuple):
    """P(d > x), f(x) and f′(x), each divided by e^exponent so that none underflows."""

    exponent: float
    mass: float
    density: float
    slope: float


@inlined
def tail(law: Law, x: float) -> Tail:
    """The law beyond x ≥ 0."""
    x = min(x, FARTHEST)
    if law.kind == GAUSSIAN:
        return Tail(-x * x / 2, _PEAK * mills(x), _PEAK, -x * _PEAK)
    return _other_tail(law, x)


@compiled
def distribution(law: Law, x: float) -> tuple[float, float]:
    """F(x) and f(x)."""
    beyond = tail(law, abs(x))
    size = exp(beyond.exponent)
    return (1 - size * beyond.mass if x > 0 else size * beyond.mass), size * beyond.density


@compiled
def _other_tail(law: Law, x: float) -> Tail:
    if law.kind == LAPLACE:
        return Tail(-x, 0.5, 0.5, -0.5)
    if law.kind == LOGISTIC:
        below = 1 / (1 + exp(-x))
        return Tail(-x, below, below * below, below * below * (1 - 2 * below))
    if law.kind == STUDENT_T:
        return _student_t(law.df, x)
    if law.kind == UNIFORM:
        return _dithered_uniform(law.corner, law.width, x)
    return Tail(math.nan, math.nan, math.nan, math.nan)  # No state that holds these is stored.


@compiled
def _student_t(df: float, x: float) -> Tail:
    # f(x) = Γ((ν+1)/2) / (Γ(ν/2) √(νπ)) · (1 + x²/ν)^(−(ν+1)/2)
    exponent = -(df + 1) / 2 * log1p(x * x / df)
    density = _gamma_ratio(df / 2) / math.sqrt(df * math.pi)
    # P(d > x) = I_w(ν/2, 1/2) / 2 with w = ν/(ν + x²), by whichever fraction converges faster.
    if x * x * (df + 2) > 3 * df:
        mass = density * x / df * _beta_fraction(df / 2, 0.5, df / (df + x * x))
    else:
        mass = exp(-exponent) / 2 - density * x * _beta_fraction(0.5, df / 2, x * x / (df + x * x))
    return Tail(exponent, mass, density, -density * (df + 1) * x / (df + x * x))


@compiled
def _gamma_ratio(a: float) -> float:
    """Γ(a + 1/2) / Γ(a), by recurrence up to where Stirling's series holds."""
    above = below = 1.0
    while a < 16:
        above, below, a = above * a, below * (a + 0.5), a + 1
    u = 1 / (a * a)
    series = (-1 / 8 + u * (1 / 192 + u * (-1 / 640 + u * 17 / 14336))) / a
    return above / below * exp(log(a) / 2 + series)


@compiled
def _beta_fraction(a: float, b: float, w: float) -> float:
    """The continued fraction of the incomplete beta function, by Lentz's method."""
    c, d = 1.0, 1 / (1 - (a + b) * w / (a + 1))
    value = d
    for k in range(1, 500):
        even = k * (b - k) * w / ((a + 2 * k - 1) * (a + 2 * k))
        c, d = 1 + even / c, 1 / (1 + even * d)
        value *= c * d
        odd = -(a + k) * (a + b + k) * w / ((a + 2 * k) * (a + 2 * k + 1))
        c, d = 1 + odd / c, 1 / (1 + odd * d)
        value *= c * d
        if abs(c * d - 1) < 1e-14:
            break
    return value


@compiled
def _dithered_uniform(half_width: float, sigma: float, x: float) -> Tail:
    # Each figure is a difference between the two edges of the uniform law, blurred by the dither.
    near, far = (x - half_width) / sigma, (x + half_width) / sigma
    exponent = -near * near / 2 if near > 0 else 0.0
    near_pdf = _PEAK if near > 0 else _PEAK * exp(-near * near / 2)
    far_pdf = near_pdf * exp(-2 * x * half_width / (sigma * sigma))
    near_mass, near_area = near_pdf * mills(abs(near)), near_pdf * _mills_deficit(abs(near))
    if near <= 0:
        near_mass, near_area = 1 - near_mass, near_area - near
    height = 1 / (2 * half_width)
    return Tail(
        exponent,
        height * sigma * (near_area - far_pdf * _mills_deficit(far)),
        height * (near_mass - far_pdf * mills(far)),
        height * (far_pdf - near_pdf) / sigma,
    )


@compiled
def _mills_deficit(x: float) -> float:
    """∫ P(Z > t) dt from x upward, divided by pdf(x)."""
    return 1 - x * mills(x) if x < 40 else mills_deficit_far(x)
