"""All columns of a log at once, in memory, for when it is not yet known which are needed."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import Floats, Layout
from thetastream.formats.tables.cells import Cells, Table
from thetastream.formats.tables.decimals import NumberReader, Signal
from thetastream.formats.tables.log import opener
from thetastream.formats.tables.names import Wanted, long_columns, suggest
from thetastream.formats.tables.numbers import is_missing, is_quantity
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.series import Series, chosen_rows, several_series
from thetastream.formats.tables.shape import Shape
from thetastream.formats.tables.times import Clock, is_date_or_clock
from thetastream.formats.values import quote

#: Reading stops after this many cells, which take 160 MB.
MOST_CELLS = 20_000_000
#: Several devices show in this many rows from the start.
_SERIES_ROWS = 2000
#: A sensor with no words of its own, for `NumberReader`.
_PLAIN = Layout(Definition(intercept=True))


@dataclass
class Columns:
    #: NaN where a value is missing. A column without a name of its own goes by its position.
    values: dict[str, Floats] = field(default_factory=dict)
    #: In seconds.
    times: Floats | None = None
    #: Columns that do not hold numbers, each with the reason.
    unread: dict[str, str] = field(default_factory=dict)


def read_columns(
    stream: IO[bytes], needed: Sequence[str], reading: Reading, report: Report, *, others: bool
) -> Columns:
    """The `needed` columns, which must be readable, and if `others` all the rest that are."""
    wanted = [Wanted(name, (reading.columns.get(name) or name,)) for name in needed]
    wanted += [
        Wanted(name, (at,)) for name, at in reading.columns.items() if name not in needed and at
    ]
    with ExitStack() as stack:
        looked_for = long_columns(reading) if reading.long else wanted
        table = opener(stream, looked_for, reading, stack)(looked_for, reading, report)
        read = _read_long if reading.long else _read_wide
        return read(table, wanted, reading, report, others)


def column_names(stream: IO[bytes], reading: Reading) -> list[str]:
    """As the header has them, or else their positions. Only the start of the log is read."""
    anything = [Wanted("1", ("1",), required=False)]
    with ExitStack() as stack:
        shape = opener(stream, anything, reading, stack)(anything, reading, Report()).shape
    names = shape.header or [""] * shape.least_width
    return [name.strip() or str(at + 1) for at, name in enumerate(names)]


class _ColumnReader:
    """One column's fault must not end the reading of the others, nor count as rows skipped."""

    def __init__(self, shape: Shape, reading: Reading, is_needed: bool) -> None:
        self._report, self._is_needed = Report(), is_needed
        self._numbers = NumberReader(shape, _PLAIN, reading, self._report)

    def read(self, signal: Signal, cells: Cells) -> Floats:
        values = self._numbers.read([signal], cells.lines)[0][signal.field]
        if self._report.passed_over is not None and not self._is_needed:
            raise self._report.passed_over
        return values

    def tell(self, report: Report) -> None:
        """For a column that has been read to its end."""
        own = self._report
        for note in own.notes:
            report.note(note)
        for reason, count in own.skipped.items():
            report.skip(reason, own.first_skipped[reason], count)
        if (fault := own.passed_over) is not None:
            report.warnings.append(f"most values were skipped: {fault}. {fault.remedy or ''}")


def _read_wide(
    table: Table, wanted: list[Wanted], reading: Reading, report: Report, others: bool
) -> Columns:
    shape, found = table.shape, Columns()
    places = dict(shape.columns)
    header = [name.strip() for name in shape.header] or [""] * shape.least_width
    for at, name in enumerate(header if others else []):
        if at not in shape.columns.values():
            is_own = name and name.isprintable() and header.count(name) == 1 and name not in places
            places[name if is_own else str(at + 1)] = at
    readers = {name: _ColumnReader(shape, reading, name in shape.columns) for name in places}
    parts: dict[str, list[Floats]] = {name: [] for name in places}
    clock, times = Clock(shape.header, shape.time_columns, report.note), []
    for cells in chosen_rows(table, reading, report):
        times.append(clock.seconds(clock.moments(cells.rows)))
        if len(times) == 1 and (mixed := _several_devices("the log", shape, cells.rows, times[0])):
            report.warnings.append(f"{mixed}, which were read as one. {mixed.remedy}")
        rows = np.arange(len(cells.rows))
        for name in list(parts):
            signal = Signal(name, places[name], cells.column(places[name]), rows)
            try:
                parts[name].append(readers[name].read(signal, cells))
            except TableError as error:
                if name in shape.columns:
                    raise
                found.unread[name] = _why_unread(signal, error, report)
                del parts[name]
        report.rows += len(rows)
        if _is_full(report, len(parts)):
            break
    for name in parts:
        readers[name].tell(report)
    order = slice(None, None, -1 if reading.newest_first else 1)
    found.values = {name: np.concatenate([[], *part])[order] for name, part in parts.items()}
    if shape.time_columns:
        found.times = np.concatenate([[], *times])[order]
    return found


