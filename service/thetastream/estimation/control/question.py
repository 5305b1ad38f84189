"""The advice that a sensor would give if its `control` had other fields."""

from collections.abc import Mapping

from thetastream.errors import InvalidInputError
from thetastream.estimation.layout import Floats
from thetastream.estimation.model import Model, State
from thetastream.estimation.record import Recorded
from thetastream.estimation.redefinition import Redefinition, patched
from thetastream.estimation.results import NextInput


def stored_advice(model: Model, live: Floats) -> NextInput:
    if model.controller is None:
        raise InvalidInputError(
            "this sensor has no control: give its input, goal and limits, or define them",
            code="no_control",
        )
    return model.controller.next_input(live)


def advice_with(model: Model, state: State, recorded: Recorded, control: object) -> NextInput:
    """`control` is a merge patch of the definition's. Nothing is changed."""
    if not isinstance(control, Mapping):
        raise InvalidInputError("the body must be an object with fields of control")
    other = Model(patched(model.definition, {"control": control}))
    change = Redefinition(model, other)
    if change.controls_another_input and model.count(state) and not len(recorded.rows):
        raise InvalidInputError(
            "advice goes by the latest observations, and this sensor keeps none for that input; "
            "put control, or a record, in its definition",
            code="no_control",
        )
    assert other.controller is not None
    if change.controls_another_input:
        return stored_advice(other, change.in_place(state, recorded)[0].live)
    return stored_advice(other, other.controller.advised(state).live)
