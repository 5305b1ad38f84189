"""A sensor's definition: what it measures, and how its estimate is updated."""

from itertools import pairwise
from math import inf
from typing import Annotated, Self

from pydantic import Field, StrictBool, ValidationError, field_validator, model_validator

from thetastream.errors import InvalidInputError
from thetastream.estimation.control.settings import Control
from thetastream.estimation.field_errors import describe
from thetastream.estimation.fields import (
    FINITE,
    Number,
    Positive,
    Section,
    optional,
)
from thetastream.estimation.sections import (
    MAX_DIMENSION,
    MAX_LAG,
    Condition,
    Dynamics,
    Input,
    Levels,
    NewtonStep,
    Noise,
    Output,
    Step,
)

MAX_CONDITIONS = 16
#: In samples: the default of `max_delay`, and its limit.
USUAL_MAX_DELAY, MAX_DELAY = 30, 1000
#: With dynamics, correlation or flips, each search costs the square of the parameters.
MAX_DYNAMIC_INPUTS, MAX_DYNAMIC_DIMENSION = 8, 64
#: `max_gap` may span this many periods, which bounds the samples that one observation can make.
MAX_PERIODS_IN_GAP = 100_000
#: The default of `max_gap` and `max_age`, in seconds: a night, through which a switch may rest.
USUAL_SILENCE = 12 * 3600.0
#: The default of `max_gap` is never fewer periods than this.
_FEWEST_PERIODS_IN_GAP = 10

#: Fields of a message that mean something of their own, and so cannot name an input.
RESERVED_NAMES = frozenset(
    {"phi", "threshold", "dither", "time", "sensor", "producer", "seq", "skip", "observations"}
)

#: A date in float64 is exact to a quarter of a microsecond, so a shorter period would be ragged.
Period = Annotated[float, FINITE, Field(ge=1e-5, le=1e9)]


