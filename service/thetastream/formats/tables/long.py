"""Tables with one reading a row: time, name, value. Readings that share a time are one row."""

import heapq
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from thetastream.estimation.layout import Floats, Layout
from thetastream.formats.tables.blocks import Block, BlockBuilder, Readings
from thetastream.formats.tables.cells import Cells, DataRows
from thetastream.formats.tables.decimals import NumberReader
from thetastream.formats.tables.names import (
    Wanted,
    column_option,
    fold,
    keys,
    suggest,
    wanted_signals,
)
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.records import Source
from thetastream.formats.tables.shape import find_shape
from thetastream.formats.tables.spool import Spool
from thetastream.formats.tables.times import is_shuffled, moments, month_comes_first
from thetastream.formats.values import quote

_COLUMNS = {
    "time": "time timestamp datetime _time seconds ts t last_changed date",
    "name": "name signal tag tagname channel variable _field field pid entity_id key topic sensor",
    "value": "value _value reading state val payload",
}
# The columns of a spooled reading.
_TIME, _STAMP, _SIGNAL, _VALUE, _LINE = range(5)
#: In place of a signal: a row that could not be read, and might have held any of them.
_BREAK = -1
#: A repeated header: a break between joined logs, but none between the lists of two signals.
_HEADING = -2
_OTHER = -3
_NAMES_REMEMBERED = 10_000
_CELLS_AT_ONCE = 50_000

Entry = list[float]


def long_columns(reading: Reading) -> list[Wanted]:
    given = reading.long_columns
    return [
        Wanted(field, (given[at],) if given else tuple(names.split()), position=at)
        for at, (field, names) in enumerate(_COLUMNS.items())
    ]


