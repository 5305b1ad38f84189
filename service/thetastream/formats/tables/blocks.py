"""Values by field to rows for the estimator: samples, gaps, and refreshes of held inputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.layout import GAP, INPUTS_ONLY, NO_READING, Floats, Layout
from thetastream.estimation.times import EARLIEST, LATEST
from thetastream.formats.tables.names import row_fields
from thetastream.formats.tables.outliers import stray_value
from thetastream.formats.tables.reading import (
    Reading,
    Report,
    TableError,
    are_few,
    correct_or_skip,
    option,
)

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a log. Each is a `Layout` row, then its output, stamp and line."""

    table: Floats

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: slice) -> "Block":
        return Block(self.table[rows])

    @property
    def rows(self) -> Floats:
        return self.table[:, :-3].copy()

    @property
    def outputs(self) -> Floats:
        """The output as it was logged, before any cut."""
        return self.table[:, -3]

    def content(self, layout: Layout) -> bytes:
        """The values and stamps, without what depends on how the file was laid out or read."""
        table = np.delete(self.table[:, :-1], range(layout.time_column, layout.condition_column), 1)
        return np.where(table == NO_READING, np.nan, table).astype("<f8").tobytes()

    def line(self, row: int) -> int:
        return int(self.table[row, -1])


@dataclass
class Readings:
    """What consecutive rows of a table hold."""

    #: NaN where a value is missing. A field that the table lacks is left out.
    values: Mapping[str, Floats]
    lines: NDArray[np.int64]
    #: A number that depends on each row's time, to tell apart logs with the same values.
    stamps: Floats
    times: Floats
    #: The output was left empty, as opposed to marked as missing.
    silent: Mask
    #: The row was skipped, and is already reported.
    broken: Mask


