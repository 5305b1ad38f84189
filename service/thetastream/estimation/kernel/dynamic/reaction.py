"""Whether an input answers the sensor's bits, as a controller's output does.

Such an input may have been set after the bit of its own sample was seen. It then predicts that bit
very well, with no delay and the wrong sign, which says nothing about the plant.
"""

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.dynamic.window import AGE, HIGH, LOW, PHI, Window, read
from thetastream.estimation.kernel.factor import absorb_row
from thetastream.estimation.kernel.likelihood import OPEN
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, scratch

#: The input, which stands last, is regressed on 1, its own past, past bits and the present one.
_OWN_LAGS, _BIT_LAGS = 6, 3
_COLUMNS = 1 + _OWN_LAGS + _BIT_LAGS + 2
#: χ² of the past bits. Chance exceeds this once in a thousand times.
_CLEAR = 16.3
#: A controller without a probe shows the past bits in its own past. But the present bit then
#: explains all of its step, of which the bit that a Gaussian input causes explains at most 2/π.
_DECIDED = 0.7


class ReactionTest(Part):
    window: Window
    factor: Matrix = scratch(lambda _: (_COLUMNS, _COLUMNS + 1))
    row: Vector = scratch(lambda _: _COLUMNS + 1)


@compiled
def reacts(reaction: ReactionTest, column: int) -> bool:
    """Whether the bits predict the input in this column of φ, beyond what its own past does."""
    window, factor, row, count = reaction.window, reaction.factor, reaction.row, 0
    for i in range(_COLUMNS):
        for j in range(_COLUMNS + 1):
            factor[i, j] = 0.0
    for k in range(window.first + _OWN_LAGS, window.end):
        if read(window, k, AGE) <= _OWN_LAGS:
            continue
        row[0], row[_COLUMNS - 1], row[_COLUMNS] = 1.0, read(window, k, PHI + column), 0.0
        for lag in range(1, 1 + _OWN_LAGS):
            row[lag] = read(window, k - lag, PHI + column)
        for lag in range(1 + _BIT_LAGS):
            is_low, is_high = (
                read(window, k - lag, LOW) <= -OPEN,
                read(window, k - lag, HIGH) >= OPEN,
            )
            row[_COLUMNS - 2 - lag] = 1.0 * is_low - 1.0 * is_high
        absorb_row(factor, row, 1.0)
        count += 1
    by_past, present, last = 0.0, _COLUMNS - 2, _COLUMNS - 1
    for i in range(1 + _OWN_LAGS, present):
        by_past += factor[i, i] * factor[i, last] * factor[i, last]
    by_present = factor[present, present] * factor[present, last] * factor[present, last]
    left = by_present + factor[last, last]
    return bool(by_past * (count - last) > _CLEAR * left or by_present > _DECIDED * left)
