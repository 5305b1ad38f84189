"""An observation as `newton` sees it: a row like those of `kept`, and its local quadratic."""

import math
from typing import NamedTuple

from thetastream.estimation.kernel.compiler import Record, compiled, inlined
from thetastream.estimation.kernel.factor import TINY, absorb, absorb_one, copy, dot, solve, whiten
from thetastream.estimation.kernel.likelihood import Evidence, distance, evidence
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import HIGH, KEPT_SPARE, LOW, OPEN, PHI

#: Columns of `progress`, which lasts for one call: rows in use, and 1 once any has changed.
USED, CHANGED = range(2)
#: The prior information on a parameter whose regressor has only ever been zero.
LEAST_INFORMATION = 1e-113


class Newton(NamedTuple):
    """The parts of the state that `newton` works on, and scratch space."""

    theta: Floats
    information: Floats
    summary: Floats
    magnitudes: Floats
    bundles: Floats
    kept: Floats
    progress: Floats
    site: Floats
    shares: Floats


@compiled
def keep(fit: Newton, row: Floats) -> None:
    copy(row, fit.kept[int(fit.progress[USED])], len(row))
    fit.progress[USED] += 1
    fit.progress[CHANGED] = 1


@inlined
def is_full(fit: Newton) -> bool:
    return bool(fit.progress[USED] > len(fit.kept) - KEPT_SPARE)


@inlined
def gain_of(spec: Record, theta: Floats) -> float:
    """What thresholds are multiplied by: 1/σ when it is estimated."""
    return theta[spec.n] if spec.m > spec.n else 1.0


@inlined
def prediction(spec: Record, row: Floats, theta: Floats) -> float:
    return dot(row[PHI:], theta, spec.n)


@inlined
def judge(spec: Record, row: Floats, gain: float, y: float) -> Evidence:
    return evidence(spec, distance(row[LOW], gain, y), distance(row[HIGH], gain, y))


@compiled
def assess(spec: Record, row: Floats, theta: Floats) -> Evidence:
    return judge(spec, row, gain_of(spec, theta), prediction(spec, row, theta))


@inlined
def two_sided(row: Floats) -> bool:
    return bool(row[LOW] > -OPEN and row[HIGH] < OPEN)


@inlined
def edge_of(row: Floats) -> float:
    """The row's threshold, or the middle of its two."""
    if two_sided(row):
        return (row[LOW] + row[HIGH]) / 2  # type: ignore[no-any-return]
    return row[LOW] if row[LOW] > -OPEN else row[HIGH]  # type: ignore[no-any-return]


@inlined
def write_site(spec: Record, row: Floats, edge: float, site: Floats) -> None:
    """The regressor φ, or (φ, −C) when the scale is estimated."""
    for j in range(spec.n):
        site[j] = row[PHI + j]
    site[spec.n] = -edge


@inlined
def uncertainty(spec: Record, fit: Newton, row: Floats) -> float:
    """φᵀPφ: the variance of the row's prediction, in units of the noise."""
    write_site(spec, row, edge_of(row), fit.site)
    return whiten(fit.information, fit.site)


@compiled
def add_quadratic(
    spec: Record,
    factor: Floats,
    site: Floats,
    row: Floats,
    theta: Floats,
    seen: Evidence,
    weight: float,
) -> None:
    """Add the row's loss to a factor, to second order around θ."""
    if not seen.curvature > TINY:
        return
    edge = edge_of(row)
    if spec.m > spec.n and two_sided(row):
        edge = _add_width(spec, factor, site, row, theta, seen, weight)
    write_site(spec, row, edge, site)
    site[spec.m] = dot(site, theta, spec.m) + seen.pull / seen.curvature
    absorb(factor, site, weight * seen.curvature)


@compiled
def _add_width(
    spec: Record,
    factor: Floats,
    site: Floats,
    row: Floats,
    theta: Floats,
    seen: Evidence,
    weight: float,
) -> float:
    """Add what a reading between two thresholds says of 1/σ alone, for Gaussian noise.

    The Hessian in the two edges has rank two. This is one term; the other is the usual one, for a
    single threshold between the two, which is returned.
    """
    gain, width = theta[spec.n], row[HIGH] - row[LOW]
    low = gain * row[LOW] - prediction(spec, row, theta)
    lower = min(max(seen.low_ratio * (seen.pull - low) / seen.curvature, 0.0), 1.0)
    pull = width * (seen.high_ratio * lower + seen.low_ratio * (1 - lower))
    bend = seen.low_ratio * seen.high_ratio + seen.curvature * lower * (1 - lower)
    if bend * width * width > TINY and abs(seen.margin) < 1e4:
        curvature = bend * width * width
        absorb_one(factor, site, spec.n, gain + pull / curvature, weight * curvature)
    return row[HIGH] - lower * width  # type: ignore[no-any-return]


@compiled
def scale_is_free(information: Floats) -> bool:
    """Whether the thresholds are more than a linear function of φ, to within rounding."""
    last = len(information) - 1
    explained = 0.0
    for i in range(last):
        explained += information[i, i] * information[i, last] * information[i, last]
    return bool(information[last, last] > 1e-11 * explained + 1e-110)


@inlined
def minimise(spec: Record, information: Floats, theta: Floats) -> None:
    """θ at the factor's minimum. An estimated 1/σ stays positive, and is 1 if data are silent."""
    n = spec.n
    if spec.m > n:
        least = 0.01 / math.sqrt(information[n, n])
        theta[n] = max(information[n, n + 1], least) if scale_is_free(information) else 1.0
    solve(information, theta, n)


@inlined
def ridge(magnitude: float) -> float:
    """The prior information on one parameter: just enough to settle exactly collinear inputs."""
    return max(1e-13 * magnitude * magnitude, LEAST_INFORMATION)


@inlined
def sensitivity(variance: float, margin: float) -> float:
    """How far a move of one standard error takes a row from its quadratic, squared."""
    return variance / (1 + margin * margin / 4)
