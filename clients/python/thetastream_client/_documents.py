"""The service's answers: plain dictionaries, typed. A figure that is not known is None."""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

#: `{"phi": [2.0, -1.0], "s": 1}`, or named signals such as `{"trim": 1.5, "o2": 0.71}`.
Observation = Mapping[str, Any]


class Acknowledgement(TypedDict):
    applied: int
    duplicates: int
    count: int
    theta: list[float]
    skipped: NotRequired[int]
    next_seq: NotRequired[int]
    #: With `control`: the input to apply next, by name, and how it was chosen.
    next: NotRequired[dict[str, float]]
    mode: NotRequired[str]


class SensorResult(TypedDict, total=False):
    """One sensor's part of a mixed message: an acknowledgement's fields, or `error`."""

    sensor: str
    applied: int
    duplicates: int
    count: int
    theta: list[float]
    next_seq: int
    next: dict[str, float]
    mode: str
    error: dict[str, Any]


class EstimateWarning(TypedDict):
    code: str
    message: str
    #: A patch for `Client.patch`, where a change of definition is the remedy.
    fix: NotRequired[dict[str, Any] | None]


class Quantity(TypedDict):
    value: float
    stderr: float
    ci95: list[float]


class Response(TypedDict):
    gain: Quantity | None
    response_time: Quantity | None
    delay: Quantity | None
    time_constant: Quantity | None


class StepResponse(TypedDict):
    input: str
    unit: str
    time: list[float]
    response: list[float]
    ci95: list[list[float]] | None
    warnings: list[EstimateWarning]


class Estimate(TypedDict):
    sensor: str
    count: int
    names: list[str]
    theta: list[float]
    stderr: list[float | None] | None
    ci95: list[list[float] | None] | None
    covariance: list[list[float | None]] | None
    noise_scale: float | None
    hysteresis: NotRequired[Quantity | None]
    correlation: NotRequired[Quantity | None]
    flips: NotRequired[Quantity | None]
    responses: NotRequired[dict[str, Response]]
    status: str
    warnings: list[EstimateWarning]
    diagnostics: dict[str, Any]
    updated_at: str | None
    observed_at: str | None


class SensorSummary(TypedDict):
    sensor: str
    count: int | None
    status: str
    names: list[str] | None
    theta: list[float] | None
    stderr: list[float | None] | None
    warnings: list[str]
    updated_at: str | None
    error: str | None


class SensorPage(TypedDict):
    sensors: list[SensorSummary]
    next: str | None
    total: int


class FleetCounts(TypedDict):
    total: int
    statuses: dict[str, int]
    warnings: dict[str, int]
    #: Every change older than this many seconds is counted. None until all have been counted once.
    lag: float | None


class SnapshotPage(TypedDict):
    #: Each snapshot as a line of JSON.
    lines: list[bytes]
    #: Why any sensor is missing.
    errors: list[str]
    next: str | None


class Imported(TypedDict):
    imported: int
    #: Each has its `line`, counted from 1, and a problem document as its `error`.
    refused: list[dict[str, Any]]


class HistoryPoint(TypedDict):
    count: int
    theta: list[float]
    stderr: list[float | None] | None
    crlb_trace: float | None
    time: NotRequired[str | None]
    response_times: NotRequired[dict[str, Quantity | None]]


class History(TypedDict):
    sensor: str
    names: list[str]
    points: list[HistoryPoint]


class LeftOutReason(TypedDict):
    reason: str
    kind: str
    count: int
    detail: str
    advice: str
    at: str


class LeftOut(TypedDict):
    sensor: str
    refused: int
    skipped: int
    doubtful: int
    excluded: int
    waiting: int
    waiting_for: list[str]
    latest: LeftOutReason | None
    reasons: list[LeftOutReason]


class Prediction(TypedDict):
    probability: float
    ci95: list[float] | None
    probabilities: list[float]
    y: float
    warnings: list[EstimateWarning]


class SwitchPoint(TypedDict):
    input: str
    value: float | None
    stderr: float | None
    ci95: list[float] | None
    one_when: str | None
    at: dict[str, float]
    note: str | None
    extrapolated: NotRequired[bool]
    doubt: NotRequired[str | None]
    to_one: NotRequired[Quantity | None]
    to_zero: NotRequired[Quantity | None]
    warnings: list[EstimateWarning]


class NextInput(TypedDict):
    input: str
    value: float
    mode: str
    message: str


class Answer(TypedDict):
    sentence: str
    headline: str
    trust: str
    switch_point: SwitchPoint | None
    pictures: dict[str, Any] | None


class Identification(TypedDict):
    answer: Answer
    #: `found`, `nothing_acts` or `cannot_answer`. Only the first has a definition and an estimate.
    verdict: str
    definition: dict[str, Any] | None
    estimate: Estimate | None
    candidates: list[dict[str, Any]]
    findings: list[dict[str, Any]]
