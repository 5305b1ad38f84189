"""Tables with one reading a row: time, name, value. Readings that share a time are one row.

A further column may hold an attribute of each row's subject. That is a signal too, under the
column's name, or as NAME.COLUMN for the rows of one name.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.vocabulary import word_key
from thetastream.estimation.words import LOST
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
from thetastream.formats.tables.pivot import (
    BREAK,
    HEADING,
    LINE,
    SIGNAL,
    STAMP,
    TIME,
    VALUE,
    Entry,
    by_time,
    pivot,
    survey,
)
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.records import Record
from thetastream.formats.tables.series import Series, chosen_column, chosen_rows, several_series
from thetastream.formats.tables.spool import Spool
from thetastream.formats.tables.times import Clock, direction, is_shuffled
from thetastream.formats.values import quote

#: In place of a signal: a reading that is not wanted.
_OTHER = -3
_NAMES_REMEMBERED = 10_000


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
        self._numbers = NumberReader(shape, layout, reading, report)
        self._clock = Clock(shape.header, [shape.columns["time"], *shape.time_columns], report.note)
        self._further = [at for at in range(len(shape.header)) if at not in shape.columns.values()]
        self._codes: dict[str, int] = {}
        self._spelt: dict[int, str] = {}
        #: For a signal that is an attribute: its column, and the name of its rows or "" for any.
        self._attributes: dict[int, tuple[int, str]] = {}
        #: For each such signal, the names whose rows have had it.
        self._bearers: dict[int, set[str]] = {}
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
            rows = pivot(self._in_order(read), len(self._signals))
            builder = BlockBuilder(self._layout, _label, self._reading, self._report)
            while table := list(islice(rows, max(CELLS_AT_ONCE // len(self._signals), 1))):
                yield builder.build(self._readings(np.array(table)))

    def _entries(self, cells: Cells) -> Floats:
        """The readings of wanted signals. The values of others are never looked at."""
        names = cells.column(self._shape.columns["name"])
        known = {name: self._code(name) for name in dict.fromkeys(names)}
        codes = np.where(cells.broken, BREAK, [known[name] for name in names])
        if not self._series:
            self._find_attributes()
        signals = [self._signal(code, cells, codes) for code in range(len(self._signals))]
        values, unreadable = self._numbers.read(signals, cells.lines)
        breaks = np.flatnonzero(cells.broken)
        places = np.concatenate([*(signal.rows for signal in signals), breaks])
        rows = [cells.rows[at] for at in places.tolist()]
        times = (row[self._shape.columns["time"]].strip() for row in rows)
        kinds = [np.where(unreadable[s.rows], BREAK, code) for code, s in enumerate(signals)]
        entries = np.empty((len(places), 5))
        entries[:, TIME] = self._clock.moments(rows)
        entries[:, STAMP] = [zlib.crc32(time.encode("utf-8", "replace")) for time in times]
        entries[:, SIGNAL] = np.concatenate(
            [*kinds, np.where(cells.headings[breaks], HEADING, BREAK)]
        )
        entries[:, VALUE] = np.concatenate([*values.values(), np.full(len(breaks), np.nan)])
        entries[:, LINE] = cells.lines[places]
        start = 0
        for series, signal in zip(self._series, signals, strict=True):
            own = slice(start, start := start + len(signal.rows))
            series.follow(rows[own], entries[own, TIME])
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
            return self._attribute(code, cells)
        if code in self._attributes:
            if self._series[code].count:
                name = quote(self._spelt[code])
                raise TableError(f"{name} names both a column and rows; rename the column")
            del self._attributes[code]
        texts = [cells.rows[at][column] for at in rows.tolist()]
        return Signal(self._signals[code].field, column, texts, rows)

    def _attribute(self, code: int, cells: Cells) -> Signal:
        column, owner = self._attributes[code]
        names, states = (cells.column(self._shape.columns[field]) for field in ("name", "value"))
        owners = {name for name in set(names) if name and (owner in keys(name) or not owner)}
        bearers, texts = self._bearers.setdefault(code, set()), {}
        for at, (name, cell) in enumerate(zip(names, cells.column(column), strict=True)):
            if name in owners and cell.strip():
                bearers.add(name)
                texts[at] = cell
            elif name in bearers and word_key(states[at]) in LOST:
                texts[at] = states[at]  # A subject that is lost takes its attributes with it.
        rows = np.array(list(texts), np.intp)
        return Signal(self._signals[code].field, column, list(texts.values()), rows)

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
        untimed, in_order, by_signal = survey(read())
        if not untimed and not back:
            if in_order and not by_signal:
                return (entry for entries in read() for entry in entries.tolist())
            codes = [code for code, series in enumerate(self._series) if series.count]
            codes += [BREAK] if by_signal else [BREAK, HEADING]
            return by_time(read, codes)
        if by_signal:
            fault, remedy = "step back", "Split it if it holds several devices, or else sort it."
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
        """Rows of `pivot`, where infinity stands for a signal that was not read at that time."""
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
