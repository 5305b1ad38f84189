"""A state stored in an older format, brought to today's by one step for each format since.

Steps work on a state by name. A field or a part that is new needs no step: it begins as it does
before the first observation.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from thetastream.estimation import format_1, snapshot
from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import FORMAT, TABLES, NamedState


class OlderFormat(NamedTuple):
    #: The arrays that it stores beside `live`.
    tables: tuple[str, ...]
    #: From its stored arrays. A reader of the estimate alone gives only `live`.
    unpack: Callable[[Definition, Mapping[str, Floats]], NamedState]
    #: From the `state` of its snapshots.
    read: Callable[[Definition, dict[str, Any]], NamedState]
    to_next: Callable[[Definition, Any], NamedState]


OLDER_FORMATS = {
    1: OlderFormat(format_1.TABLES, format_1.unpack, format_1.read, format_1.to_format_2)
}


def tables_of(number: int) -> tuple[str, ...]:
    return TABLES if number == FORMAT else OLDER_FORMATS[number].tables


def migrate(definition: Definition, number: int, arrays: Mapping[str, Floats]) -> NamedState:
    """Today's state from arrays in an older format. The caller checks the result."""
    return _bring_forward(definition, number, OLDER_FORMATS[number].unpack(definition, arrays))


def is_older(document: object) -> bool:
    number = document.get("format") if isinstance(document, dict) else None
    return isinstance(number, int | float) and number in OLDER_FORMATS


def migrate_document(definition: Definition, document: Any) -> NamedState:
    """Today's state from the `state` of a snapshot that `is_older`. The caller checks it."""
    number = int(document["format"])
    return _bring_forward(definition, number, OLDER_FORMATS[number].read(definition, document))


def _bring_forward(definition: Definition, number: int, named: NamedState) -> NamedState:
    for older in range(number, FORMAT):
        try:
            with np.errstate(all="ignore"):
                named = OLDER_FORMATS[older].to_next(definition, named)
        except (ArithmeticError, ValueError) as error:
            raise snapshot.invalid(f"it cannot be migrated ({error})") from None
    return named
