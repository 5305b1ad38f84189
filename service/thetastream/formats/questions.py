"""The inputs for which a prediction is asked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from thetastream.errors import InvalidInputError
from thetastream.estimation.layout import Layout
from thetastream.formats.objects import missing, read, read_list, read_phi, read_thresholds
from thetastream.formats.values import kind_of


class Question(NamedTuple):
    signals: Sequence[float | Sequence[float] | None]
    threshold: list[float] | None
    dither: float


def read_question(item: Any, layout: Layout) -> Question:
    """An observation without its output. A named input may give one value for each lag."""
    if not isinstance(item, dict):
        raise InvalidInputError(f"the body must be an object of inputs, not {kind_of(item)}")
    pairs = zip(layout.signals, layout.held, strict=True)
    return Question(
        read_phi(item, layout, 0) if layout.ready_made else [_input(item, *pair) for pair in pairs],
        read_thresholds(item, layout, 0),
        0.0 if item.get("dither") is None else read(item, "dither", 0),
    )


def _input(item: dict[str, Any], name: str, held: bool) -> float | list[float] | None:
    value = item.get(name)
    if value is None:
        if not held:
            raise missing(item, name, 0)
        return None
    return read_list(value, name, 0) if isinstance(value, list) else read(item, name, 0)
