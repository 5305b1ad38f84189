"""P(s = 1) for each of a run of observations, by one estimate.

The kernel builds φ and filters the inputs while it learns. This does the same for a θ that stands
still, column by column. It takes the noise as unknown, even if that is correlated.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.kernel import entry
from thetastream.estimation.kernel.dynamic.parameters import DELAY, INERTIA, LAG, SLOTS
from thetastream.estimation.kernel.noise import Law
from thetastream.estimation.kernel.plan import Plan
from thetastream.estimation.layout import GAP, INPUTS_ONLY, NO_READING, Floats, Layout
from thetastream.estimation.margins import Margins
from thetastream.estimation.model import Model, State
from thetastream.estimation.readout import Readout
from thetastream.estimation.response_shape import interpolated_delay
from thetastream.estimation.responses import flip_rate, with_flips

Indices = NDArray[np.int64]

#: A response forgets its unknown start in this many mean lags: to 5%.
_FORGOTTEN = 3
#: Seconds, above the rounding error of a date.
_ROUNDING = 1e-5


class SampleRun(NamedTuple):
    """The samples that some observations make. NaN stands for what is not known."""

    #: For each observation, the sample that it went into, or −1.
    of_row: Indices
    #: A column for each signal, with held values filled in.
    inputs: Floats
    s: Floats
    time: Floats
    #: C − y without the noise, for the highest threshold and the middle of any deadband.
    margin: Floats
    #: The s before, if that was a sample's.
    last_s: Floats


def probabilities(model: Model, live: Floats, rows: Floats, *, has_outputs: bool = True) -> Floats:
    """P(s = 1), or P(s ≥ 1), for each row of `layout`. The rows are a run of their own.

    It is NaN for a row that is in no sample, or whose earlier inputs are not among the rows.
    With hysteresis it is given the s before. Rows without outputs must have 0 in place of s.
    """
    with np.errstate(all="ignore"):
        readout = model.read(live)
        run = sample_run(model, readout, rows)
        chances = chances_of(readout, run) if has_outputs else _chances_unseen(readout, run)
    return np.append(chances, np.nan)[run.of_row]


def sample_run(model: Model, readout: Readout, rows: Floats) -> SampleRun:
    layout = model.layout
    samples, of_row = _samples(model, rows[:, : layout.width])
    inputs = _with_held_values(layout, samples)
    is_sample = samples[:, layout.s_column] != INPUTS_ONLY
    of_row = np.append(np.where(is_sample, np.cumsum(is_sample) - 1, -1), -1)[of_row]
    samples, inputs = samples[is_sample], inputs[is_sample]
    s = samples[:, layout.s_column]
    inputs[s == GAP] = np.nan
    s = np.where(s >= 0, s, np.nan)

    parameters = readout.fit.parameters
    threshold = samples[:, layout.time_column - 1] - samples[:, layout.dither_column]
    margin = threshold * parameters[-1] - _hidden_output(readout, inputs)
    margin[np.isnan(s)] = np.nan
    return SampleRun(of_row, inputs, s, samples[:, layout.time_column], margin, _delayed(s, 1))


def chances_of(readout: Readout, run: SampleRun) -> Floats:
    if readout.definition.output.hysteresis is None:
        return chance_at(readout, run.margin)
    return chance_at(readout, run.margin + deadband(readout) * (run.last_s - 0.5))


def chance_at(readout: Readout, margins: Floats) -> Floats:
    """The chance of s = 1 at each margin, flipped bits included."""
    law, plan, unused = entry.noise_law(), entry.handle(Plan(Law, readout.definition)), np.empty(1)
    scaled = (margins / readout.fit.law.unit).tolist()
    below = np.array([x if math.isnan(x) else law(plan, unused, x)[0] for x in scaled])
    return with_flips(below, flip_rate(readout))


def deadband(readout: Readout) -> float:
    """How much higher the margin is after s = 1 than after s = 0."""
    margins, origin = Margins(readout), np.zeros(len(readout.theta))
    after_one, after_zero = (margins.margin(*margins.extend(origin, 0.0, x)) for x in (0.5, -0.5))
    return after_one - after_zero


def _chances_unseen(readout: Readout, run: SampleRun) -> Floats:
    """With hysteresis, the chance of each state is carried from one sample to the next."""
    if readout.definition.output.hysteresis is None:
        return chance_at(readout, run.margin)
    half = deadband(readout) / 2
    stays, turns = (chance_at(readout, run.margin + shift).tolist() for shift in (half, -half))
    chances, before = [], math.nan
    for after_one, after_zero in zip(stays, turns, strict=True):
        before = after_zero + (after_one - after_zero) * (0.5 if math.isnan(before) else before)
        chances.append(before)
    return np.array(chances)


def _samples(model: Model, rows: Floats) -> tuple[Floats, Indices]:
    """What the sampler hands to the kernel's loop, and for each row its place there, or −1."""
    layout, count = model.layout, len(rows)
    if not (model.sampling.is_needed and count):
        return rows, np.arange(count)
    times = rows[:, layout.time_column]
    if period := model.definition.period:
        # A sample is made when an observation beyond it arrives.
        beyond = layout.blank(1)
        beyond[:, layout.s_column] = INPUTS_ONLY
        beyond[:, layout.time_column] = np.append(0.0, times[~np.isnan(times)])[-1] + period
        rows = np.concatenate([rows, beyond])
    parts: list[Floats] = []
    made: list[Indices] = []

    def collect(state: State, samples: Floats, ends: Indices) -> tuple[State, Floats]:
        made.append(ends[:-1] + sum(map(len, parts)))
        parts.append(samples)
        return state, np.empty((len(ends), 0))

    ends = np.arange(1, len(rows) + 1)
    model.sampling.advance(model.start(), np.ascontiguousarray(rows), ends, collect, model.refusal)
    samples = np.concatenate(parts)
    if not period:
        return samples, np.arange(count)
    # A row goes into the next sample to be made, or the one after that if it ends a long silence.
    due = np.append(samples[:, layout.time_column], [np.nan, np.nan])
    timed = np.append(np.flatnonzero(~np.isnan(due)), [len(samples)] * 2)
    following, of_row = timed.searchsorted(np.concatenate(made)[:count]), np.full(count, -1)
    for place in (timed[following + 1], timed[following]):
        of_row = np.where(abs(due[place] - times) <= period / 2 + _ROUNDING, place, of_row)
    return samples, of_row


