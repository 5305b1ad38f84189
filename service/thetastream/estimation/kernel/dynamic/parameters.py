"""The parameters of a dynamic sensor.

With ∇ the backward difference, a dynamic input u gives the response x, where

    x + M ∇x + K ∇²x = (1 − f) u_{k−i} + f u_{k−i−1}

M is the mean lag, K the inertia (0 for first order), and D = i + f the delay. It is stable for
M > −1, K ≥ 0 and 1 + 2M + 4K > 0. The steady gain is 1, and the response time is D + M. The
likelihood's valleys, such as that of D + M, are straight in these terms, so its quadratics hold far
along them.
"""

from collections.abc import Iterator

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.fit import LARGEST_PARAMETER, Fit, column_count, parameter_count
from thetastream.estimation.kernel.parts import Part, Vector, constant, stored

#: The slots of one dynamic input. START is its response before the first sample.
START, LAG, INERTIA, DELAY = range(4)
SLOTS = 4
#: After those of the inputs come the slots of the noise, and then those of `Fit.parameters`.
CORRELATION, FLIPS, THETA = range(3)

LONGEST_LAG = 1e5
#: A second-order response with less lag than this would ring for ever.
_LEAST_LAG = -0.99
USUAL_LAG = 5.0
#: Beyond this, the grid of correlated.py cannot resolve one sample's change in the noise.
LARGEST_CORRELATION = 0.998
_FEWEST_FLIPS, _USUAL_FLIPS, MOST_FLIPS = 1e-9, 0.01, 0.45


def dynamic_count(definition: Definition) -> int:
    return len(definition.dynamic_inputs)


def slot_count(definition: Definition) -> int:
    return SLOTS * dynamic_count(definition) + THETA + column_count(definition) + 1


def _slots(definition: Definition) -> list[tuple[float, float, float]]:
    """The start, least and greatest value of each slot. The last two are equal if it is given."""
    slots = []
    for dynamics in definition.dynamic_inputs.values():
        longest = definition.longest_delay(dynamics)
        second = dynamics.order == 2
        slots += [
            (0.0, -LARGEST_PARAMETER / 2, LARGEST_PARAMETER / 2),
            (USUAL_LAG, _LEAST_LAG if second else 0.0, LONGEST_LAG),
            (USUAL_LAG, 0.0, LONGEST_LAG**2) if second else (0.0, 0.0, 0.0),
            (0.0, 0.0, longest) if dynamics.delay == "estimate" else (longest, longest, longest),
        ]
    for given, estimated in (
        (definition.noise.correlation, (0.0, -LARGEST_CORRELATION, LARGEST_CORRELATION)),
        (definition.noise.flips, (_USUAL_FLIPS, _FEWEST_FLIPS, MOST_FLIPS)),
    ):
        slots.append(estimated if given == "estimate" else (given or 0.0,) * 3)
    return slots


def free_slots(definition: Definition) -> list[int]:
    """The slots that are estimated. θ comes last, so its own information ends each factor."""
    slots = _slots(definition)
    extra = [slot for slot, (_, low, high) in enumerate(slots) if low < high]
    return [*extra, *range(len(slots), len(slots) + parameter_count(definition))]


def free_count(definition: Definition) -> int:
    return len(free_slots(definition))


def free_factor(definition: Definition) -> tuple[int, int]:
    return free_count(definition), free_count(definition) + 1


def free_square(definition: Definition) -> tuple[int, int]:
    return free_count(definition), free_count(definition)


def _columns(definition: Definition) -> list[int]:
    return [definition.names.index(name) for name in definition.dynamic_inputs]


class Parameters(Part, label="parameters"):
    values: Vector = stored(slot_count, low=-LARGEST_PARAMETER, high=LARGEST_PARAMETER)
    #: For each dynamic input, the least delay: 1 if it reacts to its own sample's bit, else 0.
    earliest: Vector = stored(dynamic_count, low=0, high=1)

    fit: Fit
    #: For each slot before θ's.
    start: Vector = constant(lambda d: [slot[0] for slot in _slots(d)])
    low: Vector = constant(lambda d: [slot[1] for slot in _slots(d)])
    high: Vector = constant(lambda d: [slot[2] for slot in _slots(d)])
    free: Vector = constant(free_slots)
    #: The column of φ in which each dynamic input stands.
    columns: Vector = constant(_columns)
    #: The first slot of the noise, and that of θ.
    noise: int = constant(lambda d: SLOTS * dynamic_count(d))
    theta: int = constant(lambda d: SLOTS * dynamic_count(d) + THETA)
    is_correlated: bool = constant(lambda d: bool(d.noise.correlation))
    has_flips: bool = constant(lambda d: bool(d.noise.flips))

    def begin(self) -> None:
        self.values[:] = [*self.start, *self.fit.start]

    def faults(self) -> Iterator[str]:
        extra = self.values[: self.theta]
        if ((extra < self.low) | (extra > self.high)).any():
            yield "values"


@compiled
def place_of(parameters: Parameters, slot: int) -> int:
    """Where a slot that is estimated stands among the free ones."""
    place = 0
    while parameters.free[place] < slot:
        place += 1
    return place
