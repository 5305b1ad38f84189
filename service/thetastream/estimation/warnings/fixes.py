"""Building the merge patch that cures a warning."""

from typing import Any

from thetastream.estimation.definition import Definition


def inputs_with(definition: Definition, changes: dict[Any, dict[str, Any]]) -> dict[str, Any]:
    """A merge patch replaces a list whole."""
    inputs = [
        s.model_dump(exclude_defaults=True) | changes.get(s.name, {}) for s in definition.inputs
    ]
    return {"inputs": inputs}