def _with_held_values(layout: Layout, samples: Floats) -> Floats:
    inputs = samples[:, : layout.s_column].copy()
    for j in np.flatnonzero(layout.held):
        inputs[:, j] = inputs[_latest(~np.isnan(inputs[:, j])).clip(0), j]
    inputs[inputs == NO_READING] = np.nan
    return inputs


def _hidden_output(readout: Readout, inputs: Floats) -> Floats:
    """φᵀθ, in the kernel's own parameters."""
    definition, weights = readout.definition, readout.fit.parameters[: len(readout.theta)]
    if definition.dimension:
        return inputs @ weights
    y = np.full(len(inputs), weights[0] * definition.intercept)
    for signal, values, at in zip(definition.inputs, inputs.T, readout.columns, strict=True):
        # How many samples in a row, before this one, have had a value.
        age = np.arange(len(values)) - _latest(np.isnan(values)) - 1
        if signal.dynamics:
            y += weights[at.start] * _response(readout, signal.name, values, age)
        else:
            for lag, weight in zip(signal.lags, weights[at], strict=True):
                y += weight * np.where(age >= lag, _delayed(values, lag), np.nan)
    return y


def _response(readout: Readout, name: str, values: Floats, age: Indices) -> Floats:
    """x + M ∇x + K ∇²x = (1 − f) u_{k−i} + f u_{k−i−1}, from rest after each gap."""
    assert readout.joint is not None
    dynamic = readout.definition.dynamic_inputs
    slots = readout.joint.values[SLOTS * list(dynamic).index(name) :]
    lag, inertia, delay = slots[[LAG, INERTIA, DELAY]].tolist()
    if dynamic[name].order == 1 and dynamic[name].delay != "estimate":
        delay = interpolated_delay(delay, lag)
    whole, share = math.floor(delay), delay % 1
    drive = (1 - share) * _delayed(values, whole) + share * _delayed(values, math.ceil(delay))
    drive[age < delay] = np.nan
    response, x, slope = [], math.nan, 0.0
    for u in drive.tolist():
        if math.isnan(x):
            x, slope = u, 0.0
        slope = (u - x + inertia * slope) / (1 + lag + inertia)
        x += slope
        response.append(x)
    settled = delay + _FORGOTTEN * max(lag, 2 * inertia / (1 + lag))
    return np.where(age >= settled, response, np.nan)


def _latest(holds: NDArray[np.bool_]) -> Indices:
    """For each place, the last one up to it at which this holds, or −1."""
    return np.maximum.accumulate(np.where(holds, np.arange(len(holds)), -1))


def _delayed(values: Floats, lag: int) -> Floats:
    return np.append(np.full(lag, np.nan), values)[: len(values)]
