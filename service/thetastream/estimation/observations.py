"""Python values and arrays, as the rows of `layout`."""

from typing import Any

import numpy as np

from thetastream.errors import InvalidInputError, InvalidRowError
from thetastream.estimation.layout import INPUTS_ONLY, Floats, Layout


def rows_of(layout: Layout, inputs: Any, s: Any, threshold: Any, dither: Any) -> Floats:
    """One observation or many. `inputs` is φ, or anything with `keys` that holds named fields."""
    named = hasattr(inputs, "keys")
    fields = {name: inputs[name] for name in inputs.keys()} if named else {"phi": inputs}  # noqa: SIM118
    if not (named or layout.ready_made):
        raise InvalidInputError(f"give the inputs by name: {', '.join(layout.signals)}")
    for name, value in ((layout.output, s), ("threshold", threshold), ("dither", dither)):
        if value is not None:
            if name in fields:
                raise InvalidInputError(f"{name} is given twice", field=name)
            fields[name] = value
    output = fields.get(layout.output)
    rows = _ready_made(layout, fields) if layout.ready_made else _named(layout, fields)
    rows[:, layout.s_column] = (
        _no_output(layout, fields) if output is None else _levels(layout, output, len(rows))
    )
    if fields.get("dither") is not None:
        rows[:, layout.dither_column] = _column("dither", fields["dither"], len(rows))
    if fields.get("threshold") is not None:
        rows[:, layout.threshold_column :] = _thresholds(layout, fields["threshold"], len(rows))
    return rows


def _ready_made(layout: Layout, fields: dict[str, Any]) -> Floats:
    if "phi" not in fields:
        raise InvalidInputError("phi is missing", field="phi")
    phi, n = _numbers("phi", fields["phi"]), layout.s_column
    if phi.ndim not in (1, 2) or phi.shape[-1] != n:
        raise InvalidInputError(
            f"phi has the shape {phi.shape}, but must be ({n},) or (observations, {n})", field="phi"
        )
    rows = layout.blank(len(phi) if phi.ndim == 2 else 1)
    # As one item a row, which numpy copies in a third of the time.
    rows[:, :n].view(f"V{8 * n}")[:] = np.ascontiguousarray(phi).view(f"V{8 * n}")
    return rows


def _named(layout: Layout, fields: dict[str, Any]) -> Floats:
    wanted = [*layout.signals, layout.output]
    given = {name: _numbers(name, fields[name]) for name in wanted if fields.get(name) is not None}
    # Spare columns of a table are no concern, but one may be a misspelling of a field left out.
    spare = [name for name in fields if name not in (*wanted, "threshold", "dither", "time")]
    if spare and (absent := [name for name in wanted if name not in fields]):
        raise InvalidInputError(f'{absent[0]} is missing, and "{spare[0]}" is not a known field')
    count = max((len(values) for values in given.values() if values.ndim), default=1)
    rows = layout.blank(count)
    for j, name in enumerate(layout.signals):
        if name in given:
            rows[:, j] = _column(name, given[name], count)
    return rows


def _no_output(layout: Layout, fields: dict[str, Any]) -> float:
    given = [j for j, name in enumerate(layout.signals) if fields.get(name) is not None]
    if not (given and all(layout.held[j] for j in given)):
        raise InvalidInputError(f"{layout.output} is missing", field=layout.output)
    return INPUTS_ONLY


def _levels(layout: Layout, output: Any, count: int) -> Floats:
    values = np.atleast_1d(_numbers(layout.output, output))
    levels = layout.levels_of(_column(layout.output, values, count))
    if (bad := np.isnan(levels)).any():
        problem = "must be a finite number" if layout.cuts else layout.level_rule
        raise InvalidRowError(int(bad.argmax()), layout.output, problem)
    return levels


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
