"""The objects within a definition: its signals, its noise and its step rule."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, StrictBool, field_validator, model_validator

from thetastream.estimation.fields import (
    FINITE,
    MAX_MAGNITUDE,
    Name,
    Number,
    Positive,
    Section,
    Width,
    optional,
)
from thetastream.estimation.vocabulary import Words

MAX_DIMENSION = 256
MAX_LAG = 100_000
MAX_THRESHOLDS = 64

Correlation = Annotated[float, FINITE, Field(ge=-0.998, le=0.998)]
Flips = Annotated[float, FINITE, Field(ge=0, le=0.45)]
Levels = Annotated[list[Number], Field(min_length=1, max_length=MAX_THRESHOLDS)]
Offset = Annotated[int, Field(strict=True, ge=0, le=10**12)]
Lag = Annotated[int, Field(strict=True, ge=0, le=MAX_LAG)]
NoiseKind = Literal["gaussian", "laplace", "student_t", "logistic", "uniform"]
NOISE_KINDS = get_args(NoiseKind)


class Noise(Section):
    """The law of the noise on the hidden output."""

    kind: NoiseKind = "gaussian"
    scale: Positive | Literal["estimate"] = Field(
        default=1.0, description="As in scipy.stats; the half-width for `uniform`."
    )
    df: Positive | None = Field(default=None, description="Degrees of freedom of `student_t`.")
    dither_scale: Positive | None = Field(
        default=None, description="σ of the Gaussian dither added to `uniform` noise."
    )
    correlation: Correlation | Literal["estimate"] | None = optional(
        "The correlation of the noise from one sample to the next."
    )
    flips: Flips | Literal["estimate"] | None = optional("The chance that a bit is misreported.")

    @model_validator(mode="after")
    def _fields_suit_the_kind(self) -> Self:
        for field, kind in (("df", "student_t"), ("dither_scale", "uniform")):
            given = getattr(self, field) is not None
            if self.kind == kind and not given:
                raise ValueError(f"{kind} noise needs {field}")
            if self.kind != kind and given:
                raise ValueError(f"{field} applies to {kind} noise only")
        if self.scale == "estimate" and self.kind != "gaussian":
            raise ValueError("only the scale of gaussian noise can be estimated")
        if self.correlation and self.kind != "gaussian":
            raise ValueError("correlation applies to gaussian noise only")
        return self

    @model_validator(mode="after")
    def _sizes_can_be_computed_with(self) -> Self:
        if self.df is not None and not 0.1 <= self.df <= 10_000:
            raise ValueError("df must be between 0.1 and 10000; for more, use gaussian noise")
        if self.scale == "estimate":
            return self
        if self.scale < 1 / MAX_MAGNITUDE:
            raise ValueError(f"scale must be at least {1 / MAX_MAGNITUDE:g}")
        if self.dither_scale is not None and not 1e-4 <= self.dither_scale / self.scale <= 1e4:
            raise ValueError("dither_scale must be within a factor of 10000 of scale")
        return self


class ConstantStep(Section):
    """ρ = β/k: the algorithm of Ke, Wang, Zhao and Zhang."""

    rule: Literal["constant"]
    beta: Positive
    k0: Offset = 0


class AdaptiveStep(Section):
    """ρ = β_k/k, with β_k chosen from the excitation and the current estimate."""

    rule: Literal["adaptive"]
    delta: Positive | None = None
    bound: Positive | None = None
    margin: Annotated[float, FINITE, Field(gt=1, le=1000)] = 1.1
    k0: Offset = 20


class NormalizedStep(Section):
    """ρ = β / (1 + Σ‖φ‖²)."""

    rule: Literal["normalized"]
    beta: Positive


class NewtonStep(Section):
    """A matrix gain, with nothing to tune."""

    rule: Literal["newton"] = "newton"


Step = ConstantStep | AdaptiveStep | NormalizedStep | NewtonStep


class Dynamics(Section):
    """A delay, and then a gradual response. Times are in seconds with `period`, else in samples."""

    order: Annotated[int, Field(strict=True, ge=1, le=2)] = Field(
        default=1, description="1 for one time constant; 2 for two, or for a response that rings."
    )
    delay: Width | Literal["estimate"] = "estimate"
    max_delay: Width | None = optional("The longest delay to consider: 30 samples by default.")

    @model_validator(mode="after")
    def _delay_is_within_its_limit(self) -> Self:
        if self.delay != "estimate" and self.max_delay is not None and self.delay > self.max_delay:
            raise ValueError("delay must not be above max_delay")
        return self


class Input(Section):
    """A named signal, and the delays at which it enters the regressor."""

    name: Name
    lags: Annotated[list[Lag], Field(min_length=1, max_length=MAX_DIMENSION)] = Field(default=[0])
    hold: StrictBool = Field(
        default=False, description="Reuse the last value when an observation lacks this input."
    )
    max_age: Positive | None = optional(
        "A held value expires after this many seconds; without `period`, this many samples."
    )
    range: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = optional(
        "The lowest and the highest true reading. A value outside is no reading."
    )
    words: Words | None = optional("The number that each word stands for, in any letter case.")
    dynamics: Dynamics | None = optional(
        "In place of `lags`: learn a delay and a gradual response."
    )

    @field_validator("lags")
    @classmethod
    def _lags_are_distinct(cls, lags: list[int]) -> list[int]:
        if len(set(lags)) < len(lags):
            raise ValueError("a lag is listed twice")
        return lags

    @model_validator(mode="after")
    def _limits_can_apply(self) -> Self:
        if self.range is not None and self.range[0] > self.range[1]:
            raise ValueError("range must give its lower end first")
        if self.max_age is not None and not self.hold:
            raise ValueError("max_age applies to a held input only; set hold")
        if self.dynamics is not None and self.lags != [0]:
            raise ValueError(
                "give lags or dynamics, not both; for a known delay set dynamics.delay"
            )
        return self


class Output(Section):
    """The signal that carries s."""

    name: Name = "s"
    cut: Number | Levels | None = Field(
        default=None, description="s = 1 when the value ≤ cut. One cut for each threshold."
    )
    invert: StrictBool = Field(default=False, description="Flip s.")
    hysteresis: Width | Literal["estimate"] | None = optional("The deadband, in the units of y.")
    hold: StrictBool = optional("With `period`: keep the state until it is next reported.", False)
    max_age: Positive | None = optional("The held state expires after this many seconds.")
    words: Words | None = optional("The number that each word stands for, in any letter case.")


class Condition(Section):
    """Samples count only while this signal, an input or any other, is within `min` and `max`."""

    name: Name
    min: Number | None = optional("The lowest value at which samples count.")
    max: Number | None = optional("The highest value at which samples count.")
    words: Words | None = optional("For a signal that is no input: the number for each word.")

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min must not be above max")
        return self
