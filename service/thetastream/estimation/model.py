"""A definition made ready to run: rows in, a new state out, and everything read from a state."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thetastream.errors import InvalidRowError
from thetastream.estimation import migration, prediction, report, snapshot
from thetastream.estimation.definition import MAX_MAGNITUDE, Definition
from thetastream.estimation.kernel.entry import kernel, scratch_space
from thetastream.estimation.kernel.loop import BAD_CALL, OVERFLOW
from thetastream.estimation.kernel.regressors import SAMPLES
from thetastream.estimation.kernel.sites import LEAST_INFORMATION
from thetastream.estimation.kernel.spec import Spec
from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.readout import Readout, history_point
from thetastream.estimation.results import Estimate, History, Prediction, SwitchPoint
from thetastream.estimation.state import TALLY_FIELDS, State

__all__ = ["Model", "State", "warm_up"]

_ONE_MESSAGE = np.empty(0, dtype=np.int64)


def warm_up() -> None:
    """Compile the kernel, or load it from the cache, so that no later call has to wait."""
    kernel()


class Model:
    """Immutable and thread-safe, so sensors with the same definition can share one."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.layout = Layout(definition)
        self._spec = Spec(definition)
        self.names = self._spec.names
        self._kept_at = self._spec.places["kept"][0].start
        self._history_at = self._spec.places["history"][0].start

    def start(self) -> State:
        """The state before any observation."""
        spec = self._spec
        live = np.zeros(spec.live_size)
        live[TALLY_FIELDS.index("decay")] = 1.0
        spec.part(live, "parameters")[0] = spec.start
        if self.definition.step.rule == "newton":
            np.fill_diagonal(spec.part(live, "information"), LEAST_INFORMATION)
            spec.part(live, "information")[:, -1] = spec.start
        else:
            np.fill_diagonal(spec.part(live, "transition"), 1.0)
        return State(live, np.empty(0), np.empty(0))

    def advance(
        self, state: State, rows: Floats, ends: NDArray[np.int64] | None = None
    ) -> tuple[State, Floats]:
        """Apply rows (see `layout`), all or none. Neither `state` nor `rows` is changed.

        `ends` are the offsets at which messages end, the last being len(rows); the second result
        has a row [count, *θ] for each. `kept` and `history` are the same objects if unchanged.
        """
        spec = self._spec
        live, kept, history = state
        rows = np.ascontiguousarray(rows, np.float64)
        ends = _ONE_MESSAGE if ends is None else np.ascontiguousarray(ends, np.int64)
        if rows.shape[1] != self.layout.width or len(live) != spec.live_size:
            raise ValueError("the rows or the state belong to another definition")
        live = live.copy()
        results = np.empty((len(ends) or 1, len(self.names) + 1))
        scratch = scratch_space(spec.scratch_size)
        outcome, first, second = kernel().advance(
            spec.array, live, kept, history, rows, ends, results, scratch
        )
        if outcome:
            raise self._refusal(outcome, rows, first, second)
        if first >= 0:
            kept = scratch[self._kept_at : self._kept_at + first].copy()
        if second >= 0:
            history = scratch[self._history_at : self._history_at + second].copy()
        return State(live, kept, history), results

    def restart_lags(self, state: State) -> State:
        """The state after a gap in the samples."""
        live = state.live.copy()
        self._spec.part(live, "inputs")[:, SAMPLES] = 0.0
        return state._replace(live=live)

    def count(self, state: State) -> int:
        return int(state.live[0])

    def estimate(self, live: Floats) -> Estimate:
        with np.errstate(all="ignore"):
            return report.estimate(self._read(live))

    def history(self, state: State) -> History:
        """The recorded points, ending with the current estimate."""
        rows = state.history.reshape(-1, self._spec.shape("history")[1]).tolist()
        with np.errstate(all="ignore"):
            now = self._read(state.live).point
        rows = [*(row for row in rows if row[0] < now[0]), now]
        return History(names=self.names, points=[history_point(row) for row in rows])

    def predict(
        self,
        live: Floats,
        signals: Sequence[prediction.Signal],
        *,
        threshold: list[float] | None = None,
        dither: float = 0.0,
    ) -> Prediction:
        """Each signal is a steady number, a value for each lag, or None for its held value."""
        with np.errstate(all="ignore"):
            return prediction.predict(self._read(live), self.layout, signals, threshold, dither)

    def switch_point(
        self, live: Floats, input: str, at: Mapping[str, float], *, threshold: float | None = None
    ) -> SwitchPoint:
        """Inputs missing from `at` stand at their mean so far."""
        with np.errstate(all="ignore"):
            return prediction.switch_point(self._read(live), self.layout, input, at, threshold)

    def check(self, state: State) -> None:
        """Raise InvalidInputError unless the state is safe to use with this model."""
        snapshot.check(self._spec, state)

    def check_live(self, live: Floats) -> None:
        snapshot.check_live(self._spec, live)

    def export(self, state: State) -> dict[str, Any]:
        """The state as a JSON-ready document, exact to the last bit."""
        return snapshot.export(self._spec, state)

    def restore(self, document: object) -> State:
        """The inverse of `export`, of any release so far. Raises InvalidInputError for all else."""
        if migration.is_older(document):
            state = migration.migrate_document(self.definition, document)
            return snapshot.checked(self._spec, state)
        return snapshot.restore(self._spec, document)

    def _read(self, live: Floats) -> Readout:
        if len(live) != self._spec.live_size:
            raise ValueError("the state belongs to another definition")
        return Readout(self.definition, self._spec, np.ascontiguousarray(live, np.float64))

    def _refusal(self, outcome: int, rows: Floats, row: int, column: int) -> Exception:
        layout = self.layout
        if outcome == BAD_CALL:
            return ValueError("the message ends do not suit the rows, or the state this definition")
        if outcome == OVERFLOW:
            sizes = np.nan_to_num(np.abs(rows[row]))
            sizes[layout.s_column] = -1.0
            field = layout.field(int(sizes.argmax()))
            return InvalidRowError(row, field, "is so large that the update overflows")
        value = float(rows[row, column])
        if column == layout.s_column:
            problem = layout.level_rule
        elif math.isnan(value) and column < layout.s_column:
            problem = "is missing or not a number"
        elif not math.isfinite(value):
            problem = "must be a finite number"
        elif abs(value) > MAX_MAGNITUDE:
            problem = f"is so large that the update overflows (the limit is {MAX_MAGNITUDE:g})"
        else:
            problem = "must be increasing"
        return InvalidRowError(row, layout.field(column), problem)
