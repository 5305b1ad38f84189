"""A definition from a file, from flags, or from a file with flags on top."""

import re
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from thetastream.cli.fitting.definition_file import read_definition
from thetastream.cli.fitting.signal_flags import SignalFlags
from thetastream.cli.fitting.terminal import remark
from thetastream.errors import InvalidInputError
from thetastream.estimation.definition import Definition
from thetastream.estimation.screening import new_definition
from thetastream.estimation.sections import MAX_DIMENSION
from thetastream.formats.values import number, quote

_LAGS = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")


def _option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel="Definition", show_default=False
    )


@dataclass(frozen=True)
class DefinitionFlags:
    config: Annotated[
        Path | None, _option("A definition in JSON. Flags override its fields.", metavar="FILE")
    ] = None
    inputs: Annotated[
        list[str] | None,
        _option(
            "An input and its lags: rpm, trim:0-3, trim:1,4. Repeat for each.",
            "--input",
            metavar="NAME:LAGS",
        ),
    ] = None
    dynamics: Annotated[
        list[str] | None,
        _option(
            "Learn this input's delay and gradual response: trim, or trim=order:2,max_delay:50.",
            metavar="NAME[=FIELD:X,…]",
        ),
    ] = None
    hold: Annotated[
        list[str] | None,
        _option(
            "An input, or with --period the output, that keeps its last value.", metavar="NAME"
        ),
    ] = None
    max_age: Annotated[
        list[str] | None, _option("When a held value expires.", metavar="NAME=SECONDS")
    ] = None
    ranges: Annotated[
        list[str] | None,
        _option("An input's true readings lie in here.", "--range", metavar="NAME=LOW:HIGH"),
    ] = None
    words: Annotated[
        list[str] | None, _option("As mode=heat:1,idle:0.", metavar="NAME=WORD:X,…")
    ] = None
    when: Annotated[
        list[str] | None,
        _option("Count samples only within these, as coolant=70:", metavar="NAME=MIN:MAX"),
    ] = None
    period: Annotated[
        float | None, _option("Sample this often, by the log's times.", metavar="SECONDS")
    ] = None
    max_gap: Annotated[
        float | None, _option("A longer silence is an outage.", metavar="SECONDS")
    ] = None
    record: Annotated[
        int | None, _option("How many observations the service keeps.", metavar="N")
    ] = None
    intercept: Annotated[bool | None, _option("Fit an offset. On with --input.")] = None
    dimension: Annotated[int | None, _option("The length of a ready-made φ.", metavar="N")] = None
    output: Annotated[str | None, _option("The signal that carries s.", metavar="NAME")] = None
    cut: Annotated[str | None, _option("s = 1 when the output ≤ this.", metavar="X,…")] = None
    invert: Annotated[bool | None, _option("Flip s.")] = None
    hysteresis: Annotated[
        str | None, _option("The deadband in the units of y, or: estimate.", metavar="X")
    ] = None
    threshold: Annotated[str | None, _option("C, or several rising.", metavar="C,…")] = None
    noise: Annotated[
        str | None, _option("gaussian, laplace, student_t, logistic or uniform.", metavar="KIND")
    ] = None
    scale: Annotated[str | None, _option("The noise's scale, or: estimate.", metavar="X")] = None
    correlation: Annotated[
        str | None, _option("The noise's, from one sample to the next, or: estimate.", metavar="X")
    ] = None
    flips: Annotated[
        str | None, _option("The share of misreported bits, or: estimate.", metavar="X")
    ] = None
    df: Annotated[float | None, _option("For student_t noise.", metavar="X")] = None
    dither_scale: Annotated[float | None, _option("For uniform noise.", metavar="X")] = None
    rule: Annotated[
        str | None, _option("newton, constant, adaptive or normalized.", metavar="NAME")
    ] = None
    beta: Annotated[float | None, _option("For constant and normalized.", metavar="X")] = None
    k0: Annotated[int | None, _option("For constant and adaptive.", metavar="N")] = None
    delta: Annotated[float | None, _option("For adaptive.", metavar="X")] = None
    bound: Annotated[float | None, _option("For adaptive.", metavar="X")] = None
    margin: Annotated[float | None, _option("For adaptive.", metavar="X")] = None
    theta0: Annotated[str | None, _option("The starting estimate.", metavar="X,…")] = None
    memory: Annotated[
        float | None, _option("Track a drifting θ over about this many rows.", metavar="N")
    ] = None
    control: Annotated[
        str | None,
        _option(
            "Say what to apply next: trim=goal:learn,limits:-5:5, or goal:hold,….",
            metavar="NAME=FIELD:X,…",
        ),
    ] = None

    def definition(self) -> Definition | None:
        """None if there is neither a file nor a flag."""
        if all(value in (None, []) for value in astuple(self)):
            return None
        base = {} if self.config is None else read_definition(self.config)
        if not base and not self.inputs and self.dimension is None and not self.intercept:
            raise InvalidInputError("these flags need --input NAME, --dimension N or --config FILE")
        lists = self.hold, self.max_age, self.ranges, self.words, self.when
        signals = SignalFlags(*(texts or [] for texts in lists))
        return new_definition(signals.applied_to(self._with_dynamics(self._applied_to(base))))

    def _with_dynamics(self, document: dict[str, Any]) -> dict[str, Any]:
        inputs = {signal.get("name"): signal for signal in document.get("inputs", [])}
        for text in self.dynamics or []:
            name, _, fields = (text, "", "") if text in inputs else text.rpartition("=")
            if name not in inputs:
                raise InvalidInputError(f"--dynamics {quote(text)}: name it with --input too")
            dynamics = inputs[name]["dynamics"] = dict(inputs[name].get("dynamics") or {})
            for field, _, value in (part.partition(":") for part in fields.split(",") if part):
                size = value if value == "estimate" else _numbers(f"--dynamics {field}", value)[0]
                dynamics[field] = int(size) if field == "order" and size in (1, 2) else size
        return document

    def _applied_to(self, base: dict[str, Any]) -> dict[str, Any]:
        noise, step = base.get("noise", {}), base.get("step", {})
        # The settings of one law or rule do not carry over to another.
        if self.noise not in (None, noise.get("kind")):
            noise = _given(scale=noise.get("scale"), flips=noise.get("flips"))
        if self.rule not in (None, step.get("rule")):
            step = {}
        scale = _number_or_estimate("--scale", self.scale)
        output = _given(name=self.output, cut=_levels("--cut", self.cut), invert=self.invert)
        output |= _given(hysteresis=_number_or_estimate("--hysteresis", self.hysteresis))
        law = _given(kind=self.noise, scale=scale, df=self.df, dither_scale=self.dither_scale)
        for field, text in (("correlation", self.correlation), ("flips", self.flips)):
            law |= _given(**{field: text if text == "estimate" else _levels(f"--{field}", text)})
        gains = _given(beta=self.beta, k0=self.k0, delta=self.delta, bound=self.bound)
        if (gains or self.margin is not None) and (
            self.rule or step.get("rule", "newton")
        ) == "newton":
            raise InvalidInputError(
                "the step rule newton has nothing to tune; choose one with --rule"
            )
        defaults = {"intercept": True} if self.inputs and not base else {}
        return (
            defaults
            | base
            | _given(
                dimension=self.dimension,
                intercept=self.intercept,
                inputs=[_input(text) for text in self.inputs or []] or None,
                output=base.get("output", {}) | output,
                threshold=_levels("--threshold", self.threshold),
                noise=noise | law,
                step=step | gains | _given(rule=self.rule, margin=self.margin),
                theta0=None if self.theta0 is None else _numbers("--theta0", self.theta0),
                memory=self.memory,
                period=self.period,
                max_gap=self.max_gap,
                record=self.record,
                control=self.control and (base.get("control") or {}) | _control(self.control),
            )
        )


