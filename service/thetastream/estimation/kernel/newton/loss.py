"""The loss −ln P of a kept row or group, and its quadratic around the current θ.

A group's loss is the mean over its members. Their positions have a known mean and spread, so it is
taken at three nodes: the mean, and one to either side. That is exact for a loss that is cubic
across the group, at any θ. Across the direction in which the position changes, the group's
covariance adds curvature alone.
"""

import math

from thetastream.estimation.kernel.compiler import compiled, inlined, vectorised
from thetastream.estimation.kernel.elementary import log
from thetastream.estimation.kernel.factor import TINY, absorb_one, absorb_row, dot, whiten
from thetastream.estimation.kernel.fit import column_count, parameter_count, square
from thetastream.estimation.kernel.likelihood import OPEN, Evidence, distance, evidence
from thetastream.estimation.kernel.newton.kept import (
    HALF_WIDTH,
    ROUNDING_SHARE,
    SIDE,
    WEIGHT,
    Kept,
    X,
    capacity,
    position,
    skewness_of,
    spread_of,
)
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, scratch
from thetastream.estimation.layout import Floats

#: The kurtosis that the nodes match: between an even spread's 1.8 and a normal one's 3. The other
#: is one that a group may well have instead.
_KURTOSIS, _HEAVY_KURTOSIS = 2.4, 4.0
NODE = math.sqrt(_KURTOSIS)
#: The prior expects positions within about this many noise scales of the threshold.
_PRIOR_REACH = 10.0
#: Further out than this, the two edges of a reading are one to within rounding.
_FARTHEST_PAIR = 1e4


class Loss(Part):
    kept: Kept
    #: A row for `absorb`: x, then its target.
    x: Vector = scratch(lambda d: column_count(d) + 2)
    spare: Vector = scratch(lambda d: column_count(d) + 2)
    skewness: Vector = scratch(capacity)
    #: The groups' curvature across their directions, and its diagonal before those were taken out.
    across: Matrix = scratch(square)
    across_terms: Vector = scratch(parameter_count)


@inlined
def evidence_at(kept: Kept, i: int, t: float) -> Evidence:
    """What row i says if its position is t."""
    fit, side, half = kept.fit, kept.items.rows[i, SIDE], kept.items.rows[i, HALF_WIDTH]
    low = distance(-OPEN if side > 0 else -half, fit.parameters[fit.n], t)
    high = distance(OPEN if side < 0 else half, fit.parameters[fit.n], t)
    return evidence(fit.law, low, high)


@compiled
def evidence_of(kept: Kept, i: int, shift: float) -> Evidence:
    """What row i says at the current θ, with its position shifted."""
    return evidence_at(kept, i, position(kept, i) + shift)


@compiled
def measure_skewness(loss: Loss) -> None:
    """It is held for the length of a refit, so that the loss stays convex."""
    for i in range(loss.kept.groups.used):
        loss.skewness[i] = skewness_of(loss.kept, i)


@compiled
def _node(loss: Loss, i: int, node: int, kurtosis: float) -> tuple[float, float]:
    """Its distance from a group's mean in standard deviations, and its share of the weight.

    For two members, or a long tail, this becomes Gauss's rule of two nodes. Those lie among the
    members, so they cannot cross a threshold that no member does.
    """
    weight, skewness = loss.kept.items.rows[i, WEIGHT], loss.skewness[i]
    excess = max(kurtosis * (weight - 2) / (weight + 1) - 1, 0.0) / (1 + skewness * skewness)
    if not node:
        return 0.0, excess / (1 + excess)
    half = (2 * node - 3) * math.sqrt(1 + excess + skewness * skewness / 4)
    return skewness / 2 + half, 1 / (half * (skewness + 2 * half))


@compiled
def add_item(loss: Loss, i: int, factor: Floats, prior_share: float) -> float:
    """Add the quadratic of a row or group to a factor, and return its loss.

    Each observation bears `prior_share` of the prior ½ ln(1 + t²/reach²). That grows as the
    logarithm of θ's size, which is enough to keep θ finite where nothing else does.
    """
    kept, rows, x = loss.kept, loss.kept.items.rows, loss.x
    middle, spread, total, curvature = position(kept, i), spread_of(kept, i), 0.0, 0.0
    for node in range(3 if spread else 1):
        z, share = _node(loss, i, node, _KURTOSIS) if spread else (0.0, 1.0)
        t, weight = middle + z * spread, share * rows[i, WEIGHT]
        seen, stiffness = evidence_of(kept, i, z * spread), 0.0
        total += weight * seen.loss
        if prior_share and rows[i, SIDE]:
            t = min(max(t, -1e150), 1e150)
            stiffness = prior_share / (_PRIOR_REACH * _PRIOR_REACH + t * t)
            total += weight * prior_share * log(1 + t * t / (_PRIOR_REACH * _PRIOR_REACH)) / 2
        for j in range(len(x) - 1):
            x[j] = rows[i, X + j] + z * kept.direction[j] if node else rows[i, X + j]
        if kept.fit.m > kept.fit.n and not rows[i, SIDE]:
            _add_width(loss, i, factor, t, seen, weight)
        add_quadratic(loss, factor, seen.score - stiffness * t, seen.curvature + stiffness, weight)
        curvature += weight * (seen.curvature + stiffness)
    if i < kept.groups.used:
        _gather_across(loss, i, curvature, spread > 0)
    return total


