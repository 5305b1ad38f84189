"""exp, log and Mills' ratio from exactly rounded arithmetic alone.

The C library picks its exp and log by processor, and their last bits differ. These do not.
"""

import math

import numpy as np

from thetastream.estimation.kernel.compiler import compiled, inlined

# ln 2 in two parts, the first short enough that its multiples are exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_EXP_TERMS = tuple(1 / math.factorial(k) for k in range(14))
_LOG_TERMS = tuple(2 / (2 * k + 1) for k in range(10))


@inlined
def power_of_two(exponent: int) -> float:
    return np.int64((exponent + 1023) << 52).view(np.float64)


@inlined
def binary_exponent(x: float) -> int:
    """⌊log₂ |x|⌋."""
    return ((np.float64(x).view(np.int64) >> 52) & 2047) - 1023  # type: ignore[return-value]


@inlined
def flush(value: float) -> float:
    """Let a fading sum reach zero, short of the slow subnormal numbers."""
    return value if abs(value) > 1e-100 else 0.0


@inlined
def _polynomial(terms: tuple[float, ...], x: float) -> float:
    """Σ terms[k] xᵏ for an even number of terms, as two chains that can run side by side."""
    even, odd = terms[len(terms) - 2], terms[len(terms) - 1]
    for k in range(len(terms) - 4, -1, -2):
        even = even * (x * x) + terms[k]
        odd = odd * (x * x) + terms[k + 1]
    return even + x * odd


@inlined
def exp(x: float) -> float:
    """eˣ for x ≤ 700. Below 1e-300 it is 0, since subnormal numbers are slow."""
    if not x > -690.0:
        return 0.0
    k = np.rint(min(x, 700.0) * 1.4426950408889634)
    return _polynomial(_EXP_TERMS, (x - k * _LN2_HIGH) - k * _LN2_LOW) * power_of_two(int(k))


@inlined
def log(x: float) -> float:
    """ln x, with x held between 1e-300 and 1e300."""
    x = min(max(x, 1e-300), 1e300)
    k = binary_exponent(x * 1.4142135623730951)
    x *= power_of_two(-k)
    # ln x = 2 artanh t
    t = (x - 1) / (x + 1)
    return k * _LN2_HIGH + (t * _polynomial(_LOG_TERMS, t * t) + k * _LN2_LOW)


@compiled
def log1p(x: float) -> float:
    """ln(1 + x), accurate for small x."""
    rounded = 1 + x
    return x if rounded == 1 else log(rounded) * (x / (rounded - 1))


_MILLS_END = 40
_MILLS_STEPS = 8


def _mills_table() -> list[list[float]]:
    """Taylor coefficients of R at every eighth, from R′ = xR − 1, which is stable going down."""
    ratio = 0.0
    for k in range(20, 0, -1):
        ratio = k / (_MILLS_END + ratio)
    ratio = 1 / (_MILLS_END + ratio)
    table = []
    for i in range(_MILLS_END * _MILLS_STEPS, -1, -1):
        x = i / _MILLS_STEPS
        terms = [ratio, x * ratio - 1]
        for k in range(1, 15):
            terms.append((x * terms[k] + terms[k - 1]) / (k + 1))
        table.append(terms[:10])
        ratio = 0.0
        for term in reversed(terms):
            ratio = term - ratio / _MILLS_STEPS
    return table[::-1]


_MILLS = np.array(_mills_table())


@inlined
def mills(x: float) -> float:
    """R(x) = P(Z > x) / pdf(x) for a standard normal Z, and x ≥ 0."""
    if not 0 <= x < _MILLS_END:
        return (1 - mills_deficit_far(x)) / x
    i = np.rint(x * _MILLS_STEPS)
    return _polynomial(_MILLS[int(i)], x - i / _MILLS_STEPS)


@compiled
def mills_deficit_far(x: float) -> float:
    """1 − x R(x) for x ≥ 40, by its asymptotic series."""
    u = 1 / (x * x)
    return u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u * (1 - 11 * u)))))
