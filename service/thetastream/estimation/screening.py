"""Checks on documents from outside that a stored definition is not put through."""

from collections.abc import Iterator
from itertools import islice

from thetastream.errors import InvalidInputError
from thetastream.estimation.definition import Definition
from thetastream.printing import CONTROL

#: Validation spends a kilobyte on each wrong value. The widest definition has a quarter of these.
MAX_VALUES = 20_000


def check_size(document: object, what: str) -> None:
    """Refuse a document that would be costly to validate, having looked at only its start."""
    if next(islice(_values(document), MAX_VALUES, None), _END) is not _END:
        raise InvalidInputError(
            f"{what} holds more than {MAX_VALUES} values, far more than a valid one can",
            code="too_many_values",
        )


def check_names(definition: Definition, known: Definition | None = None) -> None:
    """Refuse control characters, except in the names that a sensor has already (`known`)."""
    allowed = set(_texts(known)) if known else set()
    for text in _texts(definition):
        if CONTROL.search(text) and text not in allowed:
            raise InvalidInputError(
                f'the name "{text}" holds a control character; leave it out',
                code="invalid_definition",
            )


def new_definition(document: object) -> Definition:
    """The definition of a sensor that does not exist yet."""
    check_size(document, "the definition")
    definition = Definition.parse(document)
    check_names(definition)
    return definition


_END = object()


def _texts(definition: Definition) -> Iterator[str]:
    return (value for value in _values(definition.model_dump()) if isinstance(value, str))


def _values(document: object) -> Iterator[object]:
    """The document and all that is in it, the names of fields included."""
    open_parts: list[Iterator[object]] = [iter([document])]
    while open_parts:
        if (value := next(open_parts[-1], _END)) is _END:
            open_parts.pop()
            continue
        yield value
        if isinstance(value, dict):
            open_parts += iter(value), iter(value.values())
        elif isinstance(value, list | tuple):
            open_parts.append(iter(value))
