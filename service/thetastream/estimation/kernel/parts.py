"""How a piece of the kernel declares the numbers that it needs.

    class Outputs(Part):
        fit: Fit                                         # another part, shared with all its users
        levels: int = constant(lambda d: len(d.thresholds))    # follows from the definition
        run: float = stored(low=0)                       # part of the sensor's state
        spare: Vector = scratch(parameter_count)         # lasts for one call

Compiled code and plain Python alike then write `outputs.run += 1` or `outputs.fit.count`. A
sensor's state is the stored fields of the parts that it uses, in the order in which they are met.
So a feature adds its own part, and touches no other. plan.py gives each field its place.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import Floats

if TYPE_CHECKING:
    from thetastream.estimation.kernel.plan import Plan

Vector = Annotated[Floats, 1]
Matrix = Annotated[Floats, 2]
Shape = Callable[[Definition], int | tuple[int, int]]

#: Above this, adding 1 to a float changes nothing.
LARGEST_COUNT = 2.0**53


@dataclass(eq=False)
class Field:
    """One attribute of a part. As a descriptor it serves plain Python; lowering.py serves numba."""

    kind: Literal["stored", "scratch", "constant", "part"]
    #: Gives an array's shape, or a constant's value.
    of: Callable[[Definition], Any] | None = None
    low: float = -math.inf
    high: float = math.inf
    name: str = ""
    type: Any = None

    @property
    def dimensions(self) -> int:
        return int(getattr(self.type, "__metadata__", [0])[0])

    def __get__(self, part: "Part", _: object) -> Any:
        place = part._places.get(self.name)
        if self.kind == "constant":
            return place
        if type(place) is int:
            number = part._numbers[place]
            return number if self.type is float else self.type(number)
        if place is None:
            return self.type(part._plan, part._numbers)
        span, shape = place
        return part._numbers[span] if len(shape) == 1 else part._numbers[span].reshape(shape)

    def __set__(self, part: "Part", value: float) -> None:
        part._numbers[part._places[self.name]] = value


def stored(shape: Shape | None = None, *, low: float = -math.inf, high: float = math.inf) -> Any:
    """A number or array of the state. It starts at zero, and a snapshot must keep it in range."""
    return Field("stored", shape, low, high)


def counter() -> Any:
    return stored(low=0, high=LARGEST_COUNT)


def scratch(shape: Shape | None = None) -> Any:
    """Room to work in. It holds rubbish at the start of each call."""
    return Field("scratch", shape)


def constant(value: Callable[[Definition], Any]) -> Any:
    return Field("constant", value)


class Part:
    """Named numbers, of which a sensor has one set."""

    #: Its name in a snapshot.
    label: ClassVar[str]
    fields: ClassVar[dict[str, Field]] = {}

    def __init_subclass__(cls, label: str = "") -> None:
        cls.label = label
        declared = dict(cls.fields)
        for name, annotation in cls.__annotations__.items():
            field = declared[name] = cls.__dict__.get(name) or Field("part")
            field.name, field.type = name, annotation
            setattr(cls, name, field)
        cls.fields = declared

    def __init__(self, plan: "Plan", numbers: Floats) -> None:
        self._plan, self._numbers, self._places = plan, numbers, plan.places[type(self)]

    def begin(self) -> None:
        """Set whatever is not zero before the first observation."""

    def faults(self) -> Iterator[str]:
        """The fields whose numbers, though each in range, no stream could have left."""
        return iter(())


class Table(Part):
    """Rows that are stored apart from the rest, and written only when they have changed.

    A subclass declares `rows` as scratch of the full capacity. Its label names a field of `State`.
    """

    used: int = scratch()
    changed: bool = scratch()
    rows: Matrix = scratch()

    @staticmethod
    def is_sound(rows: Floats, count: float) -> bool:
        """Whether a stream of `count` observations could have left these rows."""
        return True

    def may_have(self, used: int) -> bool:
        """Whether the table's stored fields allow it this many rows."""
        return True
