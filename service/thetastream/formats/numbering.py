"""`producer`, `seq` and `skip`: the fields that make a message safe to send again."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from thetastream.errors import InvalidInputError
from thetastream.estimation.words import BITS
from thetastream.formats.values import ID, ID_RULE

#: The largest whole number that every JSON parser keeps exactly.
MAX_SEQ = 2**53 - 1


class Numbering(NamedTuple):
    """What a query string or a message says; each part may be absent."""

    producer: str | None = None
    seq: int | None = None
    skip: bool = False

    def updated(self, fields: Mapping[str, Any]) -> "Numbering":
        """These values, with those in `fields` taking their place."""
        producer, seq, skip = fields.get("producer"), fields.get("seq"), fields.get("skip")
        if producer is None and seq is None and skip is None:
            return self
        return Numbering(
            self.producer if producer is None else _producer(producer),
            self.seq if seq is None else _seq(seq),
            self.skip if skip is None else _skip(skip),
        )


UNNUMBERED = Numbering()


def invalid_numbering(field: str, problem: str) -> InvalidInputError:
    return InvalidInputError(f"{field} {problem}", code="invalid_numbering", field=field)


def _producer(value: object) -> str:
    if not isinstance(value, str) or not ID.fullmatch(value):
        raise invalid_numbering("producer", ID_RULE)
    return value


def _seq(value: object) -> int:
    if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 20:
        value = int(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int) or not 0 <= value <= MAX_SEQ:
        raise invalid_numbering("seq", f"must be a whole number from 0 to {MAX_SEQ}")
    return value


def _skip(value: object) -> bool:
    if isinstance(value, str):
        value = {**BITS, "1": 1, "0": 0}.get(value.lower())
    if value not in (0, 1):
        raise invalid_numbering("skip", "must be true or false")
    return bool(value)
