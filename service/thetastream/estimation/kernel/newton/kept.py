"""The three forms in which `newton` stores observations.

A row is one observation, exactly:  weight | side | half-width | x.  Here x is (φ, −C) in units of
the noise, so that its position t = xᵀ parameters is y − C. The side is +1 if t + noise ≤ 0, and −1
if it is above. For a reading between two thresholds the side is 0, C is their middle, and
|t + noise| is within the half-width.

A group is many observations of one side: a row with their total weight and their mean, the
covariance of their x, and each entry's third central moment. It knows nothing of θ, so it stays
true however far θ moves.

The summary is one quadratic, for all observations whose position is known so well that their
log-likelihood will never be anything else.
"""

import math
from collections.abc import Iterator

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.factor import TINY, copy
from thetastream.estimation.kernel.fit import (
    Fit,
    Sample,
    column_count,
    extended,
    factor_shape,
    parameter_count,
)
from thetastream.estimation.kernel.likelihood import edges
from thetastream.estimation.kernel.parts import Matrix, Part, Table, Vector, scratch, stored
from thetastream.estimation.layout import Floats

WEIGHT, SIDE, HALF_WIDTH, X = range(4)
#: Beyond the largest input over the smallest noise scale, with a group's extent.
LARGEST_X = 1e101
#: A group's members reach about this many standard deviations from its mean, as if spread evenly.
EXTENT = math.sqrt(3)
#: A variance below this share of the terms that were summed for it is rounding error.
ROUNDING_SHARE = 1e-12


def capacity(definition: Definition) -> int:
    """The most rows and groups. A fit needs some tens of exact rows for each parameter."""
    return min(256 + 64 * column_count(definition), 1024)


