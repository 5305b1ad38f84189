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
    is_new = getattr(definition.noise, field) != "estimate"
    return if_valid(definition, {"noise": {field: "estimate"}}) if is_new else None


def if_valid(definition: Definition, patch: dict[str, Any]) -> dict[str, Any] | None:
    """The patch, which may reach into a section but no deeper, if the definition allows it."""
    document = definition.model_dump()
    for key, value in patch.items():
        document[key] = document[key] | value if isinstance(value, dict) else value
    try:
        Definition.parse(document)
    except InvalidInputError:
        return None
    return patch


def without_start(definition: Definition) -> dict[str, Any]:
    """What a patch must add if it changes the length of θ, which `theta0` would no longer have."""
    return {"theta0": None} if definition.theta0 else {}
