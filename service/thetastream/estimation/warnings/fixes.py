"""Building the merge patch that cures a warning."""

from typing import Any

from thetastream.errors import InvalidInputError
from thetastream.estimation.definition import Definition


def inputs_with(definition: Definition, changes: dict[Any, dict[str, Any]]) -> dict[str, Any]:
    """A merge patch replaces a list whole."""
    inputs = [
        s.model_dump(exclude_defaults=True) | changes.get(s.name, {}) for s in definition.inputs
    ]
    return {"inputs": inputs}


def noise_estimated(definition: Definition, field: str) -> dict[str, Any] | None:
    """The patch that estimates `correlation` or `flips`, if it is new and the definition allows."""
    document = definition.model_dump()
    if document["noise"].get(field) == "estimate":
        return None
    try:
        Definition.parse(document | {"noise": document["noise"] | {field: "estimate"}})
    except InvalidInputError:
        return None
    return {"noise": {field: "estimate"}}


def without_start(definition: Definition) -> dict[str, Any]:
    """What a patch must add if it changes the length of θ, which `theta0` would no longer have."""
    return {"theta0": None} if definition.theta0 else {}
