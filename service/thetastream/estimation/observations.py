"""Python values and arrays, as the rows of `layout`."""

import time
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from thetastream.errors import InvalidInputError, InvalidRowError
from thetastream.estimation import times
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.frames import columns_of, fields_of, is_frame, is_missing, time_index
from thetastream.estimation.layout import GAP, INPUTS_ONLY, NO_READING, Floats, Layout
from thetastream.estimation.words import meaning


def rows_of(
    layout: Layout,
    inputs: Any,
    s: Any,
    threshold: Any,
    dither: Any,
    time: Any = None,
    *,
    incomplete: bool = False,
) -> Floats:
    """One observation or many. `inputs` is φ, a data frame, or anything with named fields.

    If rows may be `incomplete`, a missing output or time stays NaN, for `skip_incomplete`.
    """
    index = None
    if is_frame(inputs):
        inputs, index = fields_of(layout, inputs), time_index(inputs)
    named = hasattr(inputs, "keys")
    fields = {name: inputs[name] for name in inputs.keys()} if named else {"phi": inputs}  # noqa: SIM118
    if not (named or layout.ready_made):
        raise InvalidInputError(f"give the inputs by name: {', '.join(layout.signals)}")
    given = (layout.output, s), ("threshold", threshold), ("dither", dither), ("time", time)
    for name, value in given:
        if value is not None:
            if name in fields:
                raise InvalidInputError(f"{name} is given twice", field=name)
            fields[name] = value
    reader = _Reader(layout, fields, incomplete)
    rows = reader.ready_made() if layout.ready_made else reader.named()
    if fields.get("dither") is not None:
        rows[:, layout.dither_column] = _column("dither", fields["dither"], len(rows))
    if fields.get("threshold") is not None:
        rows[:, layout.threshold_columns] = _thresholds(layout, fields["threshold"], len(rows))
    if layout.clocked:
        return _on_the_clock(layout, rows, fields.get("time", index), incomplete)
    if fields.get("time") is not None:
        with suppress(InvalidInputError):  # Nothing depends on it but warnings and history.
            rows[:, layout.time_column] = _times(fields["time"], len(rows), incomplete)
    return rows


def rows_to_predict(
    layout: Layout,
    inputs: Any,
    threshold: Any,
    dither: Any,
    time: Any = None,
    *,
    in_order: bool = True,
) -> tuple[Floats, bool]:
    """Rows that may lack the output, and whether they have it. Out of order, time is no matter."""
    fields = {"phi": inputs}
    if is_frame(inputs):
        fields = fields_of(layout, inputs)
        time = time_index(inputs) if time is None and "time" not in fields else time
    elif hasattr(inputs, "keys"):
        fields = columns_of(inputs)
    elif not layout.ready_made:
        raise InvalidInputError(f"give the inputs by name: {', '.join(layout.signals)}")
    if in_order:
        needed = layout.conditions if layout.ready_made else layout.columns
        if absent := [name for name in needed if name not in fields]:
            raise InvalidInputError(f"{absent[0]} is missing", field=absent[0])
    else:
        fields["time"], time = 0.0, None
        if layout.output not in layout.columns:
            fields.pop(layout.output, None)
    has_outputs = layout.output in fields
    s = None if has_outputs else 0.0
    rows = rows_of(layout, fields, s, threshold, dither, time, incomplete=True)
    _check(layout, rows)
    return rows, has_outputs


def _check(layout: Layout, rows: Floats) -> None:
    """For rows that the kernel, which checks those that it learns from, will not see."""
    values = rows[:, : layout.time_column]
    for row, column in np.argwhere((abs(values) > MAX_MAGNITUDE) & (values != NO_READING))[:1]:
        problem = f"must be a finite number, at most {MAX_MAGNITUDE:g} in size"
        raise InvalidRowError(int(row), layout.field(column), problem)
    for row, _ in np.argwhere(np.diff(rows[:, layout.threshold_columns]) <= 0)[:1]:
        raise InvalidRowError(int(row), "threshold", "must be increasing")


