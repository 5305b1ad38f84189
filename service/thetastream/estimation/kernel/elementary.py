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
def _polynomial(terms: tuple[float, ...], x: float, even: float, odd: float) -> float:
    """Σ terms[k] xᵏ for k < 8, + even x⁸ + odd x⁹, as two chains that can run side by side.

    As a loop it would take twice as long, since loops are not unrolled (see compiler.py).
    """
    y = x * x
    even = (((even * y + terms[6]) * y + terms[4]) * y + terms[2]) * y + terms[0]
    odd = (((odd * y + terms[7]) * y + terms[5]) * y + terms[3]) * y + terms[1]
    return even + x * odd


@inlined
def exp(x: float) -> float:
    """eˣ for x ≤ 700. Below 1e-300 it is 0, since subnormal numbers are slow."""
    if not x > -690.0:
        return 0.0
    k = np.rint(min(x, 700.0) * 1.4426950408889634)
    rest, terms = (x - k * _LN2_HIGH) - k * _LN2_LOW, _EXP_TERMS
    y = rest * rest
    even, odd = (
        (terms[12] * y + terms[10]) * y + terms[8],
        (terms[13] * y + terms[11]) * y + terms[9],
    )
    return _polynomial(terms, rest, even, odd) * power_of_two(int(k))


@inlined
def log(x: float) -> float:
    """ln x, with x held between 1e-300 and 1e300."""
    x = min(max(x, 1e-300), 1e300)
    k = binary_exponent(x * 1.4142135623730951)
    x *= power_of_two(-k)
    # ln x = 2 artanh t
    t = (x - 1) / (x + 1)
    series = _polynomial(_LOG_TERMS, t * t, _LOG_TERMS[8], _LOG_TERMS[9])
    return k * _LN2_HIGH + (t * series + k * _LN2_LOW)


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
    terms = _MILLS[np.uint64(i)]
    return _polynomial(terms, x - i / _MILLS_STEPS, terms[8], terms[9])


@compiled
def mills_deficit_far(x: float) -> float:
    """1 − x R(x) for x ≥ 40, by its asymptotic series."""
    u = 1 / (x * x)
    return u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u * (1 - 11 * u)))))
