"""Tables with one observation a row, and a column for each signal."""

import zlib
from collections.abc import Iterator

import numpy as np

from thetastream.estimation.layout import Floats, Layout
from thetastream.formats.tables.blocks import Block, BlockBuilder, Readings
from thetastream.formats.tables.cells import Cells, OpenTable
from thetastream.formats.tables.decimals import NumberReader, Signal
from thetastream.formats.tables.names import (
    Wanted,
    column_option,
    fold,
    label,
    missing_column,
    threshold_fields,
    wanted_signals,
)
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.series import Series, chosen_rows, several_series
from thetastream.formats.tables.shape import Shape
from thetastream.formats.tables.times import (
    Clock,
    direction,
    is_clock_name,
    is_date_or_clock,
    is_shuffled,
)

_TIMES_CHECKED = 2000
#: A column such as "injection time" may fall a few times by chance, but hardly this often.
_STEPS_TO_TRUST = 20


class WideTable:
    """Iterating gives blocks in the order of the file."""

    def __init__(self, source: OpenTable, layout: Layout, reading: Reading, report: Report) -> None:
        self._table = source(wanted_signals(layout, reading), reading, report)
        self._layout = layout
        self._reading = reading
        self._report = report
        self.shape = self._table.shape
        #: The cells of the last row read.
        self.last_row: list[str] = []
        self._check_signals()
        self._check_extras()

    def __iter__(self) -> Iterator[Block]:
        shape, reading, report = self.shape, self._reading, self._report
        numbers = NumberReader(shape, self._layout, reading, report)
        builder = BlockBuilder(self._layout, shape.label, reading, report)
        clock = Clock(shape.header, shape.time_columns, report.note)
        for cells in chosen_rows(self._table, reading, report):
            if not self.last_row:
                self._check_order(cells)
            self.last_row = cells.rows[-1]
            rows = np.arange(len(cells.rows))
            signals = {f: Signal(f, at, cells.column(at), rows) for f, at in shape.columns.items()}
            values, unreadable = numbers.read(list(signals.values()), cells.lines)
            silent = np.ones(len(rows), np.bool_)
            if output := signals.get(self._layout.output):
                silent = np.isnan(values[output.field])
                silent[silent] = [not output.cells[at].strip() for at in rows[silent]]
            stamps = np.zeros(len(rows)) if reading.message else _stamps(cells, shape)
            times = clock.seconds(clock.moments(cells.rows))
            broken = cells.broken | unreadable
            yield builder.build(Readings(values, cells.lines, stamps, times, silent, broken))

    def _check_signals(self) -> None:
        """A message has the output and every input that is not held, or else held inputs alone."""
        layout, columns = self._layout, self.shape.columns
        held = set(layout.refreshed)
        if columns and columns.keys() <= held - {layout.output}:
            return
        for name in (*layout.signals, layout.output):
            if name not in columns and (name not in held or name == layout.output):
                line = self.shape.header_line
                raise missing_column(Wanted(name, (name,)), self.shape.header, line)

    def _check_extras(self) -> None:
        shape = self.shape
        fields = threshold_fields(self._layout)
        found = [field for field in fields if field in shape.columns]
        unused = [name for at, name in enumerate(shape.header) if at not in shape.columns.values()]
        single = len(fields) > 1 and not found and "threshold" in map(fold, unused)
        if single or 0 < len(found) < len(fields):
            raise TableError(
                f"the sensor has {len(fields)} thresholds, so the table needs all of the columns "
                f"{fields[0]} to {fields[-1]}, or none",
                line=shape.header_line,
                field="threshold",
            )
        for field in ("dither", *fields):
            if field in shape.columns and field not in self._reading.columns:
                self._report.note(
                    f"{shape.label(field)} gives each row's {field}; "
                    f"{column_option(field, '')} ignores it"
                )

    def _check_order(self, cells: Cells) -> None:
        shape, header, rows = self.shape, self.shape.header, cells.rows[:_TIMES_CHECKED]
        unused = set(range(len(header))) - {*shape.columns.values(), *shape.time_columns}
        if unused and not self._reading.message:
            series = Series(header, sorted(unused))
            series.follow(rows, Clock(header, shape.time_columns).moments(rows))
            if (tag := series.overlapping()) is not None:
                problem, remedy = several_series("the log", series, tag, [series])
                self._report.warnings.append(f"{problem}, which were read as one. {remedy}")
                return
        for at in shape.time_columns:
            series = Series(header, ())
            series.follow(rows, Clock(header, [at]).moments(rows))
            rises, falls = series.rises, series.falls
            is_clock = is_date_or_clock(rows[0][at]) or any(map(is_clock_name, header[at : at + 1]))
            found = direction(rises, falls)
            if found and (is_clock or rises + falls >= _STEPS_TO_TRUST):
                self._report.check_order(label(header, at), found, self._reading)
                return
            if is_clock and is_shuffled(rises, falls) and order_matters(self._layout):
                self._report.warn_of_shuffle(label(header, at))
                return


def order_matters(layout: Layout) -> bool:
    definition = layout.definition
    remembers = any(signal.hold or signal.lags != [0] for signal in definition.inputs)
    return remembers or layout.clocked or bool(definition.when) or definition.memory is not None


def _stamps(cells: Cells, shape: Shape) -> Floats:
    stamps = np.zeros(len(cells.rows))
    for at in shape.time_columns:
        checksums = [zlib.crc32(cell.encode("utf-8", "replace")) for cell in cells.column(at)]
        stamps += checksums
    return stamps
