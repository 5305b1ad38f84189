"""Figures and names, as they stand in a sentence."""

import math
from collections.abc import Iterable, Sequence
from typing import Protocol

#: Without a standard error to go by, a figure has this many digits.
_USUAL_DIGITS = 4
#: Beyond these powers of ten, a figure is written with an exponent.
_SMALLEST, _LARGEST = -5, 12
#: A float64 has no more.
_MOST_DIGITS = 15
#: A sentence lists no more names than this.
_MOST_LISTED = 8


class Uncertain(Protocol):
    value: float
    stderr: float
    ci95: tuple[float, float]


def figure(value: float, error: float | None = None) -> str:
    """A value down to the second digit of its standard error."""
    if not math.isfinite(value) or not (value or error):
        return f"{value + 0.0:g}"
    size = math.floor(math.log10(max(abs(value), error or 0.0)))
    last = math.floor(math.log10(error)) - 1 if error else size - _USUAL_DIGITS + 1
    last = max(last, size - _MOST_DIGITS + 1)
    if not _SMALLEST <= size <= _LARGEST:
        return f"{value:.{size - last + 1}g}"
    text = f"{round(value, -last) + 0.0:,.{max(-last, 0)}f}"
    return text if error or "." not in text else text.rstrip("0").removesuffix(".")


def with_interval(quantity: Uncertain, unit: str = "") -> str:
    # A sentence needs only the first two digits of the interval's width.
    value, low, high = (figure(x, 4 * quantity.stderr) for x in (quantity.value, *quantity.ci95))
    return f"{value} {unit}".rstrip() + f" (95% from {low} to {high})"


def called(name: str) -> str:
    """A column without a name goes by its position, which alone would read as a value."""
    return f"column {name}" if name.isdigit() else name


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def first_sentence(message: str, names: Iterable[str] = ()) -> str:
    """A full stop in one of the `names`, as in "Eng. speed", ends nothing."""
    plain = message
    for name in names:
        plain = plain.replace(name, name.replace(".", "_"))
    return message[: len(plain.partition(". ")[0])].removesuffix(".") + "."