def _given(**values: object) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _input(text: str) -> dict[str, Any]:
    """A name may hold colons itself, so only a tail of digits, commas and dashes is lags."""
    name, colon, tail = text.rpartition(":")
    if not colon or not re.fullmatch(r"[-0-9,. ]*", tail):
        return {"name": text}
    lags: list[int] = []
    for part in tail.split(","):
        match = _LAGS.fullmatch(part.strip())
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= MAX_DIMENSION:
            raise InvalidInputError(
                f"--input {quote(text)}: write the lags as 2, 0-3 or 0,2,5-7, "
                f"{MAX_DIMENSION} of them at most"
            )
        lags += span
    return {"name": name, "lags": lags}


def _control(text: str) -> dict[str, Any]:
    name, _, fields = text.rpartition("=")
    if not name:
        raise InvalidInputError(
            f"--control takes NAME=goal:learn,limits:LOW:HIGH, not {quote(text)}"
        )
    control: dict[str, Any] = {"input": name}
    for field, _, value in (part.partition(":") for part in fields.split(",") if part):
        if field == "goal":
            control[field] = value
        else:
            numbers = _numbers(f"--control {field}", value.replace(":", ","))
            control[field] = numbers if len(numbers) > 1 else numbers[0]
    return control


def _numbers(flag: str, text: str) -> list[float]:
    try:
        return [number(part) for part in text.split(",")]
    except ValueError as error:
        raise InvalidInputError(f"{flag} {error}") from None


def _number_or_estimate(flag: str, text: str | None) -> object:
    return text if text == "estimate" else _levels(flag, text)


def _levels(flag: str, text: str | None) -> float | list[float] | None:
    if text is None:
        return None
    values = _numbers(flag, text)
    if re.fullmatch(r"-?[0-9]+,[0-9]+", text):
        remark(f"note: {flag} {text} is two values; for one, write {text.replace(',', '.')}")
    return values[0] if len(values) == 1 else values
