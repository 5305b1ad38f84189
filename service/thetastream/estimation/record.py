"""The record: a sensor's latest observations, from which it can be fitted again.

A recorded row is a row of `layout`, before any sampling, and then the time of its arrival.
"""

import base64
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thetastream.errors import InvalidInputError
from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import GAP, NO_READING, Floats, Layout
from thetastream.estimation.words import LOST

#: The column that a recorded row has beyond a row of `layout`.
ARRIVED = -1


class Recorded(NamedTuple):
    rows: Floats
    #: Whether the rows are all that the sensor has learnt from.
    is_whole: bool

    @classmethod
    def empty(cls, layout: Layout, *, is_whole: bool) -> "Recorded":
        return cls(np.empty((0, layout.width + 1)), is_whole)

    def latest(self, count: int) -> "Recorded":
        extra = len(self.rows) - count
        return Recorded(self.rows[extra:], False) if extra > 0 else self

    def export(self) -> dict[str, Any]:
        """As a JSON-ready document, exact to the last bit."""
        [packed] = pack(self.rows, len(self.rows)) if len(self.rows) else [b""]
        text = base64.b64encode(packed).decode()
        return {"count": len(self.rows), "whole": self.is_whole, "rows": text}

    @classmethod
    def restore(cls, document: object, layout: Layout, most: int) -> "Recorded":
        """The inverse of `export`. The values themselves are checked when they are used."""
        match document:
            case {"count": int(count), "whole": bool(whole), "rows": str(text)} if (
                type(count) is int
            ):
                try:
                    if not 0 <= count <= most:
                        raise ValueError(f"it has more than {most} rows")
                    packed = base64.b64decode(text, validate=True)
                    return cls(unpack(packed, count, layout.width + 1), whole)
                except ValueError as error:
                    problem = str(error)
            case _:
                problem = "it must have count, whole and rows"
        raise InvalidInputError(f"the record cannot be used: {problem}", code="invalid_snapshot")


class Recorder:
    """A record in memory, for the library. It keeps rows only if the definition asks for that."""

    def __init__(self, recorded: Recorded, definition: Definition) -> None:
        self._capacity = definition.record or 0
        self._older = recorded.latest(self._capacity)
        self._newer: list[Floats] = []
        self._added = 0

    def add(self, rows: Floats) -> None:
        self._added += len(rows)
        if self._capacity:
            self._newer.append(with_arrival(rows[-self._capacity :], time.time()))
            if self._added > self._capacity:
                self.read()

    def read(self) -> Recorded:
        rows = np.concatenate([self._older.rows, *self._newer])
        is_whole = self._older.is_whole and len(rows) == len(self._older.rows) + self._added
        self._older, self._newer, self._added = (
            Recorded(rows, is_whole).latest(self._capacity),
            [],
            0,
        )
        return self._older


def with_arrival(rows: Floats, arrived: float | Floats) -> Floats:
    recorded = np.empty((len(rows), rows.shape[1] + 1))
    recorded[:, :ARRIVED], recorded[:, ARRIVED] = rows, arrived
    return recorded


def pack(rows: Floats, count: int) -> list[bytes]:
    """Each `count` rows: a byte a column, 1 if it varies; the others once; then each column."""
    bits = rows.T.view(np.int64)
    varies = (bits != bits[:, :1]).any(axis=1)
    head, pieces = varies.tobytes() + rows[0, ~varies].tobytes(), len(rows) // count
    body = bits[varies].reshape(-1, pieces, count).swapaxes(0, 1).tobytes()
    size = len(body) // pieces
    return [head + body[k * size : (k + 1) * size] for k in range(pieces)]


def unpack(packed: bytes, count: int, width: int) -> Floats:
    rows = np.empty((count, width))
    if count:
        varies: NDArray[np.bool_] = np.frombuffer(packed, np.uint8, width) > 0
        numbers, fixed = np.frombuffer(packed, "<f8", offset=width), width - int(varies.sum())
        if len(numbers) != fixed + count * (width - fixed):
            raise ValueError("its size does not suit the definition")
        rows[:, ~varies] = numbers[:fixed]
        rows[:, varies] = numbers[fixed:].reshape(width - fixed, count).T
    return rows


def columns_of(layout: Layout, rows: Floats) -> dict[str, Floats]:
    """Recorded rows by the name of each field: NaN if it was absent, NO_READING if it was lost.

    `dither` and `threshold` are there only if they were sent. Several thresholds are a matrix.
    """
    own, s = rows[:, layout.time_column], rows[:, layout.s_column]
    columns = {"time": np.where(np.isnan(own), rows[:, ARRIVED], own)}
    columns |= {name: rows[:, j] for name, j in layout.columns.items()}
    columns[layout.output] = np.where(s == GAP, NO_READING, layout.outputs_of(rows))
    if rows[:, layout.dither_column].any():
        columns["dither"] = rows[:, layout.dither_column]
    if ((thresholds := rows[:, layout.threshold_columns]) != layout.thresholds).any():
        columns["threshold"] = thresholds if layout.levels > 1 else thresholds[:, 0]
    return columns


def as_message(layout: Layout, rows: Floats) -> dict[str, list[Any]]:
    """`columns_of` as a message of columns, with null for what was absent."""
    columns = columns_of(layout, rows)
    if layout.ready_made:
        phi = np.column_stack([columns.pop(name) for name in layout.signals])
        columns = {"time": columns.pop("time"), "phi": phi, **columns}
    return {name: cells_of(column, None).tolist() for name, column in columns.items()}


def cells_of(column: Floats, absent: object) -> NDArray[np.object_]:
    cells = column.astype(object)
    cells[~np.isfinite(column)], cells[column == NO_READING] = absent, LOST[0]
    return cells
