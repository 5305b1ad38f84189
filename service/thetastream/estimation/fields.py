"""The kinds of field that a definition is made of."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

#: No number in a definition or observation may be larger, so that squares and sums stay finite.
MAX_MAGNITUDE = 1e50

FINITE = Field(strict=True, allow_inf_nan=False)
Number = Annotated[float, FINITE, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Positive = Annotated[float, FINITE, Field(gt=0, le=MAX_MAGNITUDE)]
Width = Annotated[float, FINITE, Field(ge=0, le=MAX_MAGNITUDE)]
Name = Annotated[str, Field(min_length=1, max_length=128)]


def optional(description: str, default: Any = None) -> Any:
    """A field that is written out only when it is set, so a definition without it is unchanged."""
    return Field(default, description=description, exclude_if=lambda value: value == default)


class Section(BaseModel):
    """A definition, or an object within one: unchangeable, and with no unknown field."""

    model_config = ConfigDict(extra="forbid", frozen=True)
