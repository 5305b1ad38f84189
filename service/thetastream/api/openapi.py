"""Completes the OpenAPI document with what FastAPI cannot see: bodies read by hand, and keys."""

from typing import Any

from fastapi import FastAPI

from thetastream.api.access import role_needed
from thetastream.api.routes.observations import NUMBERING
from thetastream.api.schemas import SwitchQuestion
from thetastream.estimation.control.settings import Control

DESCRIPTION = """Estimates θ in y = φᵀθ + noise from one bit a sample: **s = 1 when y ≤ C**.

To try it, create the sensor `example` with the first route; the other examples then use it."""


def _value_or_column(value: dict[str, Any]) -> dict[str, Any]:
    return {"anyOf": [value, {"type": "array", "items": value}]}


_NUMBER = {"type": "number"}
_OBSERVATION = {
    "type": "object",
    "description": "One observation, or columns of them. A sensor with named inputs takes those "
    "names in place of `phi`. Numbers may come as text, and bits as true/false or on/off. "
    "Other fields are ignored.",
    "properties": {
        "phi": _value_or_column({"type": "array", "items": _NUMBER}),
        "s": _value_or_column({"type": "integer", "minimum": 0}),
        "threshold": _value_or_column(_value_or_column(_NUMBER)),
        "dither": _value_or_column(_NUMBER),
        "time": _value_or_column({"type": ["string", "number"]}),
        "sensor": {"type": "string", "description": "In a message for several sensors."},
        "observations": {
            "type": "array",
            "items": {"type": "object"},
            "description": "Rows, when they need `producer` and `seq` beside them.",
        },
        **NUMBERING,
    },
}


def complete_openapi(app: FastAPI) -> None:
    generate = app.openapi

    def document() -> dict[str, Any]:
        return app.openapi_schema or _completed(generate())

    app.openapi = document  # type: ignore[method-assign]


def _completed(document: dict[str, Any]) -> dict[str, Any]:
    components = document["components"]
    components["schemas"] |= {
        "Observation": _OBSERVATION,
        "SwitchQuestion": SwitchQuestion.model_json_schema(),
        "ControlQuestion": Control.model_json_schema()
        | {"required": [], "title": "ControlQuestion"},
    }
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if role := role_needed(method.upper(), path):
                operation["security"] = [{"key": []}, {}]
                operation["description"] += (
                    f"\n\nWith keys on, needs the role `{role.name.lower()}`."
                )
    return document
