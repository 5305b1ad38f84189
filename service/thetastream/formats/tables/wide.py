"""Tables with one observation a row, and a column for each signal."""

import zlib
from collections.abc import Iterator

import numpy as np

from thetastream.estimation.layout import Floats, Layout
from thetastream.formats.tables.blocks import Block, BlockBuilder, Readings
from thetastream.formats.tables.cells import Cells, DataRows
from thetastream.formats.tables.decimals import NumberReader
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
from thetastream.formats.tables.records import Source
from thetastream.formats.tables.shape import Shape, find_shape
from thetastream.formats.tables.times import (
    count_steps,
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

    def __init__(self, source: Source, layout: Layout, reading: Reading, report: Report) -> None:
        self._source = source
        self._layout = layout
        self._reading = reading
        self._report = report
        self.shape = find_shape(source, wanted_signals(layout, reading), reading, report)
        #: The cells of the last row read.
        self.last_row: list[str] = []
        self._check_signals()
        self._check_extras()

    def __iter__(self) -> Iterator[Block]:
        shape, reading, report = self.shape, self._reading, self._report
        numbers = NumberReader(shape, reading, report)
        builder = BlockBuilder(self._layout, shape.label, reading, report)
        for cells in DataRows(self._source, shape, reading, report):
            if not self.last_row:
                self._check_order(cells)
            self.last_row = cells.rows[-1]
            columns = {field: cells.column(at) for field, at in shape.columns.items()}
            values, unreadable = numbers.read(columns, cells.lines)
            silent = np.ones(len(cells.rows), np.bool_)
            if (output := self._layout.output) in values:
                silent = np.isnan(values[output])
                silent[silent] = [not columns[output][at].strip() for at in silent.nonzero()[0]]
            stamps = np.zeros(len(silent)) if reading.message else _stamps(cells, shape)
            broken = cells.broken | unreadable
            yield builder.build(Readings(values, cells.lines, stamps, silent, broken))

    def _check_signals(self) -> None:
        """A message has the output and every input that is not held, or else held inputs alone."""
        layout, columns = self._layout, self.shape.columns
        held = {name for name, held in zip(layout.signals, layout.held, strict=True) if held}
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
        header = self.shape.header
        for at in self.shape.time_columns:
            times = cells.column(at)[:_TIMES_CHECKED]
            rises, falls = count_steps(times)
            is_clock = is_date_or_clock(times[0]) or any(map(is_clock_name, header[at : at + 1]))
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
    return remembers or definition.memory is not None


def _stamps(cells: Cells, shape: Shape) -> Floats:
    stamps = np.zeros(len(cells.rows))
    for at in shape.time_columns:
        checksums = [zlib.crc32(cell.encode("utf-8", "replace")) for cell in cells.column(at)]
        stamps += checksums
    return stamps
