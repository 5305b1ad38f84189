"""Follows a sensor's samples, and advises from its state alone."""

import math
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.control.bounds import bounded
from thetastream.estimation.control.modes import describe
from thetastream.estimation.control.regulator import Regulator
from thetastream.estimation.control.settings import Control
from thetastream.estimation.kernel import entry
from thetastream.estimation.kernel.control.loop import MODES, Advice
from thetastream.estimation.kernel.control.samples import CAPACITY, INPUTS, LEVEL, SIDE, Samples
from thetastream.estimation.kernel.control.tuning import Tuner
from thetastream.estimation.kernel.sampler import NEVER, Sampler
from thetastream.estimation.kernel.workspace import workspace
from thetastream.estimation.layout import INPUTS_ONLY, Floats
from thetastream.estimation.results import Mode, NextInput
from thetastream.estimation.state import TABLES, State

if TYPE_CHECKING:
    from thetastream.estimation.model import Model

#: The sections of a snapshot that only a sensor with `control` has.
SECTIONS = (Advice.label, Tuner.label, Samples.label, f"{Samples.label}_state")

#: A trial is chosen by so many of the latest. More would cost time, and hardly move it.
_TRIALS = 64
#: The switch point lies outside the limits once that is this probable.
_SURELY_BEYOND = 0.95
#: An interval from fewer trials can be narrow by luck, so `done` waits for this many.
_FEWEST_TRIALS = 20
#: After this many samples in a row without a bit, the loop is open.
_PAUSE = 8
#: A controller that starts from a record goes through at most this many samples.
_REPLAYED = 2 * CAPACITY
_ALL_ROWS = np.empty(0, np.int64)


