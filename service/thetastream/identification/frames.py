"""`identify` on a data frame, or on a mapping of columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from thetastream.errors import InvalidInputError
from thetastream.estimation.frames import columns_of, is_missing, time_index
from thetastream.estimation.layout import Floats
from thetastream.estimation.words import meaning
from thetastream.formats.tables.names import suggest
from thetastream.formats.tables.times import Clock, is_clock_name, is_date_or_clock
from thetastream.identification.answer import identify_log
from thetastream.identification.log import Log
from thetastream.identification.results import Identification
from thetastream.identification.search import Progress


def identify(
    frame: Any,
    output: str,
    *,
    cut: float | None = None,
    inputs: Sequence[str] | None = None,
    time: str | None = None,
    progress: Progress = lambda _: None,
) -> Identification:
    """Find which columns act on `output`, and how. The rows are oldest first.

    `frame` is a data frame, or a mapping of names to columns. An analogue output is cut at `cut`,
    or where one bit says most. `inputs` limits the search to those columns. `time` names the
    column of times, if its name or type does not show it. `progress` is told of each step.
    """
    given = {name: np.asarray(cells) for name, cells in columns_of(frame).items()}
    output, chosen = (
        str(output),
        [inputs] if isinstance(inputs, str) else list(map(str, inputs or ())),
    )
    for name in (output, *chosen, *([] if time is None else [time])):
        if name not in given:
            raise InvalidInputError(f'no column is named "{name}"; {suggest(name, given)}')
    for name, cells in given.items():
        if cells.ndim != 1 or cells.shape != given[output].shape:
            raise InvalidInputError(
                f'"{name}" must be one column, as long as the output', field=name
            )
    columns, unread = {}, {}
    for name in [*chosen, output] if chosen else given:
        try:
            columns[name] = _numbers(given[name])
        except (TypeError, ValueError, OverflowError):
            if name == output or chosen:
                raise InvalidInputError(f'"{name}" must hold numbers', field=name) from None
            unread[name] = "holds times" if _holds_dates(given[name]) else "does not hold numbers"
    times = _times({n: c for n, c in given.items() if n != output}, time, frame)
    settled = {} if cut is None else {"output": {"cut": float(cut)}}
    return identify_log(Log(output, columns, times, unread, bool(chosen), settled), progress)


def _numbers(cells: Any) -> Floats:
    if cells.dtype.kind not in "biuf":
        if cells.dtype.kind not in "OU":
            raise TypeError
        cells = np.array([_number(cell) for cell in cells.tolist()])
    values: Floats = cells.astype(np.float64)
    values[np.isinf(values)] = np.nan
    return values


def _number(cell: Any) -> float:
    if is_missing(cell):
        return np.nan
    word = meaning(cell, None) if isinstance(cell, str) else None
    return float(cell) if word is None else word


def _holds_dates(cells: Any) -> bool:
    is_text = cells.dtype.kind in "OU" and len(cells) > 0
    return cells.dtype.kind in "Mm" or (is_text and is_date_or_clock(str(cells[len(cells) // 2])))


def _times(given: dict[str, Any], name: str | None, frame: Any) -> Floats | None:
    """In seconds: from the column named, one of dates, a dated index, or a column named as time."""
    sources = [(name, given[name])] if name in given else []
    sources += [(key, cells) for key, cells in given.items() if _holds_dates(cells)]
    if (index := time_index(frame)) is not None:
        sources.append(("time", np.asarray(index)))
    sources += [(key, cells) for key, cells in given.items() if is_clock_name(key)]
    if not sources:
        return None
    title, cells = sources[0]
    if cells.dtype.kind in "Mm":
        elapsed = cells - np.datetime64(0, "s") if cells.dtype.kind == "M" else cells
        seconds: Floats = elapsed / np.timedelta64(1, "s")
        return seconds
    clock = Clock([str(title)], [0])
    return clock.seconds(clock.moments([[str(cell)] for cell in cells.tolist()]))
