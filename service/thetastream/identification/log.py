"""A log in memory, and what is already settled about its sensor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from thetastream.errors import InvalidInputError
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.layout import GAP, INPUTS_ONLY, Floats, Layout
from thetastream.formats.tables.every_column import Columns


@dataclass(frozen=True)
class Log:
    """Columns of one length, with NaN where a value is missing."""

    output: str
    #: The output, and each column that might act on it.
    columns: Mapping[str, Floats]
    #: Each row's time in seconds, if the log has times.
    times: Floats | None = None
    #: Columns that could not be read, each with the reason.
    unread: Mapping[str, str] = field(default_factory=dict)
    #: Whether the user named the columns, so that none is left out for looking like a counter.
    is_chosen: bool = False
    #: Fields of a definition that the found one keeps, such as `period` or `output.cut`.
    settled: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, columns: Columns, output: str, cut: float | None, *, is_chosen: bool) -> "Log":
        settled = {} if cut is None else {"output": {"cut": cut}}
        return cls(output, columns.values, columns.times, columns.unread, is_chosen, settled)

    @staticmethod
    def needed(output: str, inputs: Sequence[str]) -> list[str]:
        """The columns that a file must have."""
        if output in inputs:
            raise InvalidInputError(f'"{output}" is the output, and cannot be an --input')
        return list(dict.fromkeys([*inputs, output]))


def rows_of_log(layout: Layout, log: Log) -> Floats:
    """The log as the observations of a sensor."""
    outputs = log.columns[log.output]
    rows = layout.blank(len(outputs))
    for name, at in layout.columns.items():
        rows[:, at] = log.columns[name]
    known = np.abs(outputs) <= MAX_MAGNITUDE
    layout.set_outputs(rows, np.where(known, outputs, np.nan))
    # A row without the output refreshes held inputs if signals come at their own times.
    is_silent = np.isnan(outputs) & (layout.clocked or any(layout.held))
    rows[~known, layout.s_column] = np.where(is_silent, INPUTS_ONLY, GAP)[~known]
    layout.mark_gaps(rows)
    if layout.clocked and log.times is not None:
        rows[:, layout.time_column] = log.times
        rows[np.isnan(log.times)] = layout.blank(1)
    return rows
