"""Logs of several devices: noticing the column that tells them apart, and choosing rows by it."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

import numpy as np

from thetastream.estimation.layout import Floats
from thetastream.formats.tables.cells import Cells, Table
from thetastream.formats.tables.names import Wanted, label, listed, locate
from thetastream.formats.tables.numbers import is_number
from thetastream.formats.tables.reading import Reading, Report, TableError, option
from thetastream.formats.tables.shape import Shape
from thetastream.formats.tables.times import is_date_or_clock
from thetastream.formats.values import quote

#: A column with more values than this is no tag.
_MOST_VALUES = 1000
#: Two devices on their own clocks take turns at half of the steps or more; a status seldom does.
_TAKING_TURNS = 0.4
_FEWEST_TURNS = 20
_NEARLY_ALL = 0.95


class Series:
    """How one signal's time steps from row to row, and which tags change as it does.

    A tag is a column that may name a device. It is known by its position.
    """

    def __init__(self, header: Sequence[str], tags: Iterable[int]) -> None:
        self.header = header
        self.count = 0
        #: Each tag's values, in the order in which they came.
        self.values: dict[int, dict[str, None]] = {at: {} for at in tags}
        #: How often the time fell, stayed and rose: in all, and where each tag changed.
        self._steps = np.zeros(3, np.int64)
        self._changes = {at: np.zeros(3, np.int64) for at in self.values}
        self._last_row: list[list[str]] = []
        self._last_time = np.empty(0)

    @property
    def falls(self) -> int:
        return int(self._steps[0])

    @property
    def rises(self) -> int:
        return int(self._steps[2])

    def follow(self, rows: list[list[str]], times: Floats) -> None:
        self.count += len(rows)
        rows, times = self._last_row + rows, np.concatenate([self._last_time, times])
        self._last_row, self._last_time = rows[-1:], times[-1:]
        after, before = times[1:], times[:-1]
        steps = np.array([after < before, after == before, after > before])
        self._steps += steps.sum(axis=1)
        for at, values in list(self.values.items()):
            cells = [row[at].strip() for row in rows]
            values.update(dict.fromkeys(filter(None, cells)))
            if len(values) > _MOST_VALUES:
                del self.values[at]
            elif len(values) > 1:
                changed = np.array(list(map(str.__ne__, cells[1:], cells)), np.bool_)
                self._changes[at] += steps[:, changed].sum(axis=1)

    def overlapping(self) -> int | None:
        """The tag whose values cover the same times: it changes where time fails to move on."""
        back = 0 if self.rises >= self.falls else 2
        stalls = self._steps[[back, 1]].sum()
        # One series after another steps back once for each; side by side, they share each time.
        expected = max(self._steps[back] + 1, self.count / (self._steps[2 - back] + 1))
        for at in self._tags() if stalls else ():
            explained, count = self._changes[at][[back, 1]].sum(), len(self.values[at])
            if count > 2 * expected or 3 * explained < self._changes[at].sum():
                continue
            if self._is_text(at) and 2 * explained >= stalls:
                return at
            # A measurement also changes at most steps, so a tag of numbers must leave no doubt.
            if explained >= _NEARLY_ALL * stalls and count <= self._steps[2 - back]:
                return at
        return None

    def alternating(self) -> int | None:
        """The tag whose values take turns, as those of devices with their own clocks do."""
        fewest = max(_TAKING_TURNS * self.count, _FEWEST_TURNS)
        turning = (at for at in self._tags() if self._changes[at].sum() >= fewest)
        return next(filter(self._is_text, turning), None)

    def _tags(self) -> list[int]:
        """The tags whose values recur, those of text first."""
        found = [at for at, values in self.values.items() if 1 < len(values) <= self.count / 2]
        found = [at for at in found if not any(map(is_date_or_clock, self.values[at]))]
        return sorted(found, key=lambda at: not self._is_text(at))

    def _is_text(self, at: int) -> bool:
        return not any(map(is_number, self.values[at]))


def several_series(subject: str, own: Series, tag: int, every: Sequence[Series]) -> tuple[str, str]:
    """The problem, and a choice that leaves each signal some rows."""
    values = list(own.values[tag])
    others = [list(series.values.get(tag, ())) for series in every]
    chosen = [max(values, key=lambda value: sum(value in other for other in others))]
    for other in others:
        if other and set(chosen).isdisjoint(other):
            chosen.append(other[0])
    name = own.header[tag].strip()
    column = name if name and "=" not in name else tag + 1
    example = " ".join(option("--where", f"{column}={value}") for value in chosen)
    count = "two" if len(values) == 2 else len(values)
    problem = f"{subject} has {count} series, by {label(own.header, tag)}: {listed(values)}"
    return problem, f"Choose one, as in {example}."


def chosen_column(shape: Shape, name: str) -> int:
    try:
        return locate(shape.header or [""] * shape.width, [Wanted(name, (name,))], 1)[name]
    except TableError as error:
        raise TableError(f"--where: {error.detail.removeprefix('line 1: ')}") from None


def chosen_rows(table: Table, reading: Reading, report: Report) -> Iterator[Cells]:
    """The table without the rows of other devices, which are no break in the log."""
    if not reading.where:
        yield from table
        return
    chosen = {chosen_column(table.shape, name): texts for name, texts in reading.where.items()}
    seen: dict[int, set[str]] = {at: set() for at in chosen}
    for cells in table:
        kept = np.ones(len(cells.rows), np.bool_)
        for at, texts in chosen.items():
            column = [cell.strip() for cell in cells.column(at)]
            kept &= [not cell or cell in texts for cell in column]
            seen[at].update(column if len(seen[at]) < _MOST_VALUES else set(texts) & set(column))
        if not kept.all():
            report.skip("left out by --where", int(cells.lines[~kept][0]), int((~kept).sum()))
        if kept.any():
            rows = list(compress(cells.rows, kept))
            yield Cells(cells.lines[kept], rows, cells.broken[kept], cells.headings[kept])
    for at, texts in chosen.items():
        if absent := set(texts) - seen[at]:
            raise TableError(
                f"--where: {label(table.shape.header, at)} never holds {quote(min(absent))}; "
                f"it holds {listed(sorted(seen[at] - {''})) or 'nothing'}"
            )
