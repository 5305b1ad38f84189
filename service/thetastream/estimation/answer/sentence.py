"""The answer in words. A reason for doubt comes first, and then no direction is given."""

import math
from collections.abc import Sequence, Set
from statistics import NormalDist

import numpy as np

from thetastream.estimation.answer.results import Answer, Trust
from thetastream.estimation.definition import Definition
from thetastream.estimation.margins import Margins
from thetastream.estimation.readout import Readout, quantity
from thetastream.estimation.responses import responses, shows_effect
from thetastream.estimation.results import EstimateWarning, Quantity, SwitchPoint
from thetastream.estimation.switch_point import range_of
from thetastream.estimation.warnings import find_warnings, misleads, status
from thetastream.estimation.wording import called, figure, first_sentence, listed, with_interval

#: Under these the switch point and its interval hold. Any other warning makes them provisional.
_HARMLESS = frozenset({"outlier", "separation", "stale_input", "unidentifiable_scale"})
#: The share of sensors, none of whose inputs act, that get a firm answer all the same.
_FALSE_CLAIMS = 0.001
#: A sentence gives the values of no more inputs than this.
_MOST_HELD = 4

_Words = tuple[Trust, str, list[str]]


def in_words(
    readout: Readout,
    point: SwitchPoint | None,
    threshold: float,
    chosen: Set[str],
    doubts: Sequence[str],
) -> Answer:
    """`chosen` are the inputs that the user has put at a value."""
    warnings = point.warnings if point else find_warnings(readout)
    cautions = [*doubts, *_reasons(readout, [w for w in warnings if w.code not in _HARMLESS])]
    if status(readout, warnings) == "waiting":
        words = _too_early(readout.count, _reasons(readout, warnings))
    elif wrong := _reasons(readout, [warning for warning in warnings if misleads(warning)]):
        words = "none", _cannot_say(readout.definition), wrong
    elif point is None:
        words = _level(readout, cautions)
    else:
        words = _switch(readout, point, threshold, chosen, cautions)
    trust, headline, rest = words
    sentence = " ".join(filter(None, [headline, *rest]))
    return Answer(sentence=sentence, headline=headline, trust=trust, switch_point=point)


def least_level(definition: Definition, threshold: float) -> int:
    """The s from which y is at or below this threshold. One that is not listed moves the top."""
    levels = definition.thresholds
    return len(levels) - levels.index(threshold) if threshold in levels else 1


def state_of(definition: Definition, is_one: int, least: int = 1) -> str:
    """What the output is when s is `least` or more, or else when it is not."""
    output, top = definition.output, len(definition.thresholds)
    if definition.cuts:
        cut = definition.cuts[least - 1 if output.invert else -least]
        return f"{'at or below' if is_one != output.invert else 'above'} {cut:.12g}"
    levels = range(least, top + 1) if is_one else range(least)
    values = sorted(top - s if output.invert else s for s in levels)
    if len(values) > 1:
        return f"{values[0]} or more" if values[0] else f"{values[-1]} or less"
    words = [word for word, meaning in (output.words or {}).items() if meaning == values[0]]
    return " or ".join(words[:_MOST_HELD]) or str(values[0])


def meaning_of_one(definition: Definition, least: int = 1) -> str:
    return f"{called(definition.output.name)} is {state_of(definition, 1, least)}"


def _output(definition: Definition) -> str:
    return "the output" if definition.output.name == "s" else called(definition.output.name)


def _cannot_say(definition: Definition) -> str:
    return f"These data cannot say where {_output(definition)} switches."


def _reasons(readout: Readout, warnings: list[EstimateWarning]) -> list[str]:
    names = [readout.output, *readout.signals]
    return [first_sentence(warning.message, names) for warning in warnings]


def _too_early(count: int, reasons: list[str]) -> _Words:
    so_far = {0: "No observation has", 1: "Only one observation has"}.get(
        count, f"Only {count:,} observations have"
    )
    return "none", "It is too early to say.", [f"{so_far} been used so far.", *reasons]


def _level(readout: Readout, cautions: list[str]) -> _Words:
    """A sensor without inputs learns one number."""
    definition = readout.definition
    level = quantity(readout.theta[0], readout.errors[0]) if definition.intercept else None
    if level is None or definition.inputs:
        return "none", _cannot_say(definition), ["The sensor has no input to switch along."]
    claim = f"hidden level behind {_output(definition)} is {with_interval(level)}"
    if not readout.scale_known:
        claim += f", if the scale of the noise is {figure(readout.noise_scale or 1.0)}"
    if cautions:
        return "provisional", "This answer is provisional.", [*cautions, f"So far, the {claim}."]
    return "firm", f"The {claim}.", []


