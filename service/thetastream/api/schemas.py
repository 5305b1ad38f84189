"""Documents that only the API has, and the request examples of the OpenAPI page.

The examples run in the order of the page, against the sensor `example`.
"""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from thetastream.api.problems import PROBLEM_JSON
from thetastream.estimation.fields import Number
from thetastream.estimation.results import Mode, WarningCode
from thetastream.sensors.census import ListedStatus


class Problem(BaseModel):
    """An RFC 9457 problem document."""

    type: str
    title: str
    status: int
    code: str = Field(description="Stable, for programs.")
    detail: str
    row: int | None = Field(default=None, description="Counted from 0.")
    field: str | None = None
    next_seq: int | None = None
    limit: str | None = Field(default=None, description="The setting whose limit was passed.")


class Acknowledgement(BaseModel):
    """Given only once the observations are committed."""

    applied: int
    duplicates: int
    count: int
    theta: list[float]
    skipped: int = Field(default=0, description="Rows of a table that lacked a value.")
    next_seq: int | None = Field(default=None, description="For a numbered message.")
    next: dict[str, float] | None = Field(
        default=None, description="With `control`: what to apply."
    )
    mode: Mode | None = Field(default=None, description="With `control`: how that was chosen.")


class Applied(Acknowledgement):
    sensor: str


class Refused(BaseModel):
    sensor: str
    error: Problem


class Results(BaseModel):
    results: list[Applied | Refused]


class NotImported(BaseModel):
    line: int = Field(description="Counted from 1.")
    error: dict[str, Any] = Field(description="A problem document.")


class Imported(BaseModel):
    imported: int
    refused: list[NotImported]


class Summary(BaseModel):
    sensor: str
    status: ListedStatus
    count: int = 0
    names: list[str] = []
    theta: list[float] = []
    stderr: list[float | None] | None = None
    warnings: list[WarningCode] = []
    updated_at: datetime | None = None
    error: str | None = Field(default=None, description="Why the sensor is unreadable.")


class Page(BaseModel):
    sensors: list[Summary]
    next: str | None = Field(description="Pass it as `after` for the next page.")
    total: int = Field(description="All sensors that the key may read, whatever the filters.")


class FleetCounts(BaseModel):
    """Of all sensors that the key may read."""

    total: int
    statuses: dict[ListedStatus, int]
    warnings: dict[WarningCode, int]
    lag: float | None = Field(
        description="Every change older than this many seconds is counted. "
        "Null until all sensors have been counted once."
    )


class Producers(BaseModel):
    producers: dict[str, int] = Field(description="The next seq of each producer.")


class SwitchQuestion(BaseModel):
    model_config = ConfigDict(extra="forbid")

    input: str = Field(description="The input to solve for.")
    at: dict[str, Number] = Field(default={}, description="Other inputs; else their mean.")
    threshold: Number | None = Field(default=None, description="Which threshold, of several.")


class Health(BaseModel):
    status: Literal["ok"] = "ok"


def ref(name: str) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{name}"}


PROBLEMS: dict[int | str, dict[str, Any]] = {
    kind: {"description": text, "content": {PROBLEM_JSON: {"schema": ref("Problem")}}}
    for kind, text in {
        "4XX": "Refused, and nothing changed. After 429, try again.",
        "503": "The store is unavailable. Try again.",
    }.items()
}


def request_body(schema: dict[str, Any], others: Any = None, **examples: object) -> dict[str, Any]:
    """The OpenAPI entry of a body that the route reads by itself."""
    shown = {name: {"value": value} for name, value in examples.items()}
    content = {"application/json": {"schema": schema, "examples": shown}, **(others or {})}
    return {"requestBody": {"required": True, "content": content}}


def text_body(example: str) -> dict[str, Any]:
    return {"schema": {"type": "string"}, "examples": {"example": {"value": example}}}
