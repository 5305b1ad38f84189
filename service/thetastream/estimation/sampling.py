"""Runs the sampler ahead of the kernel's loop, and reads from a state what it has left out."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from thetastream.errors import InvalidRowError
from thetastream.estimation.kernel import entry
from thetastream.estimation.kernel.linear import Linear
from thetastream.estimation.kernel.loop import BAD_VALUE
from thetastream.estimation.kernel.plan import Plan
from thetastream.estimation.kernel.sampler import SPARE_ROWS, Sampler, is_needed
from thetastream.estimation.kernel.workspace import workspace
from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.state import State

Ends = NDArray[np.int64]
Apply = Callable[[State, Floats, Ends], tuple[State, Floats]]

#: The sampler's counters, each named as a reason in sensors/left_out.py, and what each counts.
LEFT_OUT = {
    "late": "an observation came after its sample had been made",
    "wrong_time": "an observation was dated far ahead of those around it",
    "same_time": "the output had two values at one time",
    "out_of_range": "an input was outside its range",
    "outside_when": "a signal was outside its limits in `when`",
    "no_reading": "a signal had no value: not yet reported, unavailable or expired",
}
#: Samples go to the loop this many at a time, so that memory is bounded.
_AT_ONCE = 65_536


class Sampling:
    def __init__(self, layout: Layout, plan: Plan) -> None:
        self._layout, self._plan, self._handle = layout, plan, entry.handle(plan)
        definition = layout.definition
        self.is_needed = is_needed(definition)
        self._leaves_out = self.is_needed or any(layout.held)
        self._period, self._max_gap = definition.period, definition.longest_silence
        self._most_in_a_row = int(self._max_gap / self._period) + 1 if self._period else 0
        counters = [*((Sampler, name) for name in LEFT_OUT), (Linear, "no_reading")]
        self._counters = np.array([plan.span(*counter).start for counter in counters])

    def advance(
        self,
        state: State,
        rows: Floats,
        ends: Ends,
        apply: Apply,
        refusal: Callable[[int, Floats, int, int], Exception],
    ) -> tuple[State, Floats]:
        """As `Model.advance`. `apply` takes samples; `refusal` names a bad row and column."""
        ends = ends if len(ends) else np.array([len(rows)])
        if ends[-1] != len(rows):
            raise ValueError("the message ends do not suit the rows")
        results: list[Floats] = []
        done = answered = 0
        room = min(len(rows), _AT_ONCE) + 4 * SPARE_ROWS
        while True:
            samples, sources = np.empty((room, self._layout.width)), np.empty(room, np.int64)
            work = workspace(self._plan.size)
            work[: len(state.live)] = state.live
            done, made, column = entry.sampler()(self._handle, work, rows, done, samples, sources)
            if column >= 0:
                raise refusal(BAD_VALUE, rows, done, column)
            state = state._replace(live=work[: len(state.live)].copy())
            ended = ends[answered : ends.searchsorted(done, "right")]
            cuts = np.append(sources[:made].searchsorted(ended), made)
            try:
                state, marks = apply(state, samples[:made], cuts)
            except InvalidRowError as error:
                row = int(sources[error.row]) if made else 0
                raise InvalidRowError(row, error.field, error.problem) from None
            results.append(marks[:-1])
            if done == len(rows):
                return state, np.concatenate(results)
            answered, room = answered + len(ended), max(_AT_ONCE, self._most_in_a_row + SPARE_ROWS)

    def samples_in(self, live: Floats, times: Floats) -> float:
        """About how many samples observations with these times can make."""
        if self._period is None:
            return 0.0
        sampler = self._plan.view(Sampler, live)
        start = sampler.ahead[self._layout.time_column] if sampler.is_ahead else sampler.clock
        if len(times) == 1:
            step = float(times[0] - start)
            return step / self._period if 0 < step <= self._max_gap else 0.0
        steps = np.diff(times[~np.isnan(times)], prepend=start)
        return float(steps[(steps > 0) & (steps <= self._max_gap)].sum() / self._period)

    def left_out(self, live: Floats, earlier: Floats | None = None) -> Iterator[tuple[str, int]]:
        """Each key of `LEFT_OUT` that has counted since an earlier state, or since the start."""
        if not self._leaves_out:
            return
        counts = live[self._counters] - (0 if earlier is None else earlier[self._counters])
        *counts, unread = counts.tolist()
        for reason, count in zip(LEFT_OUT, counts, strict=True):
            if count := count + unread * (reason == "no_reading"):
                yield reason, int(count)