class BlockBuilder:
    def __init__(
        self, layout: Layout, label: Callable[[str], str], reading: Reading, report: Report
    ) -> None:
        self._layout = layout
        self._fields = row_fields(layout)
        self._held = np.array(layout.held, np.bool_)
        self._label = label
        self._reading = reading
        self._report = report
        # A range says already which values are no measurements.
        self._doubted = {signal.name for signal in layout.definition.inputs if signal.range}
        self._filled: set[str] = set()

    def build(self, readings: Readings) -> Block:
        layout = self._layout
        rows = layout.blank(len(readings.lines))
        for at, field in enumerate(self._fields):
            if field in readings.values:
                rows[:, at] = readings.values[field]
        for name in layout.conditions:
            rows[:, layout.columns[name]] = readings.values.get(name, np.nan)
        is_time = (readings.times > EARLIEST) & (readings.times < LATEST)
        rows[:, layout.time_column] = np.where(is_time, readings.times, np.nan)
        outputs = readings.values.get(layout.output, np.full(len(rows), np.nan))
        # With a period, a signal is missing from most rows, and only a word says that it is lost.
        silent = np.isnan(outputs) if layout.clocked else readings.silent
        outputs = np.where(outputs == NO_READING, np.nan, outputs)
        layout.set_outputs(rows, outputs)
        broken = readings.broken | self._invalid(rows, outputs, readings)
        if not self._reading.message:
            self._look_for_strays(readings, ~broken)
        refresh, idle = self._without_output(rows, silent & ~broken)
        # The rows of a message that has no times take that of its arrival.
        if layout.clocked and not (self._reading.message and np.isnan(readings.times).all()):
            broken |= self._untimed(rows, ~broken & ~idle, readings.lines)
            refresh &= ~broken
        gap = broken | self._incomplete(rows, broken | refresh | idle, readings.lines)

        no_sample = gap | refresh
        rows[broken, : layout.s_column] = np.nan
        rows[broken, layout.time_column :] = np.nan
        rows[no_sample, layout.dither_column : layout.time_column] = [0.0, *layout.thresholds]
        rows[no_sample, layout.s_column] = np.where(gap, GAP, INPUTS_ONLY)[no_sample]
        table = np.column_stack([rows, outputs, readings.stamps, readings.lines])
        self._filled |= {f for f, column in readings.values.items() if not np.isnan(column).all()}
        self._report.empty = [self._label(f) for f in readings.values if f not in self._filled]
        self._report.incomplete += int((gap & ~broken).sum())
        self._report.gaps += int(gap.sum())
        self._report.refreshes += int(refresh.sum())
        self._report.rows += int((~idle).sum())
        return Block(table[~idle] if idle.any() else table)

    def _look_for_strays(self, readings: Readings, used: Mask) -> None:
        for field, column in readings.values.items():
            usable = column[used & (column != NO_READING)]
            if field not in self._doubted and (value := stray_value(usable)) is not None:
                self._doubted.add(field)
                line = readings.lines[(column == value).argmax()]
                self._report.warnings.append(
                    f"line {line}, {self._label(field)}: {value:.15g} is far from the other values "
                    f"and can distort θ; if it is no measurement, pass --missing {value:.15g}"
                )

    def _without_output(self, rows: Floats, silent: Mask) -> tuple[Mask, Mask]:
        """Rows that only refresh held inputs, and rows that concern other signals altogether."""
        absent = np.isnan(rows[:, : self._layout.s_column])
        nothing = absent.all(axis=1) & np.isnan(rows[:, self._layout.condition_column :]).all(
            axis=1
        )
        refresh = silent & absent[:, ~self._held].all(axis=1) & ~nothing
        # With every input held, signals come at their own times, so an empty row is no loss.
        return refresh, silent & nothing & bool(self._held.size and self._held.all())

    def _untimed(self, rows: Floats, used: Mask, lines: NDArray[np.int64]) -> Mask:
        untimed: Mask = used & np.isnan(rows[:, self._layout.time_column])
        if untimed.any() and not are_few(untimed.sum(), self._report.rows + len(rows)):
            raise TableError(
                "a period needs the time of each row, but there is none that can be read",
                line=int(lines[untimed][0]),
                remedy="Give the log a column named time, with seconds or ISO 8601 dates.",
                field="time",
            )
        if untimed.any():
            self._report.skip("no time", int(lines[untimed][0]), int(untimed.sum()))
        return untimed

    def _incomplete(self, rows: Floats, settled: Mask, lines: NDArray[np.int64]) -> Mask:
        """Rows that lack a value, each reported under the first field that it lacks."""
        lacking = np.isnan(rows[:, : self._layout.time_column])
        lacking[:, : self._layout.s_column] &= ~self._held
        incomplete: Mask = lacking.any(axis=1) & ~settled
        first = lacking[incomplete].argmax(axis=1)
        for at, start, count in zip(
            *np.unique(first, return_index=True, return_counts=True), strict=True
        ):
            reason = f"no value in {self._label(self._fields[at])}"
            self._report.skip(reason, int(lines[incomplete][start]), int(count))
        return incomplete

    def _invalid(self, rows: Floats, outputs: Floats, readings: Readings) -> Mask:
        layout = self._layout
        no_level = np.isnan(rows[:, layout.s_column]) & ~np.isnan(outputs) & ~readings.broken
        if no_level.any():
            problem = f"{outputs[no_level][0]:.15g} {layout.level_rule}"
            remedy = self._level_remedy(outputs[~np.isnan(outputs)], outputs[no_level])
            self._refuse(layout.output, problem, remedy, no_level, readings)
        steps = np.diff(rows[:, layout.threshold_columns], axis=1)
        unordered: Mask = (steps <= 0).any(axis=1) & ~readings.broken & ~no_level
        if unordered.any():
            remedy = correct_or_skip(are_few(unordered.sum(), self._report.rows + len(rows)))
            problem = "the thresholds must be increasing"
            self._refuse(self._fields[-1], problem, remedy, unordered, readings)
        invalid: Mask = no_level | unordered
        return invalid

    def _level_remedy(self, outputs: Floats, wrong: Floats) -> str:
        if np.ptp(wrong) == 0 and len(np.unique(outputs)) > self._layout.levels + 1:
            return f"If it means no value, pass {option('--missing', f'{wrong[0]:.15g}')}."
        shares = np.linspace(0, 1, self._layout.levels + 2)[1:-1]
        cuts = np.quantile(np.unique(outputs), shares)
        example = option("--cut", ",".join(f"{cut:.6g}" for cut in cuts))
        return f"Give the value at which the signal switches, as in {example}."

    def _refuse(self, field: str, problem: str, remedy: str, bad: Mask, readings: Readings) -> None:
        at = int(bad.argmax())
        line = int(readings.lines[at])
        if not self._reading.skip_bad_rows:
            raise TableError(
                problem,
                line=line,
                column=self._label(field),
                remedy=remedy,
                code="invalid_observation",
                field=field,
                row=self._report.rows + at,
            )
        self._report.skip(f"out of range in {self._label(field)}", line, int(bad.sum()))
