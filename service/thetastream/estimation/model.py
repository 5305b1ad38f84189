"""A definition made ready to run: rows in, a new state out, and everything read from a state."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thetastream.errors import InvalidRowError
from thetastream.estimation import migration, prediction, report, snapshot
from thetastream.estimation.compiling import warm_up
from thetastream.estimation.control.controller import Controller
from thetastream.estimation.definition import Definition
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.kernel import entry
from thetastream.estimation.kernel.loop import BAD_CALL, OVERFLOW
from thetastream.estimation.kernel.workspace import workspace
from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.readout import Readout, history_point
from thetastream.estimation.responses import step_response
from thetastream.estimation.results import (
    Estimate,
    History,
    Prediction,
    Quantity,
    StepResponse,
    SwitchPoint,
)
from thetastream.estimation.sampling import Sampling
from thetastream.estimation.state import FORMAT, State
from thetastream.estimation.switch_point import switch_point, switch_points
from thetastream.estimation.times import TIME_RULE
from thetastream.estimation.warnings import find_warnings

__all__ = ["Model", "State", "warm_up"]

ONE_MESSAGE = np.empty(0, dtype=np.int64)


class Model:
    """Immutable and thread-safe, so sensors with the same definition can share one."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.layout = Layout(definition)
        self.names = definition.names
        self.plan = entry.plan_for(definition)
        self._handle = entry.handle(self.plan)
        self.sampling = Sampling(self.layout, self.plan)
        self.controller = Controller(self, definition.control) if definition.control else None

    @property
    def largest_state(self) -> int:
        """The most numbers that a state can hold."""
        plan = self.plan
        return plan.live_size + sum(math.prod(plan.table_shape(name)) for name in plan.tables)

    def start(self) -> State:
        """The state before any observation."""
        state = snapshot.start(self.plan)
        return self.controller.advised(state) if self.controller else state

    def advance(
        self, state: State, rows: Floats, ends: NDArray[np.int64] | None = None
    ) -> tuple[State, Floats]:
        """Apply rows (see `layout`), all or none. Neither `state` nor `rows` is changed.

        `ends` are the offsets at which messages end, the last being len(rows); the second result
        has a row [count, *θ] for each. A table is the same object if it is unchanged.
        """
        rows = np.ascontiguousarray(rows, np.float64)
        ends = ONE_MESSAGE if ends is None else np.ascontiguousarray(ends, np.int64)
        if rows.shape[1] != self.layout.width or len(state.live) != self.plan.live_size:
            raise ValueError("the rows or the state belong to another definition")
        if self.sampling.is_needed:
            state, results = self.sampling.advance(state, rows, ends, self._apply, self.refusal)
        else:
            state, results = self._apply(state, rows, ends)
        return self.controller.advised(state) if self.controller and len(rows) else state, results

    def _apply(self, state: State, rows: Floats, ends: NDArray[np.int64]) -> tuple[State, Floats]:
        plan = self.plan
        results, work = np.empty((len(ends) or 1, len(self.names) + 1)), workspace(plan.size)
        plan.load(work, state)
        outcome, changed, column = entry.advancer(plan.root)(
            self._handle, work, rows, ends, results
        )
        if outcome:
            raise self.refusal(outcome, rows, changed, column)
        state = plan.state_in(work, state, changed)
        return self.controller.follow(state, rows) if self.controller else state, results

    def count(self, state: State) -> int:
        return int(state.live[0])

    def estimate(self, live: Floats) -> Estimate:
        with np.errstate(all="ignore"):
            return report.estimate(self.read(live))

    def history(self, state: State) -> History:
        """The recorded points, ending with the current estimate."""
        rows = state.history.reshape(-1, self.plan.table_shape("history")[1]).tolist()
        with np.errstate(all="ignore"):
            now = self.read(state.live).point
        rows = [*(row for row in rows if row[0] < now[0]), now]
        return History(
            names=self.names, points=[history_point(row, self.definition) for row in rows]
        )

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
            return prediction.predict(self.read(live), self.layout, signals, threshold, dither)

    def switch_point(
        self, live: Floats, input: str, at: Mapping[str, float], *, threshold: float | None = None
    ) -> SwitchPoint:
        """Inputs missing from `at` stand at their mean so far."""
        with np.errstate(all="ignore"):
            return switch_point(self.read(live), self.layout, input, at, threshold)

    def switch_points(self, live: Floats) -> dict[str, Quantity]:
        """For each named input that has a clear one, with the others at their means."""
        with np.errstate(all="ignore"):
            return switch_points(self.read(live))

    def step_response(self, live: Floats, input: str | None = None) -> StepResponse:
        with np.errstate(all="ignore"):
            readout = self.read(live)
            found = step_response(readout, input)
            found.warnings = find_warnings(readout)
        return found

    def check(self, state: State) -> None:
        """Raise InvalidInputError unless the state is safe to use with this model."""
        snapshot.check(self.plan, state)

    def check_live(self, live: Floats) -> None:
        snapshot.check_live(self.plan, live)

    def export(self, state: State) -> dict[str, Any]:
        """The state as a JSON-ready document, exact to the last bit."""
        return snapshot.export(self.plan, state)

    def restore(self, document: object) -> State:
        """The inverse of `export`, of any release so far. Raises InvalidInputError for all else."""
        if migration.is_older(document):
            named = migration.migrate_document(self.definition, document)
            return snapshot.checked(self.plan, snapshot.assemble(self.plan, named))
        return snapshot.restore(self.plan, document)

    def load(self, number: int, arrays: Mapping[str, Floats]) -> State:
        """The state whose arrays were stored in format `number`. The caller checks it."""
        if number == FORMAT:
            return State(**arrays)
        return snapshot.assemble(self.plan, migration.migrate(self.definition, number, arrays))

    def read(self, live: Floats) -> Readout:
        if len(live) != self.plan.live_size:
            raise ValueError("the state belongs to another definition")
        return Readout(self.definition, self.plan, live)

    def refusal(self, outcome: int, rows: Floats, row: int, column: int) -> Exception:
        layout = self.layout
        if outcome == BAD_CALL:
            return ValueError("the message ends do not suit the rows")
        if outcome == OVERFLOW:
            sizes = np.nan_to_num(np.abs(rows[row, : layout.time_column]))
            sizes[layout.s_column] = -1.0
            field = layout.field(int(sizes.argmax()))
            return InvalidRowError(row, field, "is so large that the update overflows")
        value = float(rows[row, column])
        if column == layout.s_column:
            problem = layout.level_rule
        elif column == layout.time_column:
            problem = TIME_RULE
        elif math.isnan(value) and column < layout.s_column:
            problem = "is missing or not a number"
        elif not math.isfinite(value):
            problem = "must be a finite number"
        elif abs(value) > MAX_MAGNITUDE:
            problem = f"is so large that the update overflows (the limit is {MAX_MAGNITUDE:g})"
        else:
            problem = "must be increasing"
        return InvalidRowError(row, layout.field(column), problem)
