"""Values by field to rows for the estimator: samples, gaps, and refreshes of held inputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.layout import GAP, INPUTS_ONLY, Floats, Layout
from thetastream.formats.tables.names import row_fields
from thetastream.formats.tables.outliers import stray_value
from thetastream.formats.tables.reading import Reading, Report, TableError

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a log. Each is a `Layout` row, then its output, stamp and line."""

    table: Floats

    @classmethod
    def of(cls, rows: Floats, outputs: Floats, stamps: Floats, lines: NDArray[np.int64]) -> Self:
        return cls(np.column_stack([rows, outputs, stamps, lines]))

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

    @property
    def content(self) -> bytes:
        """The values and times, without what depends on how the file was laid out."""
        return self.table[:, :-1].astype("<f8").tobytes()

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
        self._doubted: set[str] = set()

    def build(self, readings: Readings) -> Block:
        layout = self._layout
        rows = layout.blank(len(readings.lines))
        for at, field in enumerate(self._fields):
            if field in readings.values:
                rows[:, at] = readings.values[field]
        outputs = readings.values.get(layout.output, np.full(len(rows), np.nan))
        rows[:, layout.s_column] = layout.levels_of(outputs)
        broken = readings.broken | self._invalid(rows, outputs, readings)
        if not self._reading.message:
            self._look_for_strays(readings, ~broken)
        refresh, idle = self._without_output(rows, readings.silent & ~broken)
        gap = broken | self._incomplete(rows, broken | refresh | idle, readings.lines)

        no_sample = gap | refresh
        rows[broken, : layout.s_column] = np.nan
        rows[no_sample, layout.dither_column :] = [0.0, *layout.thresholds]
        rows[no_sample, layout.s_column] = np.where(gap, GAP, INPUTS_ONLY)[no_sample]
        block = Block.of(rows, outputs, readings.stamps, readings.lines)
        self._report.gaps += int(gap.sum())
        self._report.refreshes += int(refresh.sum())
        self._report.rows += int((~idle).sum())
        return Block(block.table[~idle]) if idle.any() else block

    def _look_for_strays(self, readings: Readings, used: Mask) -> None:
        for field, column in readings.values.items():
            if field not in self._doubted and (value := stray_value(column[used])) is not None:
                self._doubted.add(field)
                line = readings.lines[(column == value).argmax()]
                self._report.warnings.append(
                    f"line {line}, {self._label(field)}: {value:.15g} is far from the other values "
                    f"and can distort θ; if it is no measurement, pass --missing {value:.15g}"
                )

    def _without_output(self, rows: Floats, silent: Mask) -> tuple[Mask, Mask]:
        """Rows that only refresh held inputs, and rows that concern other signals altogether."""
        absent = np.isnan(rows[:, : self._layout.s_column])
        nothing = absent.all(axis=1)
        refresh = silent & absent[:, ~self._held].all(axis=1) & ~nothing
        # With every input held, signals come at their own times, so an empty row is no loss.
        return refresh, silent & nothing & bool(self._held.size and self._held.all())

    def _incomplete(self, rows: Floats, settled: Mask, lines: NDArray[np.int64]) -> Mask:
        """Rows that lack a value, each reported under the first field that it lacks."""
        lacking = np.isnan(rows)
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
            remedy = "With --output, --cut VALUE turns an analogue signal into a bit."
            self._refuse(layout.output, problem, remedy, no_level, readings)
        steps = np.diff(rows[:, layout.threshold_column :], axis=1)
        unordered: Mask = (steps <= 0).any(axis=1) & ~readings.broken & ~no_level
        if unordered.any():
            remedy = "Correct them, or pass --skip-bad-rows to skip such rows."
            problem = "the thresholds must be increasing"
            self._refuse(self._fields[-1], problem, remedy, unordered, readings)
        invalid: Mask = no_level | unordered
        return invalid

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
