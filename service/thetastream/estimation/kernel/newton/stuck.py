"""The short way for an output that has stopped switching.

The rows of a very long run of one outcome never settle, since each moves θ on. But they say little.
Either the model explains the run, and then their loss adds up to about one; or it does not, and
then `saturated_output` and `drift` say so. So a sample of them stands for all.

That does not hold for rows which were sorted by outcome. Until an output has switched many times,
only rows that repeat one another exactly are sampled, and those far into an endless run.
"""

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.monitors.outputs import Outputs
from thetastream.estimation.kernel.newton.kept import SIDE, WEIGHT, Kept
from thetastream.estimation.kernel.newton.steady import Steady, is_sampled
from thetastream.estimation.kernel.parts import Part

#: One row in so many is kept. Keeping a row costs up to forty times as much as the short way.
_SPACING = 128.0
#: A run is very long after this many rows, so that the spacing is a small part of it.
_LONG_RUN = 8192
#: Sorted logs that were joined end to end have fewer runs than this.
_MANY_RUNS = 100
#: A run of more rows is sampled even so, or a sensor that is wired wrongly would cost the most for
#: ever. A sorted log of this length is `unreliable` in any case, by `saturated_output`.
_ENDLESS_RUN = 100_000


class Stuck(Part):
    kept: Kept
    steady: Steady
    inputs: Inputs
    outputs: Outputs


@inlined
def is_stuck(stuck: Stuck) -> bool:
    """Whether the current sample carries on a very long run."""
    outputs = stuck.outputs
    is_long = outputs.run > _LONG_RUN and outputs.sample.s == outputs.last_s
    return is_long and stuck.steady.is_possible


@inlined
def weight_in_run(stuck: Stuck, i: int) -> float:
    """How many observations row i stands for: 1 if it must be kept, else 0 or the spacing."""
    if repeats(stuck.kept, i):
        is_one_of_many = stuck.kept.items.rows[i - 1, WEIGHT] > _LONG_RUN
    else:
        is_unsorted = stuck.outputs.runs > _MANY_RUNS or stuck.outputs.run > _ENDLESS_RUN
        is_one_of_many = is_unsorted and _is_in_range(stuck.inputs)
    return _SPACING * is_sampled(stuck.kept.fit.count, _SPACING) if is_one_of_many else 1.0


@compiled
def repeats(kept: Kept, i: int) -> bool:
    """Whether row i equals the last one that is kept."""
    rows, is_same = kept.items.rows, i > kept.groups.used
    for j in range(SIDE, rows.shape[1] if is_same else 0):
        is_same &= rows[i, j] == rows[i - 1, j]
    return is_same


@inlined
def _is_in_range(inputs: Inputs) -> bool:
    """A new extreme may be wild, or the end of a ramp that is about to cross the switch point."""
    phi, lowest, highest, inside = inputs.sample.gradient, inputs.lowest, inputs.highest, True
    for j in range(len(lowest)):
        inside &= (lowest[j] <= phi[j]) & (phi[j] <= highest[j])
    return inside
