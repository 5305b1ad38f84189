"""Tables with one reading a row: time, name, value. Readings that share a time are one row.

A further column may hold an attribute of each row's subject. That is a signal too, under the
column's name, or as NAME.COLUMN for the rows of one name.
"""

import heapq
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.layout import Floats, Layout
from thetastream.formats.tables.blocks import Block, BlockBuilder, Readings
from thetastream.formats.tables.cells import CELLS_AT_ONCE, Cells, OpenTable
from thetastream.formats.tables.decimals import NumberReader, Signal
from thetastream.formats.tables.header import has_names
from thetastream.formats.tables.names import (
    column_option,
    fold,
    keys,
    long_columns,
    suggest,
    wanted_signals,
)
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.records import Record
from thetastream.formats.tables.series import Series, chosen_column, chosen_rows, several_series
from thetastream.formats.tables.spool import Spool
from thetastream.formats.tables.times import Clock, direction, is_shuffled
from thetastream.formats.values import quote

# The columns of a spooled reading.
_TIME, _STAMP, _SIGNAL, _VALUE, _LINE = range(5)
#: In place of a signal: a row that could not be read, and might have held any of them.
_BREAK = -1
#: A repeated header: a break between joined logs, but none between the lists of two signals.
_HEADING = -2
_OTHER = -3
_NAMES_REMEMBERED = 10_000

Entry = list[float]


