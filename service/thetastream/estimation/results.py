"""What a sensor reports. A figure that is not known is None, never NaN."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from thetastream.estimation.fields import optional
from thetastream.estimation.summary import FIGURES, Block, Table, as_html, as_text, row_of

WarningCode = Literal[
    "weak_excitation",
    "saturated_output",
    "slow_rate",
    "step_capped",
    "drift",
    "correlated_residuals",
    "unidentifiable_scale",
    "outlier",
    "separation",
    "irregular_sampling",
    "stale_input",
    "mixed_qos",
    "misfit",
    "hysteresis",
    "feedback",
]
Status = Literal["waiting", "converging", "converged", "tracking", "caution", "unreliable"]
#: A state holds a mode by its place here, so new ones go at the end.
Mode = Literal[
    "searching", "learning", "done", "out_of_limits", "holding", "at_limit", "stuck", "paused"
]
Interval = tuple[float, float]

SIGNS = (
    "θ is the effect on the hidden output y, and s = 1 when y ≤ C. So a positive θ makes s = 1 "
    "less likely: a probit fit of s, as in statsmodels, has the opposite signs."
)


class EstimateWarning(BaseModel):
    """A reason not to trust the estimate, and what to do about it."""

    code: WarningCode
    message: str
    fix: dict[str, Any] | None = optional("A JSON merge patch of the definition that mends it.")


class Quantity(BaseModel):
    """A figure with its uncertainty."""

    value: float
    stderr: float
    ci95: Interval


class Response(BaseModel):
    """How the hidden output answers one input. Times are in seconds with `period`, else samples."""

    gain: Quantity | None = Field(description="The lasting change in y for a step of 1.")
    response_time: Quantity | None = Field(description="The mean of the impulse response's times.")
    delay: Quantity | None = Field(default=None, description="With `dynamics`.")
    time_constant: Quantity | None = Field(default=None, description="With `dynamics` of order 1.")


class CalibrationBand(BaseModel):
    """The observations for which P(s = 1) was predicted to lie between `low` and `high`."""

    low: float
    high: float
    count: int
    predicted: float = Field(description="The mean of their predictions.")
    observed: float = Field(description="The share of them that had s = 1.")


class Diagnostics(BaseModel):
    """Figures on how fast the estimate can converge, and how well it predicts."""

    excitation: float | None = Field(description="δ: least eigenvalue of the recent mean of φφᵀ.")
    regressor_bound: float | None = Field(description="M: the largest ‖φ‖.")
    eta: float | None = Field(description="η = β δ f_low. Scalar gains need η > 1/2.")
    beta: float | None = Field(description="The gain β of a scalar step rule.")
    step_size: float | None = Field(description="The size of the latest gain ρ.")
    crlb_trace: float | None = Field(description="The least possible mean of ‖θ̂ − θ‖².")
    log_loss: float | None = Field(description="Mean log loss of each prediction before its bit.")
    share_of_ones: float | None = Field(description="The recent mean of s, from 0 to 1.")
    residual_correlation: float | None = Field(
        default=None, description="Of each prediction's error with the one before."
    )
    effective_count: float | None = Field(
        default=None, description="How many independent observations the estimate is worth."
    )
    calibration: list[CalibrationBand] = Field(
        default=[], description="Predicted against observed frequencies."
    )


class Estimate(BaseModel):
    """θ, with its uncertainty and any warnings."""

    sensor: str | None = None
    count: int
    names: list[str]
    theta: list[float]
    stderr: list[float | None] | None
    ci95: list[Interval | None] | None
    covariance: list[list[float | None]] | None
    noise_scale: float | None
    hysteresis: Quantity | None = Field(default=None, description="The deadband, if estimated.")
    correlation: Quantity | None = Field(default=None, description="Of the noise, if estimated.")
    flips: Quantity | None = Field(default=None, description="Their share, if estimated.")
    responses: dict[str, Response] = Field(
        default={}, description="For each input with dynamics or several lags."
    )
    status: Status
    warnings: list[EstimateWarning]
    diagnostics: Diagnostics
    updated_at: datetime | None = Field(default=None, description="When the state last changed.")
    observed_at: datetime | None = Field(default=None, description="The latest `time` sent.")

    def __str__(self) -> str:
        return as_text(summary_of(self))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return as_html(summary_of(self))


def summary_of(estimate: Estimate, unit: str = "", one_means: str = "") -> Iterator[Block]:
    """An estimate does not know the `unit` of its times, nor what s = 1 stands for."""
    sensor, count = f"{estimate.sensor}: " if estimate.sensor else "", estimate.count
    yield f"{sensor}{count:,} observation{'s' * (count != 1)}, {estimate.status}"
    for warning in estimate.warnings:
        yield f"Warning ({warning.code}): {warning.message}"
    unknown = [None] * len(estimate.names)
    theta = estimate.names, estimate.theta, estimate.stderr or unknown, estimate.ci95 or unknown
    yield Table(("θ", *FIGURES), [row_of(*entry) for entry in zip(*theta, strict=True)])
    yield f"{SIGNS} Here s = 1 when {one_means}." if one_means else SIGNS
    if others := list(_other_figures(estimate, unit)):
        yield Table(("", *FIGURES), others)
    if estimate.responses and not unit:
        yield "Times are in seconds if the sensor has a period, and otherwise in samples."


def _other_figures(estimate: Estimate, unit: str) -> Iterator[Sequence[str]]:
    figures, unit = {}, f" ({unit})" if unit else ""
    for name, response in estimate.responses.items():
        # With dynamics the gain is the input's entry in θ, and otherwise the sum over its lags.
        figures[f"gain of {name}"] = None if response.delay else response.gain
        figures[f"delay of {name}{unit}"] = response.delay
        figures[f"time constant of {name}{unit}"] = response.time_constant
        figures[f"response time of {name}{unit}"] = response.response_time
    figures["hysteresis"] = estimate.hysteresis
    figures["noise correlation"] = estimate.correlation
    figures["share of flipped bits"] = estimate.flips
    return (row_of(label, x.value, x.stderr, x.ci95) for label, x in figures.items() if x)


class HistoryPoint(BaseModel):
    """The estimate as it stood after `count` observations."""

    count: int
    theta: list[float]
    stderr: list[float | None] | None
    crlb_trace: float | None
    time: datetime | None = Field(default=None, description="The observation's own, if it had one.")
    response_times: dict[str, Quantity | None] = optional("Of each input with dynamics.", {})


class History(BaseModel):
    """A thinned trajectory of bounded size, ending with the current estimate."""

    sensor: str | None = None
    names: list[str]
    points: list[HistoryPoint]


class StepResponse(BaseModel):
    """The change in the hidden output after one input steps up by 1 at time 0."""

    input: str
    unit: Literal["seconds", "samples"] = Field(description="That of `time`.")
    time: list[float]
    response: list[float]
    ci95: list[Interval] | None = Field(description="For each time, if the data fix the response.")
    warnings: list[EstimateWarning]


class Prediction(BaseModel):
    """What the sensor is expected to report for given inputs."""

    probability: float = Field(description="P(s = 1); with several thresholds, P(s ≥ 1).")
    ci95: Interval | None = Field(description="An interval for `probability`.")
    probabilities: list[float] = Field(description="P(s = 0), P(s = 1), …")
    y: float = Field(description="φᵀθ, the hidden output without noise.")
    warnings: list[EstimateWarning]


class SwitchPoint(BaseModel):
    """The steady value of one input at which the sensor is as likely to read 1 as 0."""

    input: str
    value: float | None
    stderr: float | None
    ci95: Interval | None
    one_when: Literal["below", "above"] | None = Field(description="The side on which s = 1.")
    at: dict[str, float] = Field(description="The values at which the other inputs were held.")
    note: str | None = Field(description="Why a figure is missing, or should be doubted.")
    warnings: list[EstimateWarning]
    extrapolated: bool = Field(
        default=False, description="It lies outside the values that the input has taken."
    )
    doubt: str | None = Field(default=None, description="Why it must not be acted on, if so.")
    to_one: Quantity | None = Field(default=None, description="With hysteresis: where s turns 1.")
    to_zero: Quantity | None = Field(default=None, description="And where it turns 0.")


class NextInput(BaseModel):
    """What to apply in the next sample."""

    input: str
    value: float
    mode: Mode = Field(description="How the value was chosen.")
    message: str = Field(description="What the mode means, and what to do about it.")
