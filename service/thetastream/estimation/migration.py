"""A state stored in an older format, brought to today's by one step for each format since."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from thetastream.estimation import format_1, snapshot
from thetastream.estimation.definition import Definition
from thetastream.estimation.snapshot import Outline
from thetastream.estimation.state import FORMAT, State


class OlderFormat(NamedTuple):
    outline: Callable[[Definition], Outline]
    #: Gives the state in the next format, and leaves its argument unchanged. A reader of the
    #: estimate alone passes empty `kept` and `history`, and must get the same estimate.
    to_next: Callable[[Definition, State], State]


OLDER_FORMATS = {1: OlderFormat(format_1.outline, format_1.to_format_2)}


def migrate(definition: Definition, number: int, state: State) -> State:
    """Today's state from arrays in format `number`. The caller checks the result."""
    for older in map(OLDER_FORMATS.__getitem__, range(number, FORMAT)):
        older.outline(definition).check(state)
        try:
            with np.errstate(all="ignore"):
                state = older.to_next(definition, state)
        except (ArithmeticError, ValueError) as error:
            raise snapshot.invalid(f"it cannot be migrated ({error})") from None
    return state


def is_older(document: object) -> bool:
    number = document.get("format") if isinstance(document, dict) else None
    return isinstance(number, int | float) and number in OLDER_FORMATS


def migrate_document(definition: Definition, document: Any) -> State:
    """Today's state from the `state` of a snapshot that `is_older`. The caller checks it."""
    number = int(document["format"])
    return migrate(definition, number, OLDER_FORMATS[number].outline(definition).read(document))
