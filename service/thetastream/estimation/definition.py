"""A sensor's definition: what it measures, and how its estimate is updated."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from math import inf
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
    field_validator,
    model_validator,
)

from thetastream.errors import InvalidInputError

#: No number in a definition or observation may be larger, so that squares and sums stay finite.
MAX_MAGNITUDE = 1e50
MAX_DIMENSION = 256
MAX_LAG = 100_000
MAX_THRESHOLDS = 64
MAX_WORDS = 64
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

_FINITE = Field(strict=True, allow_inf_nan=False)
Number = Annotated[float, _FINITE, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Positive = Annotated[float, _FINITE, Field(gt=0, le=MAX_MAGNITUDE)]
Width = Annotated[float, _FINITE, Field(ge=0, le=MAX_MAGNITUDE)]
Correlation = Annotated[float, _FINITE, Field(ge=-0.998, le=0.998)]
Flips = Annotated[float, _FINITE, Field(ge=0, le=0.45)]
Levels = Annotated[list[Number], Field(min_length=1, max_length=MAX_THRESHOLDS)]
Offset = Annotated[int, Field(strict=True, ge=0, le=10**12)]
Lag = Annotated[int, Field(strict=True, ge=0, le=MAX_LAG)]
Name = Annotated[str, Field(min_length=1, max_length=128)]
NoiseKind = Literal["gaussian", "laplace", "student_t", "logistic", "uniform"]
NOISE_KINDS = get_args(NoiseKind)
#: A date in float64 is exact to a quarter of a microsecond, so a shorter period would be ragged.
Period = Annotated[float, _FINITE, Field(ge=1e-5, le=1e9)]


def word_key(word: str) -> str:
    """A word as it is looked up: without padding or letter case."""
    return word.strip().casefold()


def _distinct_words(words: dict[str, float]) -> dict[str, float]:
    meanings: dict[str, float] = {}
    for word, value in words.items():
        # JSON has these without quotes, so they would mean one thing there and another in a table.
        if not word_key(word).strip("+-.0123456789") or word_key(word) in ("true", "false"):
            raise ValueError("a word cannot be blank, a number, true or false")
        if meanings.setdefault(word_key(word), value) != value:
            raise ValueError(f'"{word}" has two values; letter case does not tell words apart')
    return words


Words = Annotated[dict[Name, Number], Field(max_length=MAX_WORDS), AfterValidator(_distinct_words)]


def optional(description: str, default: Any = None) -> Any:
    """A field that is written out only when it is set, so a definition without it is unchanged."""
    return Field(default, description=description, exclude_if=lambda value: value == default)


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Noise(_Part):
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


class ConstantStep(_Part):
    """ρ = β/k: the algorithm of Ke, Wang, Zhao and Zhang."""

    rule: Literal["constant"]
    beta: Positive
    k0: Offset = 0


class AdaptiveStep(_Part):
    """ρ = β_k/k, with β_k chosen from the excitation and the current estimate."""

    rule: Literal["adaptive"]
    delta: Positive | None = None
    bound: Positive | None = None
    margin: Annotated[float, _FINITE, Field(gt=1, le=1000)] = 1.1
    k0: Offset = 20


class NormalizedStep(_Part):
    """ρ = β / (1 + Σ‖φ‖²)."""

    rule: Literal["normalized"]
    beta: Positive


class NewtonStep(_Part):
    """A matrix gain, with nothing to tune."""

    rule: Literal["newton"] = "newton"


Step = ConstantStep | AdaptiveStep | NormalizedStep | NewtonStep


class Dynamics(_Part):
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


class Input(_Part):
    """A named signal, and the delays at which it enters the regressor."""

    name: Name
    lags: Annotated[list[Lag], Field(min_length=1, max_length=MAX_DIMENSION)] = [0]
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


class Output(_Part):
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


class Condition(_Part):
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


class Definition(_Part):
    """Give either `dimension` (φ is sent ready-made) or `inputs` (the service builds φ)."""

    dimension: Annotated[int, Field(strict=True, ge=1, le=MAX_DIMENSION)] | None = None
    intercept: StrictBool = False
    inputs: Annotated[list[Input], Field(max_length=MAX_DIMENSION)] = []
    output: Output = Output()
    threshold: Number | Levels = Field(
        default=0.0, description="C, or an increasing list for a multi-level sensor."
    )
    noise: Noise = Noise()
    step: Annotated[Step, Field(discriminator="rule")] = NewtonStep()
    theta0: list[Number] | None = Field(default=None, description="The starting estimate.")
    memory: Annotated[float, _FINITE, Field(ge=10, le=1e12)] | None = Field(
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


def _as_list(levels: float | list[float]) -> list[float]:
    return levels if isinstance(levels, list) else [levels]


def describe(errors: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's errors as one line. Values are not echoed: they may be NaN, or huge."""
    problems: dict[str, list[str]] = {}
    for error in errors:
        path = ""
        for part in error["loc"]:
            if isinstance(part, int):
                path += f"[{part}]"
            elif error["type"] == "extra_forbidden" or not _is_union_label(part):
                path += f".{part}" if path else part
        message = "unknown field" if error["type"] == "extra_forbidden" else error["msg"]
        problems.setdefault(path, []).append(message.removeprefix("Value error, "))
    lines = [
        f"{path}: {', or '.join(messages)}" if path else messages[0]
        for path, messages in problems.items()
    ]
    return "; ".join(lines[:10])


def _is_union_label(part: str) -> bool:
    return part.startswith(("constrained-", "list[", "literal[", "function-", "float"))