class LongTable:
    """Iterating gives blocks, oldest first."""

    def __init__(self, source: OpenTable, layout: Layout, reading: Reading, report: Report) -> None:
        self._layout = layout
        self._reading = reading
        self._report = report
        self._signals = wanted_signals(layout, reading)
        try:
            self._table = source(long_columns(reading), reading, report)
        except TableError as error:
            self._refuse_wide(error.header)
            if "field" in error.extra:
                error.remedy = "Name the columns with --long-columns TIME,NAME,VALUE."
            raise
        self._shape = shape = self._table.shape
        self._numbers = NumberReader(shape, reading, report)
        self._clock = Clock(shape.header, [shape.columns["time"], *shape.time_columns])
        self._further = [at for at in range(len(shape.header)) if at not in shape.columns.values()]
        self._codes: dict[str, int] = {}
        self._spelt: dict[int, str] = {}
        #: For a signal that is an attribute: its column, and the name of its rows or "" for any.
        self._attributes: dict[int, tuple[int, str]] = {}
        self._series: list[Series] = []

    def __iter__(self) -> Iterator[Block]:
        with Spool() as spool:
            for cells in chosen_rows(self._table, self._reading, self._report):
                spool.append(self._entries(cells))
            if not self._series:
                return
            # More readings may follow for the last time.
            self._report.open_ended = True
            self._check_names()
            self._check_series()
            read = spool.backward if self._reading.newest_first else spool.forward
            rows = _pivot(self._in_order(read), len(self._signals))
            builder = BlockBuilder(self._layout, _label, self._reading, self._report)
            while table := list(islice(rows, max(CELLS_AT_ONCE // len(self._signals), 1))):
                yield builder.build(self._readings(np.array(table)))

    def _entries(self, cells: Cells) -> Floats:
        """The readings of wanted signals. The values of others are never looked at."""
        names = cells.column(self._shape.columns["name"])
        known = {name: self._code(name) for name in dict.fromkeys(names)}
        codes = np.where(cells.broken, _BREAK, [known[name] for name in names])
        if not self._series:
            self._find_attributes()
        signals = [self._signal(code, cells, codes) for code in range(len(self._signals))]
        values, unreadable = self._numbers.read(signals, cells.lines)
        breaks = np.flatnonzero(cells.broken)
        places = np.concatenate([*(signal.rows for signal in signals), breaks])
        rows = [cells.rows[at] for at in places.tolist()]
        times = (row[self._shape.columns["time"]].strip() for row in rows)
        kinds = [np.where(unreadable[s.rows], _BREAK, code) for code, s in enumerate(signals)]
        entries = np.empty((len(places), 5))
        entries[:, _TIME] = self._clock.moments(rows)
        entries[:, _STAMP] = [zlib.crc32(time.encode("utf-8", "replace")) for time in times]
        entries[:, _SIGNAL] = np.concatenate(
            [*kinds, np.where(cells.headings[breaks], _HEADING, _BREAK)]
        )
        entries[:, _VALUE] = np.concatenate([*values.values(), np.full(len(breaks), np.nan)])
        entries[:, _LINE] = cells.lines[places]
        start = 0
        for series, signal in zip(self._series, signals, strict=True):
            own = slice(start, start := start + len(signal.rows))
            series.follow(rows[own], entries[own, _TIME])
        return entries[np.argsort(places, kind="stable")]

    def _find_attributes(self) -> None:
        """Look among the further columns for the signals that the first rows do not name."""
        header = self._shape.header
        for code, item in enumerate(self._signals):
            for at in self._further if item.required and code not in self._spelt else ():
                name, column = fold(item.spellings[0]), fold(header[at])
                if column and f".{name}".endswith(f".{column}"):
                    self._attributes[code] = at, name.removesuffix(column).removesuffix(".")
        taken = {*self._shape.time_columns, *(at for at, _ in self._attributes.values())}
        tags = [self._shape.columns["name"], *(at for at in self._further if at not in taken)]
        self._series = [Series(header, tags) for _ in self._signals]

    def _signal(self, code: int, cells: Cells, codes: NDArray[np.int64]) -> Signal:
        column, rows = self._shape.columns["value"], np.flatnonzero(codes == code)
        if code in self._attributes and not len(rows):
            column, owner = self._attributes[code]
            names = cells.column(self._shape.columns["name"])
            owners = {name for name in set(names) if owner in keys(name) or not owner}
            owners.discard("")
            pairs = zip(names, cells.column(column), strict=True)
            rows = np.flatnonzero([name in owners and bool(cell.strip()) for name, cell in pairs])
        elif code in self._attributes:
            if self._series[code].count:
                name = quote(self._spelt[code])
                raise TableError(f"{name} names both a column and rows; rename the column")
            del self._attributes[code]
        texts = [cells.rows[at][column] for at in rows.tolist()]
        return Signal(self._signals[code].field, column, texts, rows)

    def _code(self, name: str) -> int:
        """Which wanted signal goes by this name."""
        if name in self._codes:
            return self._codes[name]
        spellings, known = [item.spellings for item in self._signals], keys(name)
        found = [at for at, names in enumerate(spellings) if name.strip() in names] or [
            at for at, names in enumerate(spellings) if not known.isdisjoint(map(fold, names))
        ]
        code = found[0] if found else _OTHER
        if found and self._spelt.setdefault(code, name.strip()) != name.strip():
            self._report.warnings.append(
                f"{quote(self._spelt[code])} and {quote(name)} were read as the same signal"
            )
        if found or len(self._codes) < _NAMES_REMEMBERED:
            self._codes[name] = code
        return code

    def _check_names(self) -> None:
        header = self._shape.header
        for code, item in enumerate(self._signals):
            if not item.required or self._series[code].count:
                continue
            name = item.spellings[0]
            self._refuse_wide(header)
            if code in self._attributes:
                raise TableError(f"no row has a value for {quote(name)}")
            among = " among the rows chosen" if self._reading.where else ""
            raise TableError(
                f"no reading in {self._shape.label('name')} is named {quote(name)}{among}; "
                + suggest(name, [*self._codes, *(header[at] for at in self._further)]),
                remedy=f"If it has another name, say so with {column_option(item.field, 'NAME')}.",
            )

    def _refuse_wide(self, header: Sequence[str]) -> None:
        if has_names([Record(1, list(header))], self._signals):
            remedy = "If each row is a whole observation, leave out --long."
            raise TableError("each signal has a column of its own", remedy=remedy) from None

    def _check_series(self) -> None:
        """Refuse to take the readings of several devices for those of one."""
        chosen = {chosen_column(self._shape, name) for name in self._reading.where}
        for item, series in zip(self._signals, self._series, strict=True):
            overlapping = series.overlapping()
            if (tag := series.alternating() if overlapping is None else overlapping) is None:
                continue
            problem, remedy = several_series(quote(item.field), series, tag, self._series)
            if overlapping is not None and tag not in chosen:
                raise TableError(problem, remedy=remedy)
            self._report.warnings.append(f"{problem}, which were read as one. {remedy}")

    def _in_order(self, read: Callable[[], Iterator[Floats]]) -> Iterator[Entry]:
        """The readings by time, whether the file goes by time or lists one signal after another."""
        column, newest_first = self._shape.label("time"), self._reading.newest_first
        rises, falls = np.sum([(series.rises, series.falls) for series in self._series], axis=0)
        ahead, back = (falls, rises) if newest_first else (rises, falls)
        untimed, in_order, by_signal = _survey(read())
        if not untimed and not back:
            if in_order and not by_signal:
                return (entry for entries in read() for entry in entries.tolist())
            codes = [code for code, series in enumerate(self._series) if series.count]
            codes += [_BREAK] if by_signal else [_BREAK, _HEADING]
            merged = heapq.merge(*(_timeline(read(), code) for code in codes))
            return (entry for *_, entry in merged)
        if by_signal:
            fault, remedy = "step back", "Sort the log by time."
            if untimed:
                fault, remedy = "cannot be read", "Save the times as numbers or in ISO 8601."
            elif not ahead:
                fault, remedy = "run backwards", "Leave out" if newest_first else "Pass"
                remedy += " --newest-first."
            raise TableError(
                f"the log lists one signal after another, but the times in {column} {fault}, "
                "so the readings cannot be matched up",
                line=untimed,
                remedy=remedy,
            )
        if direction(ahead, back) < 0:
            self._report.check_order(column, direction(rises, falls), self._reading)
        elif ahead:
            self._report.note(f"the time in {column} steps back; rows were read in file order")
            if is_shuffled(rises, falls):
                self._report.warn_of_shuffle(column)
        return (entry for entries in read() for entry in entries.tolist())

    def _readings(self, table: Floats) -> Readings:
        """Rows of `_pivot`, where infinity stands for a signal that was not read at that time."""
        unread = np.isinf(table)
        fields = [item.field for item in self._signals]
        values = {
            field: np.where(unread[:, code], np.nan, table[:, code])
            for code, field in enumerate(fields)
            if self._series[code].count
        }
        silent = unread[:, fields.index(self._layout.output)]
        moments, stamps, lines, broken = table[:, -4:].T
        times = self._clock.seconds(moments)
        return Readings(values, lines.astype(np.int64), stamps, times, silent, broken > 0)


def _label(field: str) -> str:
    return f"signal {quote(field)}"


def _survey(blocks: Iterable[Floats]) -> tuple[int | None, bool, bool]:
    """A line without a time, whether the times rise, and whether they go signal by signal."""
    untimed, in_order = None, True
    count = changes = 0
    signals: set[float] = set()
    previous = np.empty((0, 5))
    for block in blocks:
        joined = np.concatenate([previous, block[block[:, _SIGNAL] >= 0]])
        # A row with attributes counts once.
        joined = joined[np.diff(joined[:, _LINE], prepend=0) != 0]
        count += len(joined) - len(previous)
        previous = joined[-1:]
        changes += int(np.count_nonzero(np.diff(joined[:, _SIGNAL])))
        signals.update(np.unique(joined[:, _SIGNAL]).tolist())
        lines = joined[~np.isfinite(joined[:, _TIME]), _LINE]
        untimed = untimed or (int(lines[0]) if len(lines) else None)
        in_order &= bool(np.all(joined[1:, _TIME] >= joined[:-1, _TIME]))
    return untimed, in_order, 0 < changes == len(signals) - 1 and count > len(signals)


def _timeline(blocks: Iterable[Floats], code: int) -> Iterator[tuple[float, int, int, Entry]]:
    """One signal's readings, keyed so that the n-th of each signal at one time come together."""
    time, repeat, before = -math.inf, 0, -math.inf
    for block in blocks:
        # A break has no time of its own, and stays next to the reading above it.
        known = np.isfinite(block[:, _TIME])
        times = np.concatenate([[before], block[known, _TIME]])[np.cumsum(known)]
        before = times[-1]
        chosen = block[:, _SIGNAL] == code
        for moment, entry in zip(times[chosen].tolist(), block[chosen], strict=True):
            time, repeat = moment, repeat + 1 if moment == time else 0
            yield time, repeat, code, entry.tolist()


def _pivot(entries: Iterable[Entry], signals: int) -> Iterator[list[float]]:
    """Rows of each signal's value (infinity if it was not read), then time, stamp, line, break."""
    unread = [math.inf] * signals
    row: list[float] = []
    now = math.nan
    for time, stamp, signal, value, line in entries:
        code = int(signal)
        same_time = bool(row) and (time == now or (math.isnan(time) and stamp == row[-3]))
        if not same_time or (code >= 0 and row[code] != math.inf):
            if row:
                yield row
            row, now = [*unread, time, stamp, line, 0.0], time
        if code < 0:
            row[-1] = 1.0
        else:
            row[code] = value
    if row:
        yield row
