"""The regressor's mean and range so far, and its recent scatter."""

from collections.abc import Iterator

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.fit import Sample, factor_shape, parameter_count
from thetastream.estimation.kernel.parts import (
    Matrix,
    Part,
    Vector,
    constant,
    counter,
    scratch,
    stored,
)

#: The regressor of 1/σ is a difference of two numbers, each of which may be the largest.
_LARGEST = 3 * MAX_MAGNITUDE


def _block_shape(definition: Definition) -> tuple[int, int]:
    return parameter_count(definition) + 1, parameter_count(definition)


class Inputs(Part, label="inputs"):
    #: Observations seen here, which leaves out those with a wild value.
    count: float = counter()
    mean: Vector = stored(parameter_count, low=-_LARGEST, high=_LARGEST)
    lowest: Vector = stored(parameter_count, low=-_LARGEST, high=_LARGEST)
    highest: Vector = stored(parameter_count, low=-_LARGEST, high=_LARGEST)
    #: The scatter matrix, then the mean as a last row, of the current and the previous block.
    block: Matrix = stored(_block_shape, low=-1e110, high=1e110)
    previous_block: Matrix = stored(_block_shape, low=-1e110, high=1e110)
    #: The largest ‖φ‖² in each.
    bound: float = stored(low=0)
    previous_bound: float = stored(low=0)

    sample: Sample
    #: Enough observations to measure a scatter matrix by.
    block_length: int = constant(lambda d: max(1000, 20 * len(d.names)))
    deviation: Vector = scratch(parameter_count)
    #: What `measure_moments` writes: the recent covariance, with the mean as a last column.
    moments: Matrix = scratch(factor_shape)

    def begin(self) -> None:
        self.lowest[:], self.highest[:] = _LARGEST, -_LARGEST

    def faults(self) -> Iterator[str]:
        for name, block in (("block", self.block), ("previous_block", self.previous_block)):
            if block.diagonal().min() < 0 or np.abs(block[-1]).max() > _LARGEST:
                yield name


@inlined
def watch_inputs(inputs: Inputs) -> None:
    """Welford's update of the block's mean and scatter."""
    phi, block, deviation = inputs.sample.gradient, inputs.block, inputs.deviation
    mean, lowest, highest, m = inputs.mean, inputs.lowest, inputs.highest, len(deviation)
    inputs.count += 1
    filled = _in_block(inputs)
    if filled == 1:
        _turn_block(inputs)
    share, overall_share, length = 1 / filled, 1 / inputs.count, 0.0
    for i in range(m):
        x = phi[i]
        deviation[i] = x - block[m, i]
        block[m, i] += share * deviation[i]
        mean[i] += overall_share * (x - mean[i])
        lowest[i], highest[i] = min(lowest[i], x), max(highest[i], x)
        length += x * x
    for i in range(m):  # The whole square is quicker than a triangle, whose rows differ in length.
        scaled = (1 - share) * deviation[i]
        for j in range(m):
            block[i, j] += scaled * deviation[j]
    inputs.bound = max(inputs.bound, length)


@inlined
def _in_block(inputs: Inputs) -> float:
    """How many observations lie in the current block."""
    count, length = max(inputs.count, 1.0), inputs.block_length
    return float(count - length * np.floor((count - 1) / length))


@compiled
def _turn_block(inputs: Inputs) -> None:
    block, previous = inputs.block, inputs.previous_block
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            previous[i, j], block[i, j] = block[i, j], 0.0
    inputs.previous_bound, inputs.bound = inputs.bound, 0.0


@compiled
def measure_moments(inputs: Inputs) -> None:
    new, old, moments = inputs.block, inputs.previous_block, inputs.moments
    m, filled = len(moments), _in_block(inputs)
    total = filled + (inputs.block_length if inputs.count > inputs.block_length else 0)
    share = filled / total
    for i in range(m):
        moments[i, m] = new[m, i] + (1 - share) * (old[m, i] - new[m, i])
        for j in range(i, m):
            between = share * (1 - share) * (new[m, i] - old[m, i]) * (new[m, j] - old[m, j])
            moments[i, j] = moments[j, i] = (new[i, j] + old[i, j]) / total + between
