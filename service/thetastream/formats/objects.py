"""One observation, as a JSON object or the fields of a line, to one row."""

import difflib
from collections.abc import Mapping
from itertools import islice, pairwise
from math import nan
from typing import Any

from thetastream.errors import InvalidRowError
from thetastream.estimation.definition import RESERVED_NAMES
from thetastream.estimation.layout import GAP, INPUTS_ONLY, NO_READING, Layout
from thetastream.estimation.words import meaning
from thetastream.formats.values import kind_of, number, quote, seconds

Observation = Mapping[str, Any]

#: When a gateway received an observation that it may pass on much later. The MQTT bridge sets it.
RECEIVED = "_received"


def read_row(item: Observation, layout: Layout, row: int) -> list[float]:
    """The row for one observation. Fields that the sensor does not use are ignored."""
    if not layout.ready_made:
        values = [read_signal(item, name, layout, row) for name in layout.signals]
    elif layout.conditions and _has_no_phi(item, layout):
        values = [nan] * layout.s_column
    else:
        values = read_phi(item, layout, row)

    output = read_signal(item, layout.output, layout, row)
    if output != output:
        if not _needs_no_output(item, layout):
            raise missing(item, layout.output, row)
        s = INPUTS_ONLY
    elif output == NO_READING:
        s = GAP
    elif (level := layout.level(output)) is None:
        raise InvalidRowError(row, layout.output, layout.level_rule)
    else:
        s = level if layout.ready_made or _has_inputs(item, values, layout, row) else GAP

    values += (s, 0.0 if item.get("dither") is None else read(item, "dither", row))
    values += read_thresholds(item, layout, row) or layout.thresholds
    values.append(nan if item.get("time") is None else read_time(item["time"], row))
    if layout.cuts:
        values.append(output)
    for name in layout.conditions:
        values.append(read_signal(item, name, layout, row))
    return values


def read_signal(item: Observation, name: str, layout: Layout, row: int) -> float:
    """A number or a word. NaN if the observation lacks the signal."""
    if (value := item.get(name)) is None:
        return nan
    if isinstance(value, str) and (meant := meaning(value, layout.words.get(name))) is not None:
        return meant
    try:
        return number(value)
    except ValueError as error:
        is_word = isinstance(value, str) and value.strip()[:1].isalpha()
        hint = " (for a state, list it under words in the definition)" if is_word else ""
        raise InvalidRowError(row, name, f"{error}{hint}") from None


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


def _has_inputs(item: Observation, values: list[float], layout: Layout, row: int) -> bool:
    """False if an input that is not held has no reading. To leave one out is an error."""
    usable = True
    for name, value, held in zip(layout.signals, values, layout.held, strict=True):
        if not held:
            if value != value:
                raise missing(item, name, row)
            usable &= value != NO_READING
    return usable


def _has_no_phi(item: Observation, layout: Layout) -> bool:
    return item.get(layout.output) is None and not any(name.startswith("phi") for name in item)


def _needs_no_output(item: Observation, layout: Layout) -> bool:
    """Whether the observation refreshes held signals and no others, or only tells the time."""
    if layout.ready_made and not _has_no_phi(item, layout):
        return False
    present = [name for name in layout.columns if item.get(name) is not None]
    if present:
        return all(name in layout.refreshed for name in present)
    known = {*RESERVED_NAMES, *layout.columns, layout.output, RECEIVED}
    return layout.clocked and item.get("time") is not None and known.issuperset(item)
