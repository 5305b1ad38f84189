"""A weighted least-squares problem in square-root-free triangular form (Gentleman, 1973).

A factor is an m × (m + 1) array for the quadratic ½ Σ d_i ((Uθ)_i − b_i)², with U unit upper
triangular. The diagonal holds d, the rest of the triangle U, and the last column b. Its information
matrix is UᵀDU, which is never formed: that would square the condition number, and inputs with large
offsets would lose all their digits.
"""

import numpy as np

from thetastream.estimation.kernel.compiler import compiled, inlined, vectorised
from thetastream.estimation.layout import Floats

#: Information below this is none at all.
TINY = 1e-200


@inlined
def absorb(factor: Floats, row: Floats, weight: float) -> None:
    """Add ½ weight (xᵀθ − target)², for row = (x, target). The row is overwritten."""
    m = len(factor)
    for i in range(m):
        x = row[i]
        added = weight * x * x
        if added > TINY:
            share = 1 / (factor[i, i] + added)
            keep, take = factor[i, i] * share, weight * x * share
            factor[i, i] += added
            weight *= keep
            for j in after(i, m + 1):
                old = factor[i, j]
                factor[i, j] = keep * old + take * row[j]
                row[j] -= x * old
        else:
            for j in after(i, m + 1):
                row[j] -= x * factor[i, j]


@vectorised
def absorb_row(factor: Floats, row: Floats, weight: float) -> None:
    """`absorb` as a call, which spares the compiler a copy of it wherever speed matters less."""
    absorb(factor, row, weight)


@inlined
def after(i: int, end: int) -> range:
    """The indices above i. They are unsigned, which spares the test for a negative index."""
    return range(np.uint64(i + 1), np.uint64(end))


@compiled
def absorb_one(factor: Floats, row: Floats, j: int, target: float, weight: float) -> None:
    """Add ½ weight (θ_j − target)². `row` is scratch space."""
    for i in range(len(factor)):
        row[i] = 0.0
    row[j], row[len(factor)] = 1.0, target
    absorb_row(factor, row, weight)


@inlined
def whiten(factor: Floats, row: Floats) -> float:
    """The variance xᵀPx of a prediction, with P = (UᵀDU)⁻¹. The row's x becomes U⁻ᵀx."""
    newest = row[0]  # Each entry waits for the one before, which is quicker held than reread.
    variance = newest * newest / factor[0, 0]
    for j in after(0, len(factor)):
        x, above = row[j], j - np.uint64(1)
        for i in range(above):
            x -= row[i] * factor[i, j]
        row[j] = newest = x - newest * factor[above, j]
        variance += newest * newest / factor[j, j]
    return variance if variance < 1e250 else 1e250


@inlined
def back_substitute(factor: Floats, x: Floats) -> None:
    """x ← U⁻¹x."""
    m = len(factor)
    newest = x[m - 1]
    for known in range(1, m):
        i = np.uint64(m - 1 - known)
        value = x[i]
        for k in range(known - 1):
            j = np.uint64(m - 1 - k)
            value -= factor[i, j] * x[j]
        x[i] = newest = value - factor[i, np.uint64(m - known)] * newest


@compiled
def explained(factor: Floats, j: int) -> float:
    """The part of the j-th diagonal entry of UᵀDU that earlier columns account for."""
    total = 0.0
    for i in range(j):
        total += factor[i, i] * factor[i, j] * factor[i, j]
    return total


@compiled
def height(factor: Floats, theta: Floats) -> float:
    """The quadratic's value at θ."""
    m = len(factor)
    total = 0.0
    for i in range(m):
        miss = theta[i] - factor[i, m]
        for j in after(i, m):
            miss += factor[i, j] * theta[j]
        total += factor[i, i] * miss * miss / 2
    return total


@compiled
def distance_squared(factor: Floats, one: Floats, other: Floats) -> float:
    """(one − other)ᵀ UᵀDU (one − other): for the information, in squared standard errors."""
    total = 0.0
    for i in range(len(factor)):
        gap = one[i] - other[i]
        for j in after(i, len(factor)):
            gap += factor[i, j] * (one[j] - other[j])
        total += factor[i, i] * gap * gap
    return total


@compiled
def invert(factor: Floats, inverse: Floats) -> None:
    """Write U⁻¹, so that P = U⁻¹ D⁻¹ U⁻ᵀ."""
    m = len(factor)
    for i in range(m):
        for j in range(m):
            inverse[i, j] = 1.0 if i == j else 0.0
        for k in range(i, m):
            for j in after(k, m):
                inverse[i, j] -= inverse[i, k] * factor[k, j]


@inlined
def fade(factor: Floats, forgetting: float) -> None:
    for i in range(len(factor)):
        factor[i, i] = factor[i, i] * forgetting if factor[i, i] > TINY else 0.0


@inlined
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[j] * b[j]
    return total


@inlined
def copy(source: Floats, target: Floats, count: int) -> None:
    for j in range(count):
        target[j] = source[j]