class Controller:
    def __init__(self, model: "Model", control: Control) -> None:
        self._model, self._plan, self._control = model, model.plan, control
        self._handle = entry.handle(model.plan)
        self._column = model.layout.signals.index(control.input)
        signal = model.definition.named_inputs[self._column]
        self._is_trial = control.goal == "learn" and not signal.dynamics and signal.lags == [0]

    def next_input(self, live: Floats) -> NextInput:
        """The advice that `advised` left in a state."""
        name, advice = self._control.input, self._plan.view(Advice, live)
        mode = MODES[advice.mode]
        message = describe(mode, name, self._model.layout.output)
        return NextInput(input=name, value=float(advice.value), mode=mode, message=message)

    def follow(self, state: State, samples: Floats) -> State:
        """Take in samples that the estimator has accepted."""
        if not len(samples):
            return state
        plan, work = self._plan, self._loaded(state)
        entry.follower()(self._handle, work, samples)
        recent = plan.view(Samples, work)
        recent.used = min(recent.end, CAPACITY)
        return plan.state_in(work, state, 1 << TABLES.index(Samples.label))

    def replayed(self, state: State, rows: Floats) -> State:
        """As `follow`, for observations as they were sent. The estimator learns nothing."""
        model = self._model
        if not model.sampling.is_needed:
            return self.follow(state, rows)

        def follow(state: State, samples: Floats, ends: NDArray[np.int64]) -> tuple[State, Floats]:
            return self.follow(state, samples), np.empty((len(ends), 0))

        return model.sampling.advance(state, rows, _ALL_ROWS, follow, model.refusal)[0]

    def from_record(self, rows: Floats) -> State:
        """A new state, in which only the controller has seen these observations, or the latest."""
        layout, rows = self._model.layout, rows[-_REPLAYED:]
        if period := self._model.definition.period:
            times = rows[:, layout.time_column]
            latest = times[~np.isnan(times)][-1:].sum()
            rows = rows[~(abs(times - latest) > _REPLAYED * period)]
        return self.replayed(self._model.start(), np.ascontiguousarray(rows))

    def advised(self, state: State) -> State:
        """The state, with the advice that follows from the rest of it."""
        current = self._with_open_sample(state)
        samples = self._plan.view(Samples, current.live)
        applied = float(samples.last[self._column]) if samples.seen[self._column] else None
        value, mode = self._choose(current, samples)
        if mode == "stuck" and not samples.switches:
            mode = "out_of_limits"
        if mode == "learning" and self._is_done(state.live):
            mode = "done"
        live = state.live.copy()
        advice = self._plan.view(Advice, live)
        advice.value, advice.mode = bounded(self._control, value, applied), MODES.index(mode)
        return state._replace(live=live)

    def _choose(self, state: State, samples: Samples) -> tuple[float, Mode]:
        """NaN leaves the input where it is, or starts it in the middle."""
        if not samples.end:
            return math.nan, "learning" if self._is_trial else "searching"
        if samples.unknown >= _PAUSE:
            return float(samples.at_switch[LEVEL]), "paused"
        if self._is_trial:
            return self._trial(state, samples)
        work, forecaster = self._loaded(state), entry.forecaster()
        forecaster(self._handle, work, 0)  # which unpacks the filter
        return Regulator(
            self._control,
            self._target,
            self._plan.view(Tuner, work),
            lambda steps: forecaster(self._handle, work, steps),
        ).advise()

    def _trial(self, state: State, samples: Samples) -> tuple[float, Mode]:
        # Imported here, since scipy would slow the start of every command.
        from thetastream.estimation.control.trials import best_trial

        (low, high), end = self._control.limits, samples.end
        table = state.recent.reshape(min(end, CAPACITY), -1)
        rows = table[np.arange(max(end - _TRIALS, 0), end) % CAPACITY]
        sides = rows[:, SIDE]
        inputs = rows[:, INPUTS + self._column] + self._load_effects(state, rows, samples.last)
        before = np.append(0.0, sides[:-1])
        span, applied = high - low, float(samples.last[self._column])
        has_deadband = self._model.definition.output.hysteresis is not None
        trial = best_trial(
            (inputs[sides != 0] - low) / span,
            sides[sides != 0],
            before[sides != 0],
            float(sides[-1]) if has_deadband else 0.0,
            lambda share: (bounded(self._control, low + share * span, applied) - low) / span,
        )
        mode: Mode = "out_of_limits" if trial.beyond > _SURELY_BEYOND else "learning"
        return low + trial.value * span, mode

    def _load_effects(self, state: State, rows: Floats, now: Floats) -> Floats | float:
        """How far the other inputs of each trial, set against their latest, moved the switch."""
        if len(now) == 1:
            return 0.0
        with np.errstate(all="ignore"):
            readout = self._model.read(state.live)
        gains = np.array([sum(readout.theta[at]) for at in readout.columns])
        own, error = gains[self._column], readout.errors[readout.columns[self._column].start]
        if error is None or abs(own) <= error:
            return 0.0
        gains *= self._plan.view(Tuner, state.live).is_cause
        gains[self._column] = 0.0
        return np.asarray(((rows[:, INPUTS:] - now) * gains).sum(axis=1) / own)

    def _is_done(self, live: Floats) -> bool:
        tolerance = self._control.tolerance
        if tolerance is None or live[0] < _FEWEST_TRIALS:
            return False
        point = self._model.switch_point(live, self._control.input, {})
        intervals = [point.ci95]
        if self._model.definition.output.hysteresis is not None:
            intervals = [edge.ci95 if edge else None for edge in (point.to_one, point.to_zero)]
        is_narrow = all(ends and ends[1] - ends[0] <= 2 * tolerance for ends in intervals)
        return is_narrow and point.doubt is None

    def _with_open_sample(self, state: State) -> State:
        """With a period, a sample is made once the next begins. Advice cannot wait for that."""
        layout, sampler = self._model.layout, self._plan.view(Sampler, state.live)
        if not layout.clocked or sampler.clock == NEVER:
            return state
        due = sampler.origin + sampler.tick * sampler.period
        row = layout.blank(1)
        row[0, layout.s_column] = INPUTS_ONLY
        row[0, layout.time_column] = sampler.period + (
            sampler.ahead[layout.time_column] if sampler.is_ahead else due
        )
        return self.replayed(state, row)

    @cached_property
    def _target(self) -> float:
        """In standard deviations of a Gaussian noise that would give the same share of ones."""
        definition, control = self._model.definition, self._control
        if control.goal == "learn" or not control.target or definition.noise.scale == "estimate":
            return 0.0
        below, _ = entry.distribution_at(definition, control.target / definition.noise.scale)
        return NormalDist().inv_cdf(below)

    def _loaded(self, state: State) -> Floats:
        work = workspace(self._plan.size)
        self._plan.load(work, state)
        return work