class LongTable:
    """Iterating gives blocks, oldest first."""

    def __init__(self, source: Source, layout: Layout, reading: Reading, report: Report) -> None:
        self._source = source
        self._layout = layout
        self._reading = reading
        self._report = report
        try:
            self._shape = find_shape(source, long_columns(reading), reading, report)
        except TableError as error:
            if "field" in error.extra:
                error.remedy = "Name the columns with --long-columns TIME,NAME,VALUE."
            raise
        self._signals = wanted_signals(layout, reading)
        self._numbers = NumberReader(self._shape, reading, report)
        self._codes: dict[str, int] = {}
        self._spelt: dict[int, str] = {}
        self._month_first: bool | None = None

    def __iter__(self) -> Iterator[Block]:
        with Spool() as spool:
            for cells in DataRows(self._source, self._shape, self._reading, self._report):
                spool.append(self._entries(cells))
            # More readings may follow for the last time.
            self._report.open_ended = True
            self._check_names()
            read = spool.backward if self._reading.newest_first else spool.forward
            rows = _pivot(self._in_order(read), len(self._signals))
            builder = BlockBuilder(self._layout, _label, self._reading, self._report)
            while table := list(islice(rows, max(_CELLS_AT_ONCE // len(self._signals), 1))):
                yield builder.build(self._readings(np.array(table)))

    def _entries(self, cells: Cells) -> Floats:
        """The readings of wanted signals. The values of others are never looked at."""
        columns = self._shape.columns
        names = cells.column(columns["name"])
        codes = {name: self._code(name) for name in dict.fromkeys(names)}
        signals = np.where(cells.broken, _BREAK, [codes[name] for name in names])
        signals[cells.headings] = _HEADING
        kept = np.flatnonzero(signals != _OTHER)
        times, texts = (
            [cells.rows[at][columns[field]] for at in kept.tolist()] for field in ("time", "value")
        )
        values, unreadable = self._numbers.read({"value": texts}, cells.lines[kept])
        if self._month_first is None and times:
            self._month_first = month_comes_first(times)
        entries = np.empty((len(kept), 5))
        entries[:, _TIME] = moments(times, month_first=bool(self._month_first))
        entries[:, _STAMP] = [zlib.crc32(time.strip().encode("utf-8", "replace")) for time in times]
        entries[:, _SIGNAL] = np.where(unreadable, _BREAK, signals[kept])
        entries[:, _VALUE] = values["value"]
        entries[:, _LINE] = cells.lines[kept]
        return entries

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
        for code, item in enumerate(self._signals):
            if item.required and code not in self._spelt:
                name = item.spellings[0]
                option = column_option(item.field, "NAME")
                raise TableError(
                    f"no reading in {self._shape.label('name')} is named {quote(name)}; "
                    + suggest(name, self._codes),
                    remedy=f"If it has another name, say so with {option}.",
                )

    def _in_order(self, read: Callable[[], Iterator[Floats]]) -> Iterator[Entry]:
        """The readings by time, whether the file goes by time or lists one signal after another."""
        order = _Order(read())
        column = self._shape.label("time")
        if order.rises and not order.each_in_order and order.falls < 9 * order.rises:
            self._report.note(f"the time in {column} steps back; rows were read in file order")
            if is_shuffled(order.rises, order.falls):
                self._report.warn_of_shuffle(column)
        elif order.falls >= 2 and order.falls > 9 * order.rises:
            self._report.check_order(column, 1 if self._reading.newest_first else -1, self._reading)
        if order.each_in_order and (order.by_signal or not order.in_order):
            codes = order.latest.keys() - ({_HEADING} if order.by_signal else set())
            merged = heapq.merge(*(_timeline(read(), code) for code in codes))
            return (entry for *_, entry in merged)
        if order.by_signal:
            raise TableError(
                f"the log lists one signal after another, but the times in {column} cannot be read "
                "or do not rise, so the readings cannot be matched up",
                remedy="Check --newest-first, or save the times as numbers or in ISO 8601.",
            )
        return (entry for entries in read() for entry in entries.tolist())

    def _readings(self, table: Floats) -> Readings:
        """Rows of `_pivot`, where infinity stands for a signal that was not read at that time."""
        values = {
            self._signals[code].field: np.where(np.isinf(table[:, code]), np.nan, table[:, code])
            for code in self._spelt
        }
        fields = [item.field for item in self._signals]
        silent = np.isinf(table[:, fields.index(self._layout.output)])
        stamps, lines, broken = table[:, -3:].T
        return Readings(values, lines.astype(np.int64), stamps, silent, broken > 0)


def _label(field: str) -> str:
    return f"signal {quote(field)}"


class _Order:
    """How the times of spooled readings run."""

    def __init__(self, blocks: Iterable[Floats]) -> None:
        #: Steps between the readings of one signal.
        self.rises = self.falls = 0
        self.latest: dict[int, float] = {}
        self.in_order = True
        unknown = count = changes = 0
        previous = np.empty((0, 5))
        for block in blocks:
            entries = block[block[:, _SIGNAL] >= 0]
            joined = np.concatenate([previous, entries])
            previous = joined[-1:]
            count += len(entries)
            changes += int(np.count_nonzero(np.diff(joined[:, _SIGNAL])))
            unknown += int(np.count_nonzero(~np.isfinite(entries[:, _TIME])))
            self.in_order &= bool(np.all(joined[1:, _TIME] >= joined[:-1, _TIME]))
            for code in np.unique(block[:, _SIGNAL]).astype(int).tolist():
                self._follow(code, entries[entries[:, _SIGNAL] == code, _TIME])
        self.each_in_order = not unknown and not self.falls
        signals = len(self.latest.keys() - {_BREAK, _HEADING})
        self.by_signal = 0 < changes == signals - 1 and count > signals

    def _follow(self, code: int, times: Floats) -> None:
        times = np.concatenate([[self.latest.get(code, math.nan)], times])
        self.rises += int(np.sum(times[1:] > times[:-1]))
        self.falls += int(np.sum(times[1:] < times[:-1]))
        self.latest[code] = times[-1]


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
    """Rows of each signal's value (infinity if it was not read), then stamp, line and break."""
    unread = [math.inf] * signals
    row: list[float] = []
    now = math.nan
    for time, stamp, signal, value, line in entries:
        code = int(signal)
        same_time = bool(row) and (time == now or (math.isnan(time) and stamp == row[-3]))
        if not same_time or (code >= 0 and row[code] != math.inf):
            if row:
                yield row
            row, now = [*unread, stamp, line, 0.0], time
        if code < 0:
            row[-1] = 1.0
        else:
            row[code] = value
    if row:
        yield row
