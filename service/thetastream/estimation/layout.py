"""The one shape in which observations reach the kernel, whatever carried them.

A batch is a C-contiguous float64 array with one row per observation:

    signal 0 … signal m−1 | s | dither | threshold 0 … threshold q−1

The signals are φ itself, or the named inputs in the order of the definition. A signal is NaN where
it is absent, which an ordinary sample allows only for an input with `hold`.
"""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.definition import Definition

Floats = NDArray[np.float64]

#: In place of s: the row only refreshes held inputs. It is no sample, and lags do not move.
INPUTS_ONLY = -1.0
#: In place of s: a sample is missing here. Held inputs are refreshed; the lag window restarts.
GAP = -2.0


class Layout:
    """Where each field of one sensor's observations stands in a row."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.ready_made = definition.dimension is not None
        self.signals = (
            definition.names if self.ready_made else [signal.name for signal in definition.inputs]
        )
        self.held = (
            [False] * len(self.signals)
            if self.ready_made
            else [signal.hold for signal in definition.inputs]
        )
        self.output = definition.output.name
        self.invert = definition.output.invert
        self.cuts = definition.cuts
        self.thresholds = definition.thresholds
        self.levels = len(self.thresholds)
        self.s_column = len(self.signals)
        self.dither_column = self.s_column + 1
        self.threshold_column = self.s_column + 2
        self.width = self.threshold_column + self.levels

    def blank(self, count: int) -> Floats:
        """Gap rows with no signals, no dither and the definition's thresholds."""
        return np.array([[*[np.nan] * self.s_column, GAP, 0.0, *self.thresholds]]).repeat(count, 0)

    def field(self, column: int) -> str:
        """The name that a sender knows a column by."""
        return [*self.signals, self.output, "dither", *["threshold"] * self.levels][column]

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
            valid = (values >= 0) & (values <= self.levels) & (values == np.floor(values))
        return np.where(valid, self.levels - values if self.invert else values, np.nan)

    @property
    def level_rule(self) -> str:
        """What the output must be, to finish an error message."""
        allowed = "0 or 1" if self.levels == 1 else f"a whole number from 0 to {self.levels}"
        hint = "" if self.output == "s" else " (for an analogue signal, set output.cut)"
        return f"must be {allowed}{hint}"