def _scatter_shape(definition: Definition) -> tuple[int, int]:
    """A group's size grows as n², so there are fewer in high dimension: still six for each side."""
    size = extended(definition)
    return min(capacity(definition) // 4, 128, max(1536 // size, 12)), size * (size + 3) // 2


class Rows(Table, label="kept"):
    """The groups' rows first, then the single observations."""

    rows: Matrix = scratch(lambda d: (capacity(d), X + extended(d)))

    @staticmethod
    def is_sound(rows: Floats, count: float) -> bool:
        weights, sides, halves = rows[:, :X].T
        return bool(
            ((weights > 0) & (weights < 1e100) & np.isin(sides, (-1, 0, 1)) & (halves >= 0)).all()
            and (np.abs(rows[:, HALF_WIDTH:]) <= LARGEST_X).all()
        )


class Scatters(Table, label="scatters"):
    """For each group, the lower triangle of its covariance row by row, then its third moments."""

    rows: Matrix = scratch(_scatter_shape)

    @staticmethod
    def is_sound(rows: Floats, count: float) -> bool:
        size = (math.isqrt(9 + 8 * rows.shape[1]) - 3) // 2
        variances = rows[:, np.cumsum(np.arange(1, size + 1)) - 1]
        return bool((variances >= 0).all() and (np.abs(rows[:, :-size]) <= 4 * LARGEST_X**2).all())


class Kept(Part, label="summary"):
    #: A factor (see factor.py).
    summary: Matrix = stored(factor_shape)
    #: A linear term beside it: Σ score × x over the observations that took the short way.
    scores: Vector = stored(parameter_count, low=-1e120, high=1e120)
    #: Forgetting that the weights of rows and groups have not had yet.
    decay: float = stored(low=1e-100, high=1)

    fit: Fit
    items: Rows
    groups: Scatters
    #: What `spread_of` writes: how x changes across a group, for one standard deviation of t.
    direction: Vector = scratch(extended)

    def begin(self) -> None:
        self.decay = 1.0

    def faults(self) -> Iterator[str]:
        if self.summary.diagonal().min() < 0:
            yield "summary"


@inlined
def write_row(kept: Kept, sample: Sample) -> int:
    """Write the sample into the first free row, without keeping it yet. Returns its index."""
    rows, i, law, n = kept.items.rows, kept.items.used, kept.fit.law, kept.fit.n
    low, high = edges(law, sample)
    side = 1.0 if sample.s == sample.levels else -1.0 if sample.s == 0 else 0.0
    rows[i, WEIGHT], rows[i, SIDE] = 1.0, side
    rows[i, HALF_WIDTH] = 0.0 if side else (high - low) / 2
    phi, per_unit = sample.gradient, law.per_unit
    for j in range(n):
        rows[i, X + j] = phi[j] * per_unit
    rows[i, X + n] = -(high if side > 0 else low if side < 0 else (low + high) / 2)
    return i


@inlined
def position(kept: Kept, i: int) -> float:
    rows, theta, total = kept.items.rows, kept.fit.parameters, 0.0
    for j in range(len(theta)):
        total += rows[i, X + j] * theta[j]
    return total


@inlined
def deviation_of(kept: Kept, i: int, j: int) -> float:
    """The standard deviation of x_j within a group; 0 for a row."""
    return math.sqrt(kept.groups.rows[i, j * (j + 3) // 2]) if i < kept.groups.used else 0.0


@compiled
def spread_of(kept: Kept, i: int) -> float:
    """√(θᵀΣθ): the standard deviation of the position within a group; 0 for a row."""
    if i >= kept.groups.used:
        return 0.0
    scatters, theta, direction = kept.groups.rows, kept.fit.parameters, kept.direction
    at, terms, variance = 0, 0.0, 0.0
    for j in range(len(theta)):
        direction[j] = scatters[i, at + j] * theta[j]
        terms += direction[j] * theta[j]
        for k in range(j):
            direction[j] += scatters[i, at + k] * theta[k]
            direction[k] += scatters[i, at + k] * theta[j]
        at += j + 1
    for j in range(len(theta)):
        variance += direction[j] * theta[j]
    if not ROUNDING_SHARE * terms + TINY < variance < math.inf:
        return 0.0
    spread = math.sqrt(variance)
    for j in range(len(theta)):
        direction[j] /= spread
    return spread


@compiled
def skewness_of(kept: Kept, i: int) -> float:
    """Of the position within a group, as if the entries of x were independent."""
    scatters, theta, second, third = kept.groups.rows, kept.fit.parameters, 0.0, 0.0
    for j in range(len(theta)):
        second += theta[j] * scatters[i, j * (j + 3) // 2] * theta[j]
        third += theta[j] * scatters[i, scatters.shape[1] - len(theta) + j] * theta[j] * theta[j]
    skewness = third / second / math.sqrt(second)
    return skewness if abs(skewness) < 1e6 else 0.0


@compiled
def merge(kept: Kept, i: int, group: int) -> None:
    """Move a row or a group into a group. Their moments add up exactly."""
    rows, scatters, gap = kept.items.rows, kept.groups.rows, kept.direction
    rows[group, WEIGHT] += rows[i, WEIGHT]
    share, at = rows[i, WEIGHT] / rows[group, WEIGHT], 0
    rows[group, HALF_WIDTH] += share * (rows[i, HALF_WIDTH] - rows[group, HALF_WIDTH])
    for j in range(len(gap)):
        gap[j] = rows[i, X + j] - rows[group, X + j]
        rows[group, X + j] += share * gap[j]
        third = scatters.shape[1] - len(gap) + j
        own, own_third = (
            (scatters[i, at + j], scatters[i, third]) if i < kept.groups.used else (0.0, 0.0)
        )
        mixed = (1 - 2 * share) * gap[j] * gap[j] + 3 * (own - scatters[group, at + j])
        scatters[group, third] += share * (
            own_third - scatters[group, third] + (1 - share) * gap[j] * mixed
        )
        for k in range(j + 1):
            own = scatters[i, at + k] if i < kept.groups.used else 0.0
            between = share * gap[j] * gap[k]
            scatters[group, at + k] = (1 - share) * (
                scatters[group, at + k] + between
            ) + share * own
        at += j + 1
    rows[i, WEIGHT] = 0.0
    kept.groups.changed = True


@compiled
def close_up(kept: Kept) -> None:
    """Remove the rows and groups whose weight is 0."""
    rows, scatters, used, groups = kept.items.rows, kept.groups.rows, 0, 0
    for i in range(kept.items.used):
        if rows[i, WEIGHT] > 0:
            if used < i:
                copy(rows[i], rows[used], rows.shape[1])
                if i < kept.groups.used:
                    copy(scatters[i], scatters[used], scatters.shape[1])
            used += 1
            groups += i < kept.groups.used
    kept.items.changed |= used < kept.items.used
    kept.groups.changed |= groups < kept.groups.used
    kept.items.used, kept.groups.used = used, groups
