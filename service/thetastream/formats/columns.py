"""Observations sent as columns: `{"phi": [[2, -1], [1, 2]], "s": [1, 0]}`."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from thetastream.errors import InvalidInputError
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.times import from_numbers
from thetastream.formats.objects import RECEIVED, Observation, read_time

_OPTIONAL = ("dither", "threshold", "time")


def column_length(item: Observation, layout: Layout) -> int | None:
    """The number of rows in a block of columns, or None for a single observation."""
    output = item.get(layout.output)
    if isinstance(output, list):
        return len(output)
    if output is None:
        for name in layout.conditions if layout.ready_made else layout.columns:
            if isinstance(column := item.get(name), list):
                return len(column)
    return None


def transpose(block: Observation, layout: Layout, count: int) -> Iterator[Observation]:
    """Each row as an object. A field that is not a column holds for every row."""
    columns = _columns_of(block, layout, count)
    for row in range(count):
        yield {**block, **{name: column[row] for name, column in columns.items()}}


def read_plain_columns(block: Observation, layout: Layout, count: int) -> Floats | None:
    """All rows at once, or None unless every column is there and holds valid, plain numbers.

    The row-by-row reader takes over from None: it knows the other spellings, and the errors.
    """
    columns = _columns_of(block, layout, count)
    if RECEIVED in block:
        return None
    rows = layout.blank(count)
    places: dict[str, slice] = {layout.output: slice(layout.s_column, layout.dither_column)}
    if layout.ready_made:
        places["phi"] = slice(0, layout.s_column)
    elif layout.output in layout.signals:
        return None
    else:
        places |= {name: slice(j, j + 1) for j, name in enumerate(layout.signals)}
    if "dither" in block:
        places["dither"] = slice(layout.dither_column, layout.threshold_column)
    if "threshold" in block:
        places["threshold"] = layout.threshold_columns
    for j, name in enumerate(layout.conditions, layout.condition_column):
        if name in block:
            places[name] = slice(j, j + 1)

    for name, place in places.items():
        width = place.stop - place.start
        values = _numbers(columns.get(name), width, nested=name == "phi" or width > 1)
        if values is None or not np.abs(values).max(initial=0) <= MAX_MAGNITUDE:
            return None
        rows[:, place] = values
    if np.isnan(layout.set_outputs(rows, rows[:, layout.s_column])).any():
        return None
    if block.get("time") is not None:
        rows[:, layout.time_column] = _times(block["time"])
    return rows


def _times(given: Any) -> Floats:
    listed = given if isinstance(given, list) else [given]
    plain = _numbers(listed, 1, nested=False)
    if plain is not None and not np.isnan(times := from_numbers(plain[:, 0])).any():
        return times
    return np.array([np.nan if t is None else read_time(t, row) for row, t in enumerate(listed)])


def _columns_of(block: Observation, layout: Layout, count: int) -> dict[str, list[Any]]:
    names = ["phi"] if layout.ready_made else layout.signals
    columns = {
        name: value
        for name in (*names, layout.output, *layout.conditions, *_OPTIONAL)
        if isinstance(value := block.get(name), list)
    }
    levels = columns.get("threshold")
    if layout.levels > 1 and levels and not isinstance(levels[0], list):
        del columns["threshold"]
    for name, column in columns.items():
        if len(column) != count:
            raise InvalidInputError(
                f"row {min(count, len(column))}: the column {name} has {len(column)} rows, "
                f"but {layout.output} has {count}",
                code="invalid_observation",
                row=min(count, len(column)),
                field=name,
            )
    return columns


def _numbers(column: list[Any] | None, width: int, *, nested: bool) -> Floats | None:
    """Text and objects have a length too, but what they hold cannot be packed."""
    if column is None:
        return None
    try:
        if nested:
            if set(map(len, column)) != {width}:
                return None
            column = reduce(iadd, column, [])
        elif type(column[0] if column else None) is int:
            with suppress(TypeError, ValueError):  # Outputs are small whole numbers.
                return np.frombuffer(bytes(column), np.uint8).reshape(-1, 1).astype(np.float64)
        return np.frombuffer(struct.pack(f"{len(column)}d", *column)).reshape(-1, width)
    except (TypeError, OverflowError, struct.error):
        return None
