"""The inputs for which a prediction is asked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from thetastream.errors import InvalidInputError, InvalidRowError
from thetastream.estimation.layout import NO_READING, Layout
from thetastream.estimation.sections import Input
from thetastream.formats.objects import (
    missing,
    read,
    read_list,
    read_phi,
    read_signal,
    read_thresholds,
)
from thetastream.formats.values import kind_of


class Question(NamedTuple):
    signals: Sequence[float | Sequence[float] | None]
    threshold: list[float] | None
    dither: float


def read_question(item: Any, layout: Layout) -> Question:
    """An observation without its output. A named input may give one value for each lag."""
    if not isinstance(item, dict):
        raise InvalidInputError(f"the body must be an object of inputs, not {kind_of(item)}")
    inputs = layout.definition.inputs
    return Question(
        read_phi(item, layout, 0)
        if layout.ready_made
        else [_input(item, s, layout) for s in inputs],
        read_thresholds(item, layout, 0),
        0.0 if item.get("dither") is None else read(item, "dither", 0),
    )


def _input(item: dict[str, Any], signal: Input, layout: Layout) -> float | list[float] | None:
    name = signal.name
    if (value := item.get(name)) is None:
        if not signal.hold:
            raise missing(item, name, 0)
        return None
    if isinstance(value, list):
        return read_list(value, name, 0)
    if (steady := read_signal(item, name, layout, 0)) == NO_READING:
        raise InvalidRowError(0, name, "must be a number")
    return steady
