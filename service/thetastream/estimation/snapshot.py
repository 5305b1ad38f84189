"""A state by name and as a JSON document, and the checks that any state from outside must pass."""

import math
import operator
import struct
from collections.abc import Collection
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from thetastream.errors import InvalidInputError
from thetastream.estimation.kernel.parts import LARGEST_COUNT
from thetastream.estimation.kernel.plan import Plan
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import FORMAT, TABLES, NamedState, State

#: A little under the largest float.
_LARGEST = 1.7e308
#: A fleet has far fewer definitions than sensors.
_PLANS_KEPT = 256


def start(plan: Plan) -> State:
    """The state before any observation."""
    live = np.zeros(plan.live_size)
    for part in plan.parts:
        plan.view(part, live).begin()
    return State(live)


def assemble(plan: Plan, named: NamedState) -> State:
    """The state with these fields and tables. All others are as at the start."""
    live = start(plan).live
    for part, field in plan.fields("stored"):
        given = named.get(_section(part))
        if isinstance(given, dict) and field.name in given:
            live[plan.span(part, field.name)] = np.ravel(given[field.name])
    tables = {name: named.get(name) for name in TABLES}
    return State(live, **{n: t.ravel() for n, t in tables.items() if isinstance(t, np.ndarray)})


def export(plan: Plan, state: State) -> dict[str, Any]:
    live, values = state.live, state.live.tolist()
    document: dict[str, Any] = {"format": FORMAT}
    for section, fields in _sections(plan).items():
        document[section] = {
            name: live[at].reshape(shape).tolist() if len(shape) > 1 else values[at]
            for name, (at, shape) in fields.items()
        }
    return document | {name: _rows(plan, state, name).tolist() for name in plan.tables}


def restore(plan: Plan, document: object) -> State:
    if not isinstance(document, dict):
        raise invalid("it must be an object")
    if document.get("format") != FORMAT:
        raise invalid(f"its format must be 1 to {FORMAT}; a later one needs a newer thetastream")
    sections = _sections(plan)
    require_fields("it", document, ["format", *sections, *plan.tables])
    values: list[object] = [None] * plan.live_size
    for section, fields in sections.items():
        given = document[section]
        require_fields(section, given, fields)
        for name, (at, shape) in fields.items():
            value = given[name]
            values[at] = _flat(f"{section}.{name}", value, shape) if shape else value
    if (live := _finite(values)) is None:
        for section, fields in sections.items():  # One by one, to name the field at fault.
            for name, (_, shape) in fields.items():
                numbers(f"{section}.{name}", document[section][name], shape)
    assert live is not None
    tables = {
        name: numbers(name, document[name], (-1, plan.table_shape(name)[1])).ravel()
        for name in plan.tables
    }
    return checked(plan, State(live, **tables))


def checked(plan: Plan, state: State) -> State:
    """`state`, if a stream could have left it, and so one can go on from it."""
    check(plan, state)
    for name, table in plan.tables.items():
        rows = _rows(plan, state, name)
        if not plan.view(table, state.live).may_have(len(rows)):
            raise invalid(f"{name} has a size that does not suit the rest")
        if not table.is_sound(rows, state.live[0]):
            raise invalid(f"{name} holds a number out of range")
    for part in plan.parts:
        for name in plan.view(part, state.live).faults():
            raise invalid(f"{_section(part)}.{name} holds a number out of range")
    return state


def check(plan: Plan, state: State) -> None:
    """Refuse a state that is not safe to hand to the kernel. Each load from the store pays this."""
    check_live(plan, state.live)
    rows = {}
    for (name, width, most), array in zip(_limits(plan).tables, state[1:], strict=True):
        check_array(name, array)
        rows[name], rest = divmod(len(array), width)
        if rest or rows[name] > most:
            raise invalid(f"{name} has a size that does not suit the definition")
    if rows["scatters"] > rows["kept"]:
        raise invalid("scatters has more rows than kept")


