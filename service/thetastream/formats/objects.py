"""One observation, as a JSON object or the fields of a line, to one row."""

import difflib
from collections.abc import Mapping
from itertools import islice, pairwise
from math import nan
from typing import Any

from thetastream.errors import InvalidRowError
from thetastream.estimation.layout import INPUTS_ONLY, Layout
from thetastream.formats.values import kind_of, number, quote, seconds

Observation = Mapping[str, Any]


def read_row(item: Observation, layout: Layout, row: int) -> list[float]:
    """The row for one observation. Fields that the sensor does not use are ignored."""
    if layout.ready_made:
        values = read_phi(item, layout, row)
    else:
        values = [
            nan if item.get(name) is None else read(item, name, row) for name in layout.signals
        ]

    if item.get(layout.output) is not None:
        s = layout.level(read(item, layout.output, row))
        if s is None:
            raise InvalidRowError(row, layout.output, layout.level_rule)
        if not layout.ready_made:
            _require_inputs(item, layout, row)
    elif _refreshes_held_inputs(item, layout):
        s = INPUTS_ONLY
    else:
        raise missing(item, layout.output, row)

    values += (s, 0.0 if item.get("dither") is None else read(item, "dither", row))
    values += read_thresholds(item, layout, row) or layout.thresholds
    return values


def read(item: Observation, field: str, row: int) -> float:
    try:
        return number(item[field])
    except ValueError as error:
        raise InvalidRowError(row, field, str(error)) from None


def read_list(values: list[Any], field: str, row: int) -> list[float]:
    numbers: list[float] = []
    try:
        for value in values:
            numbers.append(number(value))
    except ValueError as error:
        raise InvalidRowError(row, f"{field}[{len(numbers)}]", str(error)) from None
    return numbers


def read_time(value: object, row: int) -> float:
    try:
        return seconds(value)
    except ValueError as error:
        raise InvalidRowError(row, "time", str(error)) from None


def read_phi(item: Observation, layout: Layout, row: int) -> list[float]:
    phi, dimension = item.get("phi"), layout.s_column
    if phi is None:
        return [read(item, _flat_name(item, j, row), row) for j in range(dimension)]
    if not isinstance(phi, list):
        if dimension > 1:
            raise InvalidRowError(
                row, "phi", f"must be an array of {dimension}, not {kind_of(phi)}"
            )
        phi = [phi]
    if len(phi) != dimension:
        problem = f"has {len(phi)} values, but the sensor has dimension {dimension}"
        raise InvalidRowError(row, "phi", problem)
    return read_list(phi, "phi", row)


def read_thresholds(item: Observation, layout: Layout, row: int) -> list[float] | None:
    given = item.get("threshold")
    if given is None:
        return None
    listed = isinstance(given, list)
    thresholds = read_list(given, "threshold", row) if listed else [read(item, "threshold", row)]
    if len(thresholds) != layout.levels:
        problem = f"has {len(thresholds)} values, but the sensor has {layout.levels}"
        raise InvalidRowError(row, "threshold", problem)
    if any(low >= high for low, high in pairwise(thresholds)):
        raise InvalidRowError(row, "threshold", "must be increasing")
    return thresholds


def missing(item: Observation, field: str, row: int) -> InvalidRowError:
    if field in item:
        return InvalidRowError(row, field, "must be a number, not null")
    sent = {name[:128].lower(): name for name in islice(item, 64)}
    near = difflib.get_close_matches(field.lower(), sent, n=1, cutoff=0.75)
    hint = f" (there is a field {quote(sent[near[0]])})" if near else ""
    return InvalidRowError(row, field, f"is missing{hint}")


def _flat_name(item: Observation, j: int, row: int) -> str:
    """φ may come as separate fields, since line protocol has no arrays."""
    for name in (f"phi{j}", f"phi_{j}", f"phi[{j}]"):
        if name in item:
            return name
    raise missing(item, f"phi{j}" if j else "phi", row)


def _require_inputs(item: Observation, layout: Layout, row: int) -> None:
    for name, held in zip(layout.signals, layout.held, strict=True):
        if not held and item.get(name) is None:
            raise missing(item, name, row)


def _refreshes_held_inputs(item: Observation, layout: Layout) -> bool:
    pairs = zip(layout.signals, layout.held, strict=True)
    present = [held for name, held in pairs if item.get(name) is not None]
    return bool(present) and all(present) and not layout.ready_made
