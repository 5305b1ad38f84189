"""The linear model y = φᵀθ. φ comes ready-made, or is built from held inputs and their lags."""

from itertools import accumulate

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.kernel.compiler import inlined
from thetastream.estimation.kernel.deadband import Deadband, apply_deadband
from thetastream.estimation.kernel.fit import Sample
from thetastream.estimation.kernel.parts import (
    LARGEST_COUNT,
    Matrix,
    Part,
    Vector,
    constant,
    counter,
    stored,
)
from thetastream.estimation.kernel.seams import linearise
from thetastream.estimation.kernel.signals import Signals
from thetastream.estimation.layout import GAP, NO_READING, UNCOUNTED, Floats

_RING_START, _RING_SIZE, _LONGEST_LAG = range(3)
_INPUT, _LAG = range(2)
_INTERCEPT = -1


def _input_count(definition: Definition) -> int:
    return len(definition.inputs)


def _ring_sizes(definition: Definition) -> list[int]:
    """The room for each input's past values: the least power of two above its longest lag."""
    return [1 << max(signal.lags).bit_length() for signal in definition.inputs]


def _ring_table(definition: Definition) -> Floats:
    sizes, longest = _ring_sizes(definition), [max(signal.lags) for signal in definition.inputs]
    return np.reshape([*zip(accumulate(sizes, initial=0), sizes, longest, strict=False)], (-1, 3))


def _column_table(definition: Definition) -> Floats:
    lagged = [(i, lag) for i, signal in enumerate(definition.inputs) for lag in signal.lags]
    return np.reshape([(_INTERCEPT, 0)] * definition.intercept + lagged, (-1, 2))


class Linear(Part, label="lags"):
    #: For each named input: its last value, 1 once it has one, and its samples since the last gap.
    last: Vector = stored(_input_count, low=-MAX_MAGNITUDE, high=MAX_MAGNITUDE)
    seen: Vector = stored(_input_count, low=0, high=1)
    samples: Vector = stored(_input_count, low=0, high=LARGEST_COUNT)
    #: Each input's ring of past values. Sample i since the last gap stands at i mod its size.
    rings: Vector = stored(lambda d: sum(_ring_sizes(d)), low=-MAX_MAGNITUDE, high=MAX_MAGNITUDE)
    #: Samples that were left out because a held input had no value.
    no_reading: float = counter()

    signals: Signals
    deadband: Deadband
    sample: Sample
    ready_made: bool = constant(lambda d: d.dimension is not None)
    ring_table: Matrix = constant(_ring_table)
    #: For each entry of φ, its input and lag.
    column_table: Matrix = constant(_column_table)


@linearise.register
def _linearise(model: Linear) -> bool:
    row, sample, count = model.signals.row, model.sample, len(model.signals.held)
    phi, thresholds = sample.gradient, sample.thresholds
    if model.ready_made:
        for j in range(count):
            phi[j] = row[j]
    is_complete = model.ready_made or _build_regressor(model, row[count])
    sample.s, sample.offset = row[count], row[count + 1]
    if model.deadband.is_present:
        is_complete &= apply_deadband(model.deadband)
    for level in range(len(thresholds)):
        thresholds[level] = row[count + 2 + level]
    phi[len(phi) - 1] = sample.offset - thresholds[0]
    return is_complete and sample.s >= 0


@inlined
def _build_regressor(model: Linear, s: float) -> bool:
    """Shift the row's inputs into the lag window. True if that is full, and φ has been written."""
    row, last, samples, columns = model.signals.row, model.last, model.samples, model.column_table
    complete, moves, lacks = s >= 0, s >= 0 or s == UNCOUNTED, False
    for i in range(len(last)):
        if row[i] == NO_READING:
            model.seen[i], samples[i] = 0.0, 0.0
        elif row[i] == row[i] and (moves or model.signals.held[i] > 0):
            last[i], model.seen[i] = row[i], 1.0
        if s == GAP:
            samples[i] = 0.0
        elif moves and model.seen[i] > 0:
            samples[i] += 1
            model.rings[_slot(model, i, 0)] = last[i]
        complete &= samples[i] > model.ring_table[i, _LONGEST_LAG]
        lacks |= model.seen[i] == 0
    model.no_reading += lacks and s >= 0
    if complete:
        for j in range(len(columns)):
            i, lag = int(columns[j, _INPUT]), int(columns[j, _LAG])
            model.sample.gradient[j] = 1.0 if i == _INTERCEPT else model.rings[_slot(model, i, lag)]
    return complete


@inlined
def _slot(model: Linear, i: int, lag: int) -> int:
    start, size = int(model.ring_table[i, _RING_START]), int(model.ring_table[i, _RING_SIZE])
    return start + ((int(model.samples[i]) - 1 - lag) & (size - 1))