def _switch(
    readout: Readout, point: SwitchPoint, threshold: float, chosen: Set[str], cautions: list[str]
) -> _Words:
    definition, name = readout.definition, called(point.input)
    if point.value is None or point.stderr is None or point.ci95 is None:
        why = f"No clear effect of {name} shows, so no value of it can be given."
        if point.stderr is None and readout.scalar_gain and None in readout.errors:
            why = "The uncertainty of the estimate is not known yet."
        return "none", _cannot_say(definition), [*cautions, why]
    held = _held(definition, point, threshold, chosen)
    if _may_be_chance(readout, point.input):
        cautions = [*cautions, f"The effect of {name} is so faint that it may be chance."]
    if point.extrapolated:
        low, high = map(figure, range_of(readout, point.input))
        why = f"{name} has only been between {low} and {high}, and the fit puts the switch outside"
        why += f" that range, with {held}." if held else " that range."
        timing = "" if cautions else _timing(readout, point.input)
        return "none", _cannot_say(definition), [why, *cautions, timing]
    middle = Quantity(value=point.value, stderr=point.stderr, ci95=point.ci95)
    if cautions:
        where = f"the switch at {name} = {with_interval(middle)}"
        if point.to_one and point.to_zero:
            ends = sorted([point.to_one, point.to_zero], key=lambda end: end.value)
            where = f"the ends of the deadband at {name} = {listed([*map(with_interval, ends)])}"
        claim = f"So far the fit puts {where}"
        claim += f", with {held}." if held else "."
        return "provisional", "This answer is provisional.", [*cautions, claim]
    headline, direction = _firm(definition, point, middle, least_level(definition, threshold))
    holds = f"That holds with {held}." if held else ""
    return "firm", headline, [direction, holds, _timing(readout, point.input)]


def _may_be_chance(readout: Readout, name: str) -> bool:
    """An interval needs only 2 standard errors, which one idle input in twenty shows."""
    i = readout.signals.index(name)
    if readout.is_separated or (name in readout.definition.dynamic_inputs):
        return not (readout.is_separated or shows_effect(readout, i))
    margins, along = Margins(readout), np.zeros(readout.fit.m)
    along[readout.columns[i]] = 1.0
    needed = -NormalDist().inv_cdf(_FALSE_CLAIMS / 2 / len(readout.signals))
    return abs(float(along @ margins.parameters)) < needed * (margins.error(along) or math.inf)


def _firm(
    definition: Definition, point: SwitchPoint, middle: Quantity, least: int
) -> tuple[str, str]:
    name, output = called(point.input), _output(definition)
    output = "The output" if definition.output.name == "s" else output
    low, high = (1, 0) if point.one_when == "below" else (0, 1)
    when_low, when_high = state_of(definition, low, least), state_of(definition, high, least)
    falling, rising = (point.to_one, point.to_zero) if low else (point.to_zero, point.to_one)
    # The noise can give a deadband that is not there a width below zero.
    if falling and rising and falling.value < rising.value:
        turns = "goes" if definition.cuts else "turns"
        return (
            f"{output} {turns} {when_low} when {name} falls to {with_interval(falling)}, "
            f"and {when_high} when it rises to {with_interval(rising)}."
        ), ""
    return (
        f"{output} switches at {name} = {with_interval(middle)}.",
        f"It is mostly {when_high} when {name} is higher, and {when_low} when it is lower.",
    )


def _held(definition: Definition, point: SwitchPoint, threshold: float, chosen: Set[str]) -> str:
    """The conditions under which the switch point holds."""
    values = [
        f"{called(name)} at {f'{value:.12g}' if name in chosen else f'its mean of {figure(value)}'}"
        for name, value in sorted(point.at.items(), key=lambda pair: pair[0] not in chosen)
    ]
    if len(values) > _MOST_HELD:
        values[len(chosen) :] = ["the other inputs at their means"] * (len(chosen) < len(values))
    # A threshold is a unit of y, and no condition, unless observations can bring their own.
    if threshold != definition.thresholds[-1] or (
        definition.noise.scale == "estimate" and not definition.cuts
    ):
        values.append(f"the threshold at {threshold:.12g}")
    return listed(values)


def _timing(readout: Readout, name: str) -> str:
    definition = readout.definition
    unit, response = "s" if definition.period else "samples", responses(readout).get(name)
    if response is None:
        lag = next((signal.lags[0] for signal in definition.inputs if signal.name == name), 0)
        delay = figure(lag * (definition.period or 1))
        unit = "sample" if (delay, unit) == ("1", "samples") else unit
        return f"The model takes it to respond after {delay} {unit}." if lag else ""
    start = f"It responds to {called(name)}"
    if response.delay and response.time_constant:
        is_given = definition.dynamic_inputs[name].delay != "estimate"
        delay = (
            f"the given delay of {figure(response.delay.value)} {unit}"
            if is_given
            else f"a delay of {with_interval(response.delay, unit)}"
        )
        slowness = with_interval(response.time_constant, unit)
        return f"{start} after {delay}, with a time constant of {slowness}."
    if response.response_time:
        return f"{start} after {with_interval(response.response_time, unit)} on average."
    return f"How fast it responds to {called(name)} is not known yet."