def check_live(plan: Plan, live: Floats) -> None:
    check_array("live", live)
    if len(live) != plan.live_size:
        raise invalid("its size does not suit the definition")
    # The nearest number that each field may hold: one in its range, and whole if it is a count.
    nearest = np.minimum(np.maximum(live, plan.low), plan.high)
    wrong = np.floor(nearest, out=nearest, where=_limits(plan).is_count) != live
    if np.count_nonzero(wrong):
        part, field = next(
            (p, f) for p, f in plan.fields("stored") if wrong[plan.span(p, f.name)].any()
        )
        raise invalid(f"{_section(part)}.{field.name} holds a number out of range")


def check_array(name: str, array: Floats) -> None:
    if array.dtype != np.float64 or array.ndim != 1 or not array.flags.c_contiguous:
        raise invalid(f"{name} is not a plain array of float64")
    if len(array) and np.count_nonzero(np.isfinite(array)) < len(array):
        raise invalid(f"{name} holds a number that is not finite")


def require_fields(name: str, document: object, fields: Collection[str]) -> None:
    if not isinstance(document, dict):
        raise invalid(f"{name} must be an object")
    if document.keys() == set(fields):
        return
    if missing := [field for field in fields if field not in document]:
        raise invalid(f"{name} lacks {missing[0]}")
    if unknown := [field for field in document if field not in fields]:
        raise invalid(f'{name} has the unknown field "{str(unknown[0])[:40]}"')


def numbers(name: str, given: object, shape: tuple[int, ...]) -> Floats:
    """Nested lists as an array of this shape, in which the first length may be −1 for any."""
    if (array := _finite(_flat(name, given, shape))) is None:
        raise invalid(f"{name} must hold finite numbers only")
    return array.reshape(shape if math.prod(shape) else -1)


def invalid(problem: str) -> InvalidInputError:
    return InvalidInputError(f"the state cannot be used: {problem}", code="invalid_snapshot")


def _flat(name: str, given: object, shape: tuple[int, ...]) -> list[Any]:
    values: list[Any] = [given]
    for length in shape:
        if {*map(type, values)} - {list} or (length >= 0 and {*map(len, values)} - {length}):
            raise invalid(f"{name} has a size that does not suit the definition")
        values = reduce(operator.iadd, values, [])
    return values


def _finite(values: list[Any]) -> Floats | None:
    """The values as an array, if each is a finite number."""
    try:
        floats = msgspec.convert(values, list[float])
    except msgspec.ValidationError:
        return None
    array = np.frombuffer(struct.pack(f"{len(floats)}d", *floats)).copy()  # Quicker than np.array.
    return array if np.abs(array).max(initial=0.0) <= _LARGEST else None


class _Limits(NamedTuple):
    #: Each table's name and width, and the most rows that it may have.
    tables: list[tuple[str, int, int]]
    is_count: NDArray[np.bool_]


@lru_cache(maxsize=_PLANS_KEPT)
def _limits(plan: Plan) -> _Limits:
    shapes = zip(TABLES, map(plan.table_shape, TABLES), strict=True)
    # The next observation is written into a free row of `kept`.
    tables = [(name, width, max(rows - (name == "kept"), 0)) for name, (rows, width) in shapes]
    return _Limits(tables, plan.high == LARGEST_COUNT)


@lru_cache(maxsize=_PLANS_KEPT)
def _sections(plan: Plan) -> dict[str, dict[str, tuple[Any, tuple[int, ...]]]]:
    """For each stored field by section and name: its index or slice in `live`, and its shape."""
    sections: dict[str, dict[str, tuple[Any, tuple[int, ...]]]] = {}
    for part, field in plan.fields("stored"):
        span, shape = plan.span(part, field.name), plan.shape(part, field.name)
        sections.setdefault(_section(part), {})[field.name] = span if shape else span.start, shape
    return sections


def _rows(plan: Plan, state: State, name: str) -> Floats:
    table: Floats = getattr(state, name)
    return table.reshape(-1, plan.table_shape(name)[1])


def _section(part: Any) -> str:
    """Where a part's stored fields stand in a snapshot. A table's own name is for its rows."""
    return f"{part.label}_state" if part.label in TABLES else str(part.label)