class _Reader:
    """Reads the signals, which may hold words."""

    def __init__(self, layout: Layout, fields: dict[str, Any], incomplete: bool) -> None:
        self._layout, self._fields, self._has_words = layout, fields, False
        self._incomplete = incomplete

    def ready_made(self) -> Floats:
        layout, fields = self._layout, self._fields
        if "phi" not in fields:
            if layout.output not in fields and not fields.keys().isdisjoint(layout.conditions):
                return self.named()
            raise InvalidInputError("phi is missing", field="phi")
        phi, n = _numbers("phi", fields["phi"]), layout.s_column
        if phi.ndim not in (1, 2) or phi.shape[-1] != n:
            raise InvalidInputError(
                f"phi has the shape {phi.shape}, but must be ({n},) or (observations, {n})",
                field="phi",
            )
        rows = layout.blank(len(phi) if phi.ndim == 2 else 1)
        # As one item a row, which numpy copies in a third of the time.
        rows[:, :n].view(f"V{8 * n}")[:] = np.ascontiguousarray(phi).view(f"V{8 * n}")
        return self._fill(rows, self._read([*layout.conditions, layout.output]))

    def named(self) -> Floats:
        layout, fields = self._layout, self._fields
        wanted = [*layout.columns, layout.output]
        given = self._read(wanted)
        # Spare columns of a table are no concern, but one may be a misspelling of a field left out.
        spare = [name for name in fields if name not in (*wanted, "threshold", "dither", "time")]
        if spare and not layout.clocked and (absent := [n for n in wanted if n not in fields]):
            raise InvalidInputError(
                f'{absent[0]} is missing, and "{spare[0]}" is not a known field'
            )
        count = max((len(values) for values in given.values() if values.ndim), default=1)
        return self._fill(layout.blank(count), given)

    def _fill(self, rows: Floats, given: dict[str, Floats]) -> Floats:
        layout = self._layout
        for name, values in given.items():
            if name in layout.columns:
                rows[:, layout.columns[name]] = _column(name, values, len(rows))
        if layout.output in given:
            self._set_outputs(rows, _column(layout.output, given[layout.output], len(rows)))
        elif given and all(name in layout.refreshed for name in given):
            rows[:, layout.s_column] = INPUTS_ONLY
        elif self._incomplete and layout.output in self._fields:
            rows[:, layout.s_column] = np.nan
        else:
            raise InvalidInputError(f"{layout.output} is missing", field=layout.output)
        if self._has_words:
            layout.mark_gaps(rows)
        return rows

    def _set_outputs(self, rows: Floats, values: Floats) -> None:
        layout = self._layout
        is_plain = not values.ndim and abs(value := float(values)) <= MAX_MAGNITUDE
        if is_plain and (s := layout.level(value)) is not None:  # The short way, for a single one.
            rows[:, layout.s_column], rows[:, layout.value_column : layout.condition_column] = (
                s,
                value,
            )
            return
        bad = np.isnan(layout.set_outputs(rows, values))
        if self._has_words or layout.clocked:
            lost, silent = values == NO_READING, np.isnan(values) & layout.clocked
            np.copyto(rows[:, layout.s_column], GAP, where=lost)
            np.copyto(rows[:, layout.s_column], INPUTS_ONLY, where=silent)
            bad = bad & ~lost & ~silent
        if self._incomplete:
            bad = bad & ~np.isnan(values)
        if bad.any():
            problem = "must be a finite number" if layout.cuts else layout.level_rule
            raise InvalidRowError(int(bad.argmax()), layout.output, problem)

    def _read(self, names: list[str]) -> dict[str, Floats]:
        return {name: self._signal(name) for name in names if self._fields.get(name) is not None}

    def _signal(self, name: str) -> Floats:
        try:
            return _numbers(name, self._fields[name])
        except InvalidInputError:
            return self._with_words(name)

    def _with_words(self, name: str) -> Floats:
        given, words = self._fields[name], self._layout.words.get(name)
        cells, is_changed = np.array(given, object), False
        for row, cell in enumerate(cells.flat):
            if is_missing(cell):
                cells.flat[row], is_changed = np.nan, True
                continue
            if not isinstance(cell, str):
                continue
            if (value := meaning(cell, words)) is None and cell.strip()[:1].isalpha():
                problem = f'must be a number, or one of its words in the definition, not "{cell}"'
                raise InvalidRowError(row, name, problem[:200])
            # Beside a word, numbers come as text too.
            cells.flat[row] = cell if value is None else value
            self._has_words |= value is not None
        return _numbers(name, cells if self._has_words or is_changed else given)


def _on_the_clock(layout: Layout, rows: Floats, given: Any, incomplete: bool) -> Floats:
    if given is not None:
        rows[:, layout.time_column] = _times(given, len(rows), incomplete)
        return rows
    if len(rows) > 1:
        raise InvalidInputError(
            "time is missing; with a period, each of several observations needs one", field="time"
        )
    return layout.stamped(rows, time.time())


def _times(given: Any, count: int, incomplete: bool) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:
        raise InvalidInputError(f"time {times.TIME_RULE}", field="time") from None
    if values.dtype.kind == "M":
        seconds = (values.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(
            1, "s"
        )
    elif values.dtype.kind == "m":
        seconds = values / np.timedelta64(1, "s")
    elif values.dtype.kind in "iuf":
        seconds = times.from_numbers(values.astype(np.float64))
    else:
        seconds = np.reshape([_time(value) for value in values.flat], values.shape)
    bad = ~((seconds > times.EARLIEST) & (seconds < times.LATEST))
    if incomplete and bad.any():
        bad = bad & ~np.vectorize(lambda cell: is_missing(cell) or cell != cell, [bool])(values)
    if bad.any():
        raise InvalidRowError(int(bad.argmax()), "time", times.TIME_RULE)
    return _column("time", seconds, count)


def _time(value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        return times.from_number(float(value))
    return times.from_date(value) if isinstance(value, str | datetime) else np.nan


def _thresholds(layout: Layout, given: Any, count: int) -> Floats:
    values, levels = _numbers("threshold", given), layout.levels
    if levels == 1 and values.ndim < 2:
        return _column("threshold", values, count).reshape(-1, 1)
    if values.shape not in ((levels,), (count, levels)):
        raise InvalidInputError(
            f"threshold must have {levels} values, for all observations or for each",
            field="threshold",
        )
    return values


def _column(name: str, given: Any, count: int) -> Floats:
    """One number for all observations, or one for each."""
    values = _numbers(name, given)
    if values.shape not in ((), (count,)):
        raise InvalidInputError(
            f"{name} has the shape {values.shape}, but there are {count} observations", field=name
        )
    return values


def _numbers(name: str, given: Any) -> Floats:
    try:
        values = np.asarray(given)
        if values.dtype.kind in "biufO":
            return values.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InvalidInputError(f"{name} must be a number, or a regular array of numbers", field=name)
