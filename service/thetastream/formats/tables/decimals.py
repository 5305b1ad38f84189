"""The cells of each signal to numbers: its words, its unit, and its column's decimal mark."""

import heapq
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.layout import NO_READING, Floats, Layout
from thetastream.estimation.vocabulary import word_key
from thetastream.estimation.words import LOST
from thetastream.formats.tables.names import label
from thetastream.formats.tables.numbers import (
    MARK_NAMES,
    OTHER_MARK,
    convert,
    fault,
    mark_shown,
    reads_two_ways,
    split_unit,
)
from thetastream.formats.tables.reading import (
    Reading,
    Report,
    TableError,
    are_few,
    correct_or_skip,
    option,
)
from thetastream.formats.tables.shape import Shape
from thetastream.formats.values import quote

_HUNDREDS = re.compile(r"\s*[+-]?[1-9][0-9][0-9]\s*")
_WORD = re.compile(r"[^\d=]{1,40}")
#: A signal with more words than this holds remarks, not states.
_MOST_STATES = 8


@dataclass(frozen=True)
class Signal:
    """One signal's cells in a block of rows."""

    field: str
    column: int
    cells: Sequence[str]
    #: The row of each cell, within the block.
    rows: NDArray[np.intp]


class NumberReader:
    """Turns cells to numbers, block after block. A mark or a unit, once settled, stays."""

    def __init__(self, shape: Shape, layout: Layout, reading: Reading, report: Report) -> None:
        self._shape = shape
        self._layout = layout
        self._reading = reading
        self._report = report
        self._marks: dict[int, str] = {}
        #: Marks that a used column has proved, as opposed to those assumed.
        self._shown: set[str] = set()
        self._units: dict[str, str] = {}
        self._rows_read = 0
        self._cells_read: Counter[str] = Counter()
        words = {**reading.words, **dict.fromkeys(reading.missing, np.nan)}
        self._words = {word_key(word): value for word, value in words.items()}
        # -9999 is as missing when it is written -9999.00.
        self._codes = convert(reading.missing, ".", grouped=False)

    def read(
        self, signals: Sequence[Signal], lines: NDArray[np.int64]
    ) -> tuple[dict[str, Floats], NDArray[np.bool_]]:
        """The values, with NaN for those missing, and which rows were skipped as unreadable."""
        meant = [self._meanings(signal) for signal in signals]
        bare = [self._bare(signal, words) for signal, words in zip(signals, meant, strict=True)]
        self._settle_marks(bare, lines)
        grouped = self._reading.decimal is not None or len(self._shown) == 1
        values = {s.field: convert(s.cells, self._mark(s), grouped=grouped) for s in bare}
        for column, words in zip(values.values(), meant, strict=True):
            column[np.isfinite(column) & np.isin(column, self._codes)] = np.nan
            column[list(words)] = list(words.values())
        self._cells_read.update({signal.field: len(signal.cells) for signal in signals})
        bad = {field: np.isinf(column) for field, column in values.items()}
        unreadable = np.zeros(len(lines), np.bool_)
        if faulty := [signal for signal in signals if bad[signal.field].any()]:
            # What is wrong with a whole signal comes before what is wrong with a cell.
            rife = [s for s in faulty if not are_few(bad[s.field].sum(), self._cells_read[s.field])]
            refusal = self._refusal((rife or faulty)[0], bare, values, lines, few=not rife)
            if not self._reading.skip_bad_rows:
                raise refusal
            if rife:
                self._report.passed_over = self._report.passed_over or refusal
        for signal in faulty:
            rows = signal.rows[bad[signal.field] & ~unreadable[signal.rows]]
            if len(rows):
                reason = f"not a number in {self._label(signal)}"
                self._report.skip(reason, int(lines[rows[0]]), len(rows))
            values[signal.field][bad[signal.field]] = np.nan
            unreadable[rows] = True
        self._rows_read += len(lines)
        return values, unreadable

    def _meanings(self, signal: Signal) -> dict[int, float]:
        """The value of each cell that holds one of the user's words, by its position."""
        layout = self._layout
        # A signal that is held must not outlast the news that it is lost.
        is_held = signal.field in layout.refreshed or (
            layout.clocked and signal.field == layout.output
        )
        words = dict.fromkeys(LOST if is_held else (), NO_READING)
        words |= layout.words.get(signal.field, {}) | self._words
        found = (
            {c: words[word_key(c)] for c in set(signal.cells) if word_key(c) in words}
            if words
            else {}
        )
        return {at: found[c] for at, c in enumerate(signal.cells) if c in found} if found else {}

    def _bare(self, signal: Signal, words: Mapping[int, float]) -> Signal:
        """The signal without words and without its unit. A cell in another unit is no number."""
        cells, field = signal.cells, signal.field
        if words:
            cells = ["" if at in words else cell for at, cell in enumerate(cells)]
        # Nothing would notice if a sender's unit changed from one message to the next.
        if self._reading.message or self._units.get(field) == "":
            return replace(signal, cells=cells)
        parts = {cell: split_unit(cell) for cell in set(cells)}
        units = Counter(parts[cell][1] for cell in cells if parts[cell][1] is not None)
        if units and field not in self._units:
            self._units[field] = max(units, key=lambda unit: (units[unit], not unit)) or ""
        if unit := self._units.get(field):
            self._report.note(f"{quote(field)} was read in {quote(unit)}")
            kept = {cell: number for cell, (number, own) in parts.items() if own in (unit, None)}
            cells = [kept.get(cell, "in another unit") for cell in cells]
        return replace(signal, cells=cells)

    def _mark(self, signal: Signal) -> str:
        return self._reading.decimal or self._marks.get(signal.column, ".")

    def _label(self, signal: Signal) -> str:
        return label(self._shape.header, signal.column)

    def _settle_marks(self, signals: Sequence[Signal], lines: NDArray[np.int64]) -> None:
        if self._reading.decimal is not None:
            return
        marked = [
            signal
            for signal in signals
            if self._marks.get(signal.column) not in self._shown
            and any(map("".join(signal.cells).__contains__, MARK_NAMES))
        ]
        for column in dict.fromkeys(signal.column for signal in marked):
            shared = (zip(s.rows, s.cells, strict=True) for s in marked if s.column == column)
            if mark := mark_shown(cell for _, cell in heapq.merge(*shared)):
                self._marks.setdefault(column, mark)
                self._shown.add(mark)
        for signal in (signal for signal in marked if signal.column not in self._marks):
            at = next((at for at, cell in enumerate(signal.cells) if reads_two_ways(cell)), None)
            if at is not None:
                self._marks[signal.column] = self._borrowed_mark(signal, at, signals, lines)

    def _borrowed_mark(
        self, signal: Signal, at: int, signals: Sequence[Signal], lines: NDArray[np.int64]
    ) -> str:
        """The mark for a column whose only marks are in values such as 1.234."""
        cell = signal.cells[at]
        mark = "." if "." in cell else ","
        if self._shown == {OTHER_MARK[mark]}:
            self._report.note(
                f"{quote(cell)} on line {lines[signal.rows[at]]} was read as thousands, because "
                f"other columns have a decimal {MARK_NAMES[OTHER_MARK[mark]]}"
            )
            return OTHER_MARK[mark]
        # Beside 860 and 975, a 1.025 is no decimal to be taken on trust.
        beside_hundreds = any(_HUNDREDS.fullmatch(other) for other in signal.cells)
        agrees = self._shown == {mark} if self._shown else self._shape.likely_mark == mark
        if agrees and not beside_hundreds:
            return mark
        problem = (
            f"{quote(cell)} could have a decimal {MARK_NAMES[mark]} or be "
            f"{cell.strip().replace(mark, '')}, and the other values do not show which"
        )
        ways = [
            f"--decimal {MARK_NAMES[choice]} for the {which}"
            for choice, which in ((mark, "first"), (OTHER_MARK[mark], "second"))
            if self._shown <= {choice}
        ]
        remedy = f"Pass {', or '.join(ways)}." if ways else ""
        if len(ways) < 2:
            remedy += " For thousands, save" if ways else "Save"
            remedy += " the log with one decimal mark and no grouping."
        raise self._error(signal, at, lines, problem, remedy, "ambiguous_number")

    def _refusal(
        self,
        signal: Signal,
        bare: Sequence[Signal],
        values: Mapping[str, Floats],
        lines: NDArray[np.int64],
        *,
        few: bool,
    ) -> TableError:
        """The error for a signal's first unusable cell, with the remedy that suits them all."""
        column, mark = values[signal.field], self._mark(signal)
        bad = np.flatnonzero(np.isinf(column)).tolist()
        cell, usual = signal.cells[bad[0]], self._units.get(signal.field)
        number, unit = split_unit(cell)
        problem = f"{quote(cell)} {fault(number if unit == usual else cell, mark)}"
        remedy = correct_or_skip(few)
        texts = Counter(signal.cells[at].strip().casefold() for at in bad)
        words = [text for text, _ in texts.most_common() if _WORD.fullmatch(text)]
        if unit is not None and usual is not None and unit != usual:
            # Skipping would leave out just the large values, or the small.
            others = f"in {quote(usual)}" if usual else "without a unit"
            problem = f"{quote(cell)} is not a number {others}, as other values of the signal are"
            remedy = "Save the log with plain numbers, or with one unit for each signal."
        elif few and self._rows_read + signal.rows[bad[0]] == 0 and not self._shape.header:
            remedy += f" If it is a title, pass --skip-lines {lines[0]}."
        elif 0 < len(words) <= _MOST_STATES:
            remedy = _word_remedy(words, column[np.abs(column) <= MAX_MAGNITUDE])
        elif not self._rows_read:
            for choice, name in MARK_NAMES.items():
                if not any(np.isinf(convert(s.cells, choice, grouped=True)).any() for s in bare):
                    remedy = f"If the log has a decimal {name}, pass --decimal {name}."
        return self._error(signal, bad[0], lines, problem, remedy, "invalid_observation")

    def _error(
        self,
        signal: Signal,
        at: int,
        lines: NDArray[np.int64],
        problem: str,
        remedy: str,
        code: str,
    ) -> TableError:
        row = int(signal.rows[at])
        return TableError(
            problem,
            line=int(lines[row]),
            column=self._label(signal),
            remedy=remedy,
            code=code,
            field=signal.field,
            row=self._rows_read + row,
        )


def _word_remedy(words: Sequence[str], numbers: Floats) -> str:
    """What to do about a signal's words, commonest first, given the numbers that it also has."""
    missing = " ".join(option("--missing", word) for word in words)
    if len(set(numbers.tolist())) > 1:
        remedy = f"If such words mean no value, pass {missing}."
        return f"{remedy} If they are states, give each a number with --word WORD=X."
    # Beside 0 or off, a lone word is most likely the other state.
    first = int(len(words) == 1 and 1 not in numbers)
    pairs = (option("--word", f"{word}={1 if at else first}") for at, word in enumerate(words))
    return f"Give each state a number, as in {' '.join(pairs)}. The numbers are yours to choose."
