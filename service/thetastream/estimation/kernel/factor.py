"""A weighted least-squares problem in square-root-free triangular form (Gentleman, 1973).

A factor is an m × (m + 1) array for the quadratic ½ Σ d_i ((Uθ)_i − b_i)², with U unit upper
triangular. The diagonal holds d, the rest of the triangle U, and the last column b. Its information
matrix is UᵀDU, which is never formed: that would square the condition number, and inputs with large
offsets would lose all their digits.
"""

import numpy as np

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.layout import Floats

#: Information below this is none at all.
TINY = 1e-200


@inlined
def absorb(factor: Floats, site: Floats, weight: float) -> None:
    """Add ½ weight (xᵀθ − target)², for site = (x, target). The site is overwritten."""
    m = len(factor)
    for i in range(m):
        x = site[i]
        added = weight * x * x
        if added > TINY:
            share = 1 / (factor[i, i] + added)
            keep, take = factor[i, i] * share, weight * x * share
            factor[i, i] += added
            weight *= keep
            for j in after(i, m + 1):
                old = factor[i, j]
                factor[i, j] = keep * old + take * site[j]
                site[j] -= x * old
        else:
            for j in after(i, m + 1):
                site[j] -= x * factor[i, j]


@inlined
def after(i: int, end: int) -> range:
    """The indices above i. They are unsigned, which spares the test for a negative index."""
    return range(np.uint64(i + 1), np.uint64(end))


@compiled
def absorb_one(factor: Floats, site: Floats, j: int, target: float, weight: float) -> None:
    """Add ½ weight (θ_j − target)²."""
    for i in range(len(factor)):
        site[i] = 0.0
    site[j], site[len(factor)] = 1.0, target
    absorb(factor, site, weight)


@inlined
def whiten(factor: Floats, site: Floats) -> float:
    """The variance xᵀPx of a prediction, with P = (UᵀDU)⁻¹. The site's x becomes U⁻ᵀx."""
    newest = site[0]  # Each entry waits for the one before, which is quicker held than reread.
    variance = newest * newest / factor[0, 0]
    for j in after(0, len(factor)):
        x, above = site[j], j - np.uint64(1)
        for i in range(above):
            x -= site[i] * factor[i, j]
        site[j] = newest = x - newest * factor[above, j]
        variance += newest * newest / factor[j, j]
    return variance if variance < 1e250 else 1e250


@inlined
def nudge(factor: Floats, white: Floats, shares: Floats, weight: float, miss: float) -> None:
    """`absorb` in half the time (Bierman, 1977), for a site that `whiten` has been through.

    `miss` is target − xᵀθ at the factor's minimum, and `shares` is scratch space. Digits are lost
    unless the site tells less than the factor knew already: weight · xᵀPx < 1.
    """
    m = len(factor)
    total, left = 1 / weight, weight
    white[m] = miss
    for j in range(m):
        ratio = white[j] / factor[j, j]
        factor[j, j] += left * white[j] * white[j]
        total += ratio * white[j]
        left = 1 / total
        shares[j] = ratio * left
    for j in range(1, m + 1):
        x = white[j]
        for above in range(j):
            i = np.uint64(j - 1 - above)
            old = factor[i, j]
            factor[i, j] = old + shares[i] * x
            x += white[i] * old


@inlined
def solve(factor: Floats, theta: Floats, unknowns: int) -> None:
    """Minimise over the first `unknowns` entries of θ, with the others as they stand."""
    m = len(factor)
    if unknowns == m:
        theta[m - 1] = factor[m - 1, m]
    first = max(m - unknowns, 1)
    newest = theta[m - first]
    for known in range(first, m):
        i = np.uint64(m - 1 - known)
        value = factor[i, m]
        for k in range(known - 1):
            j = np.uint64(m - 1 - k)
            value -= factor[i, j] * theta[j]
        theta[i] = newest = value - factor[i, np.uint64(m - known)] * newest


@compiled
def _image(factor: Floats, theta: Floats, i: int) -> float:
    value = theta[i]
    for j in after(i, len(factor)):
        value += factor[i, j] * theta[j]
    return float(value)


@compiled
def height(factor: Floats, theta: Floats) -> float:
    """The quadratic's value at θ."""
    m = len(factor)
    total = 0.0
    for i in range(m):
        miss = _image(factor, theta, i) - factor[i, m]
        total += factor[i, i] * miss * miss / 2
    return total


@compiled
def centre(factor: Floats, theta: Floats) -> None:
    """Move the minimum to θ."""
    for i in range(len(factor)):
        factor[i, len(factor)] = _image(factor, theta, i)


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
