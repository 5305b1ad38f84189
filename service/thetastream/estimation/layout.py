"""The one shape in which observations reach the kernel, whatever carried them.

A batch is a C-contiguous float64 array with one row per observation:

    signal 0 … signal m−1 | s | dither | threshold 0 … threshold q−1 | time | value | conditions

The signals are φ itself, or the named inputs in the order of the definition. A signal is NaN where
it is absent, which an ordinary sample allows only if it is `held`. The time is the observation's
own, in seconds, or NaN. Only a sensor with a cut has `value`, the output before the cut, so that a
recorded row can be cut again. The conditions are those signals of `when` that are no inputs.
"""

from bisect import bisect_left
from copy import copy

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.definition import Definition
from thetastream.estimation.sections import Condition, Input, Output
from thetastream.estimation.vocabulary import word_key

Floats = NDArray[np.float64]

#: In place of s: the row only refreshes held inputs. It is no sample, and lags do not move.
INPUTS_ONLY = -1.0
#: In place of s: a sample is missing here. Held inputs are refreshed; the lag window restarts.
GAP = -2.0
#: In place of s, from the sampler: the inputs move through the lags, but nothing is learnt.
UNCOUNTED = -3.0
#: In place of a signal: it has no value from here on. No sender may give so large a number.
NO_READING = -1.25e300


class Layout:
    """Where each field of one sensor's observations stands in a row."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.ready_made = definition.dimension is not None
        #: Whether samples are formed on a clock, from signals that each come at their own times.
        self.clocked = definition.period is not None
        self.signals = (
            definition.names if self.ready_made else [signal.name for signal in definition.inputs]
        )
        #: For each signal, whether an observation may lack it.
        self.held = (
            [False] * len(self.signals)
            if self.ready_made
            else [signal.hold or self.clocked for signal in definition.inputs]
        )
        self.conditions = [c.name for c in definition.when if c.name not in self.signals]
        self.output = definition.output.name
        self.invert = definition.output.invert
        self.cuts = definition.cuts
        self.thresholds = definition.thresholds
        self.levels = len(self.thresholds)
        self.s_column = len(self.signals)
        self.dither_column = self.s_column + 1
        self.threshold_column = self.s_column + 2
        self.time_column = self.threshold_column + self.levels
        self.threshold_columns = slice(self.threshold_column, self.time_column)
        self.value_column = self.time_column + 1
        self.condition_column = self.value_column + bool(self.cuts)
        self.width = self.condition_column + len(self.conditions)
        #: The column of each input and condition.
        self.columns = {name: j for j, name in enumerate(self.signals)} | {
            name: j for j, name in enumerate(self.conditions, self.condition_column)
        }
        #: The signals that an observation without an output may refresh.
        self.refreshed = [n for n, held in zip(self.signals, self.held, strict=True) if held]
        self.refreshed += self.conditions
        named: list[Input | Output | Condition] = [
            *definition.inputs,
            definition.output,
            *definition.when,
        ]
        self.words = {
            signal.name: {word_key(word): value for word, value in signal.words.items()}
            for signal in named
            if signal.words
        }
        #: The fields of a row of binary, in order.
        self.binary = [*self.signals, *self.conditions, self.output]
        absent = [np.nan] * (self.width - self.time_column)
        blank = np.array([*[np.nan] * self.s_column, GAP, 0.0, *self.thresholds, *absent])
        # Python repeats bytes in half the time that numpy repeats a row.
        self._blank = bytearray(blank.tobytes())

    def with_binary_of(self, other: "Layout") -> "Layout":
        """This layout, for senders that still pack their rows by another."""
        layout = copy(self)
        layout.binary = other.binary
        return layout

    def blank(self, count: int) -> Floats:
        """Gap rows with no signals, no dither, no time and the definition's thresholds."""
        return np.ndarray((count, self.width), buffer=self._blank * count)

    def field(self, column: int) -> str:
        """The name that a sender knows a column by."""
        extras = ["time", *[self.output] * bool(self.cuts), *self.conditions]
        return [*self.signals, self.output, "dither", *["threshold"] * self.levels, *extras][column]

    def level(self, value: float) -> float | None:
        """s for one finite value of the output, or None if the value is not a level."""
        if self.cuts:
            value = self.levels - bisect_left(self.cuts, value)
        elif not (0 <= value <= self.levels and value % 1 == 0):
            return None
        return self.levels - value if self.invert else value

    def levels_of(self, values: Floats) -> Floats:
        """`level` for a column, with NaN for each value that is not finite or not a level."""
        if self.cuts:
            valid = np.isfinite(values)
            values = self.levels - np.searchsorted(self.cuts, values).astype(np.float64)
        else:
            valid = np.floor(values, dtype=np.float64).clip(0, self.levels) == values
        return np.where(valid, self.levels - values if self.invert else values, np.nan)

    def set_outputs(self, rows: Floats, values: Floats) -> Floats:
        """Write the output as it was sent. Returns s, which is NaN where `levels_of` says so."""
        if self.cuts:
            rows[:, self.value_column] = values
        rows[:, self.s_column] = levels = self.levels_of(values)
        return levels

    def outputs_of(self, rows: Floats) -> Floats:
        """The output as it was sent, and NaN in each row that is no sample."""
        s = rows[:, self.s_column]
        sent = rows[:, self.value_column] if self.cuts else self.levels - s if self.invert else s
        return np.where(s >= 0, sent, np.nan)

    def mark_gaps(self, rows: Floats) -> None:
        """Make a gap of each sample that has no reading of a signal which it cannot do without."""
        needed = [j for j, held in enumerate(self.held) if not held]
        rows[(rows[:, needed] == NO_READING).any(axis=1), self.s_column] = GAP

    def stamped(self, rows: Floats, arrived: float | Floats) -> Floats:
        """The rows, with the time of arrival in each observation that needs a time and has none."""
        if not (self.clocked and np.isnan(rows[:, self.time_column]).any()):
            return rows
        rows = rows.copy()
        times = rows[:, self.time_column]
        np.copyto(times, arrived, where=np.isnan(times) & (rows[:, self.s_column] != GAP))
        return rows

    @property
    def level_rule(self) -> str:
        """What the output must be, to finish an error message."""
        allowed = "0 or 1" if self.levels == 1 else f"a whole number from 0 to {self.levels}"
        hint = "" if self.output == "s" else " (for an analogue signal, set output.cut)"
        return f"must be {allowed}{hint}"
