"""Hysteresis: the threshold is C + h (s_{k−1} − ½), which is linear in the deadband's width h."""

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import inlined
from thetastream.estimation.kernel.fit import Sample
from thetastream.estimation.kernel.parts import Part, constant, stored
from thetastream.estimation.layout import INPUTS_ONLY


def given_width(definition: Definition) -> float:
    return (
        0.0 if definition.output.hysteresis == "estimate" else definition.output.hysteresis or 0.0
    )


class Deadband(Part, label="deadband"):
    #: s_{k−1} − ½, or 0 at the start and after a gap.
    last_state: float = stored(low=-0.5, high=0.5)

    sample: Sample
    is_present: bool = constant(lambda d: d.output.hysteresis is not None)
    is_estimated: bool = constant(lambda d: d.output.hysteresis == "estimate")
    width: float = constant(given_width)


@inlined
def apply_deadband(deadband: Deadband) -> bool:
    """Shift the sample by the last state, and note this one. False if the last is not known."""
    sample, last = deadband.sample, deadband.last_state
    if sample.s != INPUTS_ONLY:
        deadband.last_state = sample.s - 0.5 if sample.s >= 0 else 0.0
    sample.offset -= deadband.width * last
    if deadband.is_estimated:
        sample.gradient[len(sample.gradient) - 2] = -last
    return last != 0
