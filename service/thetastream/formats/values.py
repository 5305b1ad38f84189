"""Single values, as devices send them."""

import math
import re
from contextlib import suppress

from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.times import TIME_RULE, from_date, from_number
from thetastream.estimation.words import BITS

#: A sensor id or a producer name.
ID = re.compile(r"[A-Za-z0-9_.:-]{1,128}")
ID_RULE = "must have 1 to 128 letters, digits and _ . : -"

_DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def number(value: object) -> float:
    """A finite number from a number, a boolean, or text that spells either.

    The ValueError finishes a sentence that starts with the field's name.
    """
    if isinstance(value, (float, int)) and abs(value) <= MAX_MAGNITUDE:
        return float(value)
    if isinstance(value, str):
        text = value.strip()
        if (bit := BITS.get(text.lower())) is not None:
            return bit
        if not _DECIMAL.fullmatch(text):
            raise ValueError(f"must be a finite number, true/false or on/off, not {quote(value)}")
        value = float(text)
    if not isinstance(value, int | float):
        raise ValueError(f"must be a number, not {kind_of(value)}")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"must be finite, not {value}")
    if abs(value) > MAX_MAGNITUDE:
        raise ValueError(f"is so large that the update would overflow (most: {MAX_MAGNITUDE:g})")
    return float(value)


def seconds(value: object) -> float:
    """Seconds since 1970 from ISO 8601 text (UTC unless it says), or from s, ms, µs or ns."""
    with suppress(ValueError):
        is_date = isinstance(value, str) and not _DECIMAL.fullmatch(value.strip())
        if not math.isnan(time := from_date(str(value)) if is_date else from_number(number(value))):
            return time
    raise ValueError(TIME_RULE)


def quote(text: str) -> str:
    """Users' text for an error message: short, and printable."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text[:60])
    return f'"{shown}…"' if len(text) > 60 else f'"{shown}"'


def kind_of(value: object) -> str:
    """The JSON type of a value, for an error message."""
    kinds = {type(None): "null", list: "an array", dict: "an object", str: "text"}
    return kinds.get(type(value), "a single value")
