"""CSV bodies."""

import csv
import io
from contextlib import suppress
from functools import partial

import numpy as np

from thetastream.errors import InvalidInputError, TooLargeError
from thetastream.estimation.layout import GAP, INPUTS_ONLY, NO_READING, Layout
from thetastream.estimation.words import LOST
from thetastream.formats.batch import Batch
from thetastream.formats.tables.blocks import Block
from thetastream.formats.tables.cells import REPEATED_HEADER, DataRows
from thetastream.formats.tables.names import fold, row_fields
from thetastream.formats.tables.numbers import MARK_NAMES
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.text import TextSource
from thetastream.formats.tables.wide import WideTable, order_matters
from thetastream.formats.values import seconds

_MARKS = {name: mark for mark, word in MARK_NAMES.items() for name in (mark, word)}
#: A smaller time, before 1973, is a logger's count from its own start.
_EARLIEST = 1e8


def decode_table(
    body: bytes,
    layout: Layout,
    *,
    max_rows: int,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Batch:
    """The observations in a CSV body. A row that lacks a value becomes a gap."""
    if decimal is not None and decimal not in _MARKS:
        raise InvalidInputError("decimal must be point or comma")
    reading = Reading(encoding=encoding, decimal=_MARKS.get(decimal or ""), message=True)
    report = Report()
    parts = [layout.blank(0)]
    try:
        text = TextSource(io.BytesIO(body), reading)
        table = WideTable(partial(DataRows, text), layout, reading, report)
        for block in table:
            if report.rows > max_rows:
                raise TooLargeError(
                    f"the table has more than {max_rows} rows (max_rows); send it in parts",
                    code="too_many_rows",
                    limit=max_rows,
                )
            parts.append(block.rows)
    except TableError as error:
        if error.code != "ambiguous_number":
            raise
        detail = f"{error.detail}; add ?decimal=point or ?decimal=comma to the address"
        raise InvalidInputError(detail, code=error.code, **error.extra) from None
    if report.backwards and order_matters(layout):
        raise TableError("the time falls from row to row; send the oldest row first", field="time")
    missing = report.gaps - report.skipped[REPEATED_HEADER]
    return Batch(np.concatenate(parts), time=_last_time(table), gaps=missing)


def encode_table(block: Block, layout: Layout, *, after_break: bool = False) -> bytes:
    """A CSV body that `decode_table` turns into the same samples, gaps and refreshes.

    `after_break` puts one more gap in front, by repeating the header.
    """
    values = block.rows
    kinds = values[:, layout.s_column].copy()
    values[:, layout.s_column] = block.outputs
    fields = row_fields(layout)
    columns = dict(zip(fields, values.T, strict=False))
    if layout.output in layout.signals:
        columns[layout.output] = values[:, fields.index(layout.output)]
    columns["dither"] = np.where(kinds == GAP, np.nan, columns["dither"])
    columns |= {name: values[:, layout.columns[name]] for name in layout.conditions}
    if layout.clocked:  # There, only a word tells a lost output from one that was not reported.
        columns[layout.output] = np.where(kinds == GAP, NO_READING, columns[layout.output])
    if layout.clocked or not np.isnan(values[:, layout.time_column]).all():
        columns = {"time": values[:, layout.time_column]} | columns
    cells = {field: list(map(repr, column.tolist())) for field, column in columns.items()}
    for field, column in columns.items():
        for at in np.flatnonzero(column == NO_READING):
            cells[field][at] = LOST[0]
    for at in np.flatnonzero(kinds == INPUTS_ONLY):
        cells[layout.output][at] = ""
    header = io.StringIO()
    csv.writer(header, quoting=csv.QUOTE_ALL, lineterminator="").writerow(cells)
    rows = map(",".join, zip(*cells.values(), strict=True))
    return "\n".join([*[header.getvalue()] * (1 + after_break), *rows]).encode()


def _last_time(table: WideTable) -> float | None:
    """The last row's `time`, if it is a date. Logs have clock times and run times there too."""
    for name, cell in zip(table.shape.header, table.last_row, strict=False):
        if fold(name) == "time":
            with suppress(ValueError):
                if (time := seconds(cell)) >= _EARLIEST:
                    return time
    return None
