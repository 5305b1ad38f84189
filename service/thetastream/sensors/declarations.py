"""The definitions that a sensor had before it was patched, by which its gateways may still go."""

import json
from functools import lru_cache
from typing import Annotated

from msgspec import Meta, Struct, structs

from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import Layout
from thetastream.estimation.screening import check_size

#: The first definition is always among them.
_MOST_EARLIER = 8


class Declarations(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """Definitions are kept as JSON, since they are seldom looked at."""

    #: A PUT of any of these still succeeds, and changes nothing.
    earlier: Annotated[list[str], Meta(max_length=_MOST_EARLIER)] = []
    #: Rows of binary have no names. Once some have come, they are read by this definition.
    binary: str | None = None

    def after_patch(self, replaced: Definition) -> "Declarations":
        if self.knows(replaced):
            return self
        recent = [*self.earlier[1:], _text(replaced)][1 - _MOST_EARLIER :]
        return structs.replace(self, earlier=[*self.earlier[:1], *recent])

    def after_put(self, declared: Definition) -> "Declarations":
        """A gateway that declares a definition packs its rows by it."""
        if self.binary is None or _parsed(self.binary) == declared:
            return self
        return self.after_binary(declared)

    def after_binary(self, definition: Definition) -> "Declarations":
        return structs.replace(self, binary=_text(definition))

    def knows(self, definition: Definition) -> bool:
        return any(_parsed(text) == definition for text in self.earlier)

    def binary_definition(self, current: Definition) -> Definition:
        return current if self.binary is None else _parsed(self.binary)

    def layout(self, current: Layout) -> Layout:
        """The layout by which messages are read."""
        return _layout(current, self.binary) if self.earlier and self.binary else current

    def check(self) -> None:
        """Raise ValueError unless each is a valid definition."""
        for text in [*self.earlier, *filter(None, [self.binary])]:
            check_size(json.loads(text), "a definition")
            Definition.parse(json.loads(text))


def _text(definition: Definition) -> str:
    return definition.model_dump_json(exclude_none=True)


def _parsed(text: str) -> Definition:
    return Definition.model_validate_json(text)


@lru_cache(maxsize=1024)
def _layout(current: Layout, binary: str) -> Layout:
    return current.with_binary_of(Layout(_parsed(binary)))