class Definition(Section):
    """Give either `dimension` (φ is sent ready-made) or `inputs` (the service builds φ)."""

    dimension: Annotated[int, Field(strict=True, ge=1, le=MAX_DIMENSION)] | None = None
    intercept: StrictBool = False
    inputs: Annotated[list[Input], Field(max_length=MAX_DIMENSION)] = Field(default=[])
    output: Output = Output()
    threshold: Number | Levels = Field(
        default=0.0, description="C, or an increasing list for a multi-level sensor."
    )
    noise: Noise = Noise()
    step: Annotated[Step, Field(discriminator="rule")] = NewtonStep()
    theta0: list[Number] | None = Field(default=None, description="The starting estimate.")
    memory: Annotated[float, FINITE, Field(ge=10, le=1e12)] | None = Field(
        default=None, description="Track a drifting θ over about this many observations."
    )
    period: Period | None = optional("Seconds between samples, by the observations' own `time`.")
    max_gap: Positive | None = optional("With `period`: a longer silence, in seconds, is a gap.")
    when: Annotated[list[Condition], Field(max_length=MAX_CONDITIONS)] = optional(
        "Samples count only while each of these holds.", []
    )
    record: Annotated[int, Field(strict=True, ge=0, le=10**9)] | None = optional(
        "How many recent observations the service keeps. The default is a setting."
    )
    control: Control | None = optional("Advise what input to apply next.")

    @classmethod
    def parse(cls, document: object) -> "Definition":
        """Validate a decoded JSON document, naming each field that is wrong."""
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            raise InvalidInputError(describe(error.errors()), code="invalid_definition") from None

    @property
    def names(self) -> list[str]:
        """The name of each entry of θ."""
        if self.dimension is not None:
            return [f"phi[{j}]" for j in range(self.dimension)]
        lagged = [
            f"{signal.name}[-{lag}]" if lag else signal.name
            for signal in self.inputs
            for lag in signal.lags
        ]
        return ["intercept", *lagged] if self.intercept else lagged

    @property
    def named_inputs(self) -> list[Input]:
        """`inputs`, or one for each entry of a ready-made φ."""
        return self.inputs if self.dimension is None else [Input(name=n) for n in self.names]

    @property
    def dynamic_inputs(self) -> dict[str, Dynamics]:
        return {signal.name: signal.dynamics for signal in self.inputs if signal.dynamics}

    @property
    def is_dynamic(self) -> bool:
        """Whether it has parameters besides θ: those of dynamics, correlation or flips."""
        return bool(self.noise.correlation or self.noise.flips or self.dynamic_inputs)

    def longest_delay(self, dynamics: Dynamics) -> float:
        """In samples: the delay if it is given, and else its limit."""
        longest = dynamics.max_delay if dynamics.delay == "estimate" else dynamics.delay
        # 0.3 s is three periods of 0.1 s, whatever the rounding says.
        return USUAL_MAX_DELAY if longest is None else round(longest / (self.period or 1), 9)

    @property
    def thresholds(self) -> list[float]:
        return _as_list(self.threshold)

    @property
    def cuts(self) -> list[float]:
        return [] if self.output.cut is None else _as_list(self.output.cut)

    @property
    def longest_silence(self) -> float:
        """`max_gap`, or its default. Without a period, no silence is a gap."""
        if self.period is None:
            return inf
        usual = max(USUAL_SILENCE, _FEWEST_PERIODS_IN_GAP * self.period)
        return self.max_gap or min(usual, MAX_PERIODS_IN_GAP * self.period)

    @field_validator("step", mode="before")
    @classmethod
    def _rule_defaults_to_newton(cls, step: object) -> object:
        return {"rule": "newton", **step} if isinstance(step, dict) else step

    @model_validator(mode="after")
    def _regressor_is_well_formed(self) -> Self:
        built = self.intercept or bool(self.inputs)
        if self.dimension is None and not built:
            raise ValueError("give dimension (φ sent ready-made) or inputs (φ built from signals)")
        if self.dimension is not None and built:
            raise ValueError(
                "dimension cannot be combined with inputs or intercept; "
                "for an intercept in a ready-made φ, send 1 as one of its values"
            )
        names = self.names
        if len(names) > MAX_DIMENSION:
            raise ValueError(f"inputs give {len(names)} parameters; the most is {MAX_DIMENSION}")
        for listed in ([signal.name for signal in self.inputs], names):
            if twice := next((name for name in listed if listed.count(name) > 1), None):
                raise ValueError(f'inputs: the name "{twice}" is used twice')
        if sum(max(signal.lags) for signal in self.inputs) > MAX_LAG:
            raise ValueError(f"inputs: the longest lags of all inputs may add up to {MAX_LAG}")
        if self.theta0 is not None and len(self.theta0) != len(names):
            raise ValueError(f"theta0 has {len(self.theta0)} values, but θ has {len(names)}")
        return self

    @model_validator(mode="after")
    def _signals_are_usable(self) -> Self:
        conditions = [condition.name for condition in self.when]
        for name in (self.output.name, *(signal.name for signal in self.inputs), *conditions):
            if name in RESERVED_NAMES:
                raise ValueError(f'"{name}" is a field of every message, and cannot name a signal')
        if any(signal.name == self.output.name and 0 in signal.lags for signal in self.inputs):
            raise ValueError(
                f'"{self.output.name}" is the output, so as an input it needs lags ≥ 1'
            )
        for field, levels in (("threshold", self.thresholds), ("output.cut", self.cuts)):
            if any(low >= high for low, high in pairwise(levels)):
                raise ValueError(f"{field} must be increasing")
        if self.cuts and len(self.cuts) != len(self.thresholds):
            raise ValueError(
                f"output.cut has {len(self.cuts)} values, but threshold has {len(self.thresholds)}"
            )
        return self

    @model_validator(mode="after")
    def _sampling_is_well_formed(self) -> Self:
        if self.output.max_age is not None and not self.output.hold:
            raise ValueError("output.max_age applies to a held output only; set output.hold")
        if self.period is None:
            for field, given in (("output.hold", self.output.hold), ("max_gap", self.max_gap)):
                if given:
                    raise ValueError(f"{field} needs period, the seconds between samples")
        elif self.max_gap and not self.period <= self.max_gap <= MAX_PERIODS_IN_GAP * self.period:
            raise ValueError(f"max_gap must be from 1 to {MAX_PERIODS_IN_GAP} times period")
        return self

    @model_validator(mode="after")
    def _words_and_conditions_are_usable(self) -> Self:
        named = {self.output.name}
        for condition in self.when:
            if condition.name in named:
                raise ValueError(f'when: "{condition.name}" is the output, or is listed twice')
            named.add(condition.name)
            if condition.words and any(signal.name == condition.name for signal in self.inputs):
                raise ValueError(f'when: "{condition.name}" is an input; give its words there')
        if any(signal.words and signal.name == self.output.name for signal in self.inputs):
            raise ValueError(f'"{self.output.name}" is the output; give its words there')
        levels = range(len(self.thresholds) + 1)
        for word, value in (self.output.words or {}).items():
            if not self.cuts and value not in levels:
                raise ValueError(
                    f'output.words: "{word}" must be a whole number from 0 to {levels[-1]}, '
                    "unless there is a cut"
                )
        return self

    @model_validator(mode="after")
    def _hysteresis_has_one_threshold(self) -> Self:
        if self.output.hysteresis is not None and len(self.thresholds) > 1:
            raise ValueError("output.hysteresis needs a sensor with one threshold")
        repeats = any(s.name == self.output.name and 1 in s.lags for s in self.inputs)
        if self.output.hysteresis == "estimate" and repeats and not self.cuts:
            raise ValueError(
                f'output.hysteresis and the input "{self.output.name}" at lag 1 are the same '
                "effect; remove one"
            )
        return self

    @model_validator(mode="after")
    def _rule_suits_the_noise(self) -> Self:
        scalar = self.step.rule != "newton"
        if scalar and self.noise.scale == "estimate" and len(self.thresholds) > 1:
            raise ValueError(
                f"the {self.step.rule} rule uses only the mean of s, and so cannot learn the noise "
                "scale from several thresholds; use the newton rule, or give noise.scale"
            )
        return self

    @model_validator(mode="after")
    def _dynamics_can_be_learnt(self) -> Self:
        if not self.is_dynamic:
            return self
        for name, dynamics in self.dynamic_inputs.items():
            if self.longest_delay(dynamics) > MAX_DELAY:
                raise ValueError(
                    f'the delay of "{name}" is over {MAX_DELAY} samples; sample more slowly'
                )
        if len(self.dynamic_inputs) > MAX_DYNAMIC_INPUTS:
            raise ValueError(f"at most {MAX_DYNAMIC_INPUTS} inputs can have dynamics")
        if len(self.names) > MAX_DYNAMIC_DIMENSION:
            raise ValueError(
                "with dynamics, noise.correlation or noise.flips, "
                f"θ can have at most {MAX_DYNAMIC_DIMENSION} entries"
            )
        if self.step.rule != "newton" and (self.noise.correlation or self.noise.flips):
            raise ValueError("noise.correlation and noise.flips need the newton rule")
        if len(self.thresholds) > 1:
            if self.noise.correlation or self.noise.flips:
                raise ValueError("noise.correlation and noise.flips need a single threshold")
            if self.noise.scale == "estimate":
                raise ValueError("with dynamics and several thresholds, give noise.scale")
        return self

    @model_validator(mode="after")
    def _control_is_possible(self) -> Self:
        if self.control is not None:
            self.control.check(self.named_inputs, self.output, self.noise, len(self.thresholds))
        return self


def _as_list(levels: float | list[float]) -> list[float]:
    return levels if isinstance(levels, list) else [levels]
