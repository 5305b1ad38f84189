"""What a sensor with `control` has besides its estimator."""

from typing import get_args

from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.kernel.compiler import inlined
from thetastream.estimation.kernel.control.filter import unpack
from thetastream.estimation.kernel.control.samples import append
from thetastream.estimation.kernel.control.tuning import Tuner, follow
from thetastream.estimation.kernel.parts import Part, stored
from thetastream.estimation.layout import Floats
from thetastream.estimation.results import Mode

MODES: tuple[Mode, ...] = get_args(Mode)


class Advice(Part, label="advice"):
    """The advice follows from the rest of the state. It is stored so that `live` alone has it."""

    value: float = stored(low=-MAX_MAGNITUDE, high=MAX_MAGNITUDE)
    mode: int = stored(low=0, high=len(MODES) - 1)

    tuner: Tuner


@inlined
def follow_rows(tuner: Tuner, rows: Floats) -> None:
    unpack(tuner.filter)
    for i in range(len(rows)):
        append(tuner.filter.samples, rows[i])
        follow(tuner)
