"""Data frames, of pandas or polars, and their rows with missing values. Neither is imported."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from thetastream.errors import InvalidInputError
from thetastream.estimation.layout import GAP, INPUTS_ONLY, Floats, Layout


class Frame(Protocol):
    @property
    def columns(self) -> Any: ...


def is_frame(given: object) -> bool:
    """Looking at the type spares a lazy frame the work of finding its columns."""
    return hasattr(type(given), "columns")


def columns_of(frame: Any) -> dict[str, Any]:
    """The columns of a data frame or a mapping. A number that names one becomes text."""
    if not (is_frame(frame) or hasattr(frame, "keys")):
        raise InvalidInputError("give a data frame, or a mapping of names to columns")
    if hasattr(type(frame), "collect"):
        raise InvalidInputError("the frame is lazy; call its collect() first")
    keys = list(frame.columns if is_frame(frame) else frame.keys())
    columns = {str(key): frame[key] for key in keys}
    if len(columns) < len(keys):
        names = list(map(str, keys))
        twice = next(name for name in names if names.count(name) > 1)
        raise InvalidInputError(f'two columns are named "{twice}"', field=twice)
    return columns


def time_index(frame: Any) -> Any:
    """A pandas index of dates or durations, or None."""
    index = getattr(frame, "index", None)
    return index if getattr(getattr(index, "dtype", None), "kind", None) in ("M", "m") else None


def is_missing(cell: object) -> bool:
    """For a cell that is no float. pandas' NA and NaT convert to no number, not even to NaN."""
    return cell is None or str(cell).strip() in ("", "<NA>", "NaT")


def fields_of(layout: Layout, frame: Any) -> dict[str, Any]:
    """A data frame as a message of columns. A ready-made φ is the columns with no other use."""
    fields = columns_of(frame)
    if not layout.ready_made or "phi" in fields:
        return fields
    other_uses = (layout.output, *layout.conditions, "threshold", "dither", "time")
    names = [name for name in fields if name not in other_uses]
    if set(layout.signals) <= set(names):
        names = layout.signals
    if len(names) != len(layout.signals):
        raise InvalidInputError(
            f"phi has {len(layout.signals)} values, but the frame has {len(names)} columns for it",
            field="phi",
        )
    return _with_phi(fields, names)


def _with_phi(fields: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    phi = np.column_stack([np.asarray(fields[name]) for name in names])
    if phi.dtype.kind == "O":
        phi[np.vectorize(is_missing, [bool])(phi)] = np.nan
    return {name: fields[name] for name in fields if name not in names} | {"phi": phi}


def skip_incomplete(layout: Layout, rows: Floats) -> int:
    """Make a gap of each row that lacks a value it needs, as in a log. Returns the gaps' count."""
    lacking, held = np.isnan(rows[:, : layout.time_column]), np.array(layout.held, np.bool_)
    signals, s = lacking[:, : layout.s_column], rows[:, layout.s_column]
    # Held inputs and conditions may come in a row of their own.
    refreshes = ~signals.all(axis=1) | ~np.isnan(rows[:, layout.condition_column :]).all(axis=1)
    refreshes |= bool(held.size and held.all())
    s[np.isnan(s) & signals[:, ~held].all(axis=1) & refreshes] = INPUTS_ONLY
    signals &= ~held
    gaps = lacking.any(axis=1) & (s != INPUTS_ONLY)
    if layout.clocked:
        rows[np.isnan(rows[:, layout.time_column])] = layout.blank(1)
    s[gaps] = GAP
    rows[~(s >= 0), layout.dither_column : layout.time_column] = [0.0, *layout.thresholds]
    return int(np.count_nonzero(s == GAP))