def _read_long(
    table: Table, wanted: list[Wanted], reading: Reading, report: Report, others: bool
) -> Columns:
    """Readings that share a time become one row."""
    shape, found = table.shape, Columns()
    aliases = {item.spellings[0]: item.field for item in wanted}
    clock = Clock(shape.header, [shape.columns["time"], *shape.time_columns], report.note)
    readers: dict[str, _ColumnReader] = {}
    mixed: dict[str, TableError | None] = {}
    parts: dict[str, list[Floats]] = {}
    for cells in chosen_rows(table, reading, report):
        times = clock.seconds(clock.moments(cells.rows))
        names = np.array([name.strip() for name in cells.column(shape.columns["name"])])
        texts = cells.column(shape.columns["value"])
        for spelt in dict.fromkeys(names.tolist()):
            name = aliases.get(spelt, spelt)
            if not spelt or name in found.unread or not (others or spelt in aliases):
                continue
            rows = np.flatnonzero((names == spelt) & np.isfinite(times))
            signal = Signal(name, shape.columns["value"], [texts[at] for at in rows], rows)
            if name not in readers:
                own = [cells.rows[at] for at in rows[:_SERIES_ROWS]]
                mixed[name] = _several_devices(quote(name), shape, own, times[rows])
            reader = readers.setdefault(name, _ColumnReader(shape, reading, spelt in aliases))
            try:
                values = reader.read(signal, cells)
                parts.setdefault(name, []).append(np.array([times[rows], values]))
            except TableError as error:
                if spelt in aliases:
                    raise
                found.unread[name] = _why_unread(signal, error, report)
                parts.pop(name, None)
        report.rows += len(times)
        if _is_full(report, len(parts)):
            break
    for name in parts:
        readers[name].tell(report)
    for item in wanted:
        if item.field not in parts:
            name = item.spellings[0]
            raise TableError(f"no reading is named {quote(name)}; {suggest(name, parts)}")
    series = {name: np.concatenate(part, axis=1) for name, part in parts.items()}
    found.times = np.unique(np.concatenate([[], *(times for times, _ in series.values())]))
    for name, (times, values) in series.items():
        if len(np.unique(times)) < 0.9 * len(times):
            raise mixed[name] or TableError(
                f"{quote(name)} often has several readings at one time",
                remedy="If the log holds several devices, choose one with --where COLUMN=TEXT.",
            )
        found.values[name] = np.full(len(found.times), np.nan)
        found.values[name][np.searchsorted(found.times, times)] = values
    return found


def _several_devices(
    subject: str, shape: Shape, rows: list[list[str]], times: Floats
) -> TableError | None:
    tags = set(range(len(shape.header))) - {*shape.columns.values(), *shape.time_columns}
    series = Series(shape.header, sorted(tags))
    series.follow(rows[:_SERIES_ROWS], times[:_SERIES_ROWS])
    if (tag := series.overlapping()) is None:
        return None
    problem, remedy = several_series(subject, series, tag, [series])
    return TableError(problem, remedy=remedy)


def _why_unread(signal: Signal, error: TableError, report: Report) -> str:
    """Text is no loss, but numbers with a bad cell among them may be the cause: warn of those."""
    cells = [cell for cell in signal.cells if not is_missing(cell)]
    if cells and is_date_or_clock(cells[len(cells) // 2]):
        return "holds times"
    if 4 * sum(map(is_quantity, cells)) < len(cells):
        return "does not hold numbers"
    report.warnings.append(f"{quote(signal.field)} was left out: {error}. {error.remedy or ''}")
    return f"cannot be read ({error})"


def _is_full(report: Report, width: int) -> bool:
    if is_full := report.rows * width > MOST_CELLS:
        report.warnings.append(f"only the first {report.rows:,} rows were read")
    return is_full