@inlined
def add_quadratic(
    loss: Loss, factor: Floats, score: float, curvature: float, weight: float
) -> None:
    """Add the parabola along `loss.x` that has this score and curvature at the current θ."""
    if curvature > TINY:
        x, m = loss.x, len(factor)
        x[m] = dot(x, loss.kept.fit.parameters, m) + score / curvature
        absorb_row(factor, x, weight * curvature)


@compiled
def _add_width(loss: Loss, i: int, factor: Floats, t: float, seen: Evidence, weight: float) -> None:
    """Add what a reading between two thresholds says of 1/σ alone, for Gaussian noise.

    The Hessian in the two edges has rank two. This is one term. The other is the usual one, for a
    single threshold between the two, to which `loss.x` is moved.
    """
    fit, half = loss.kept.fit, loss.kept.items.rows[i, HALF_WIDTH]
    if not seen.curvature > TINY:
        return
    inverse_scale, width = fit.parameters[fit.n], 2 * half
    low = -inverse_scale * half - t
    lower = min(max(seen.low_ratio * (seen.score - low) / seen.curvature, 0.0), 1.0)
    score = width * (seen.high_ratio * lower + seen.low_ratio * (1 - lower))
    bend = seen.low_ratio * seen.high_ratio + seen.curvature * lower * (1 - lower)
    curvature = bend * width * width
    if curvature > TINY and abs(seen.margin) < _FARTHEST_PAIR:
        target = inverse_scale + score / curvature
        absorb_one(factor, loss.spare, fit.n, target, weight * curvature)
    loss.x[fit.n] -= half - lower * width


@compiled
def begin_across(loss: Loss) -> None:
    across = loss.across
    for j in range(len(across)):
        loss.across_terms[j] = 0.0
        for k in range(j + 1):
            across[j, k] = 0.0


@vectorised
def _gather_across(loss: Loss, i: int, curvature: float, has_direction: bool) -> None:
    scatters, direction, across = loss.kept.groups.rows, loss.kept.direction, loss.across
    at = 0
    for j in range(len(across)):
        for k in range(j + 1):
            along = direction[j] * direction[k] if has_direction else 0.0
            across[j, k] += curvature * (scatters[i, at + k] - along)
        loss.across_terms[j] += curvature * scatters[i, at + j]
        at += j + 1


@compiled
def add_across(loss: Loss, factor: Floats) -> None:
    """Add what `add_item` has gathered since `begin_across`, as the rows of its LDLᵀ."""
    across, x = loss.across, loss.x
    for j in range(len(across)):
        pivot = across[j, j]
        if pivot > ROUNDING_SHARE * loss.across_terms[j] + TINY:
            for k in range(len(across)):
                x[k] = across[k, j] / pivot if k >= j else 0.0
            for k in range(j + 1, len(across)):
                for column in range(j + 1, k + 1):
                    across[k, column] -= pivot * x[k] * x[column]
            add_quadratic(loss, factor, 0.0, pivot, 1.0)


@compiled
def grouping_error(loss: Loss) -> float:
    """How far θ would move if the groups had heavier tails, in squared standard errors.

    It is next to nothing unless θ has turned a long way since they were formed.
    """
    kept, rows, shift = loss.kept, loss.kept.items.rows, loss.x
    for j in range(len(shift)):
        shift[j] = 0.0
    for i in range(kept.groups.used):
        spread, plain, tilted = spread_of(kept, i), 0.0, 0.0
        for node in range(6 if spread else 0):
            z, share = _node(loss, i, node % 3, _KURTOSIS if node < 3 else _HEAVY_KURTOSIS)
            score = (share if node < 3 else -share) * evidence_of(kept, i, z * spread).score
            plain, tilted = plain + score, tilted + z * score
        for j in range(kept.fit.m if spread else 0):
            shift[j] += rows[i, WEIGHT] * (plain * rows[i, X + j] + tilted * kept.direction[j])
    return whiten(kept.fit.information, shift)
