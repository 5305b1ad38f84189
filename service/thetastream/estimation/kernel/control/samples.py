"""The latest samples of a controlled sensor, with the inputs as they were really applied."""

import math

import numpy as np

from thetastream.estimation.definition import MAX_DELAY, USUAL_MAX_DELAY, Definition
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.elementary import flush
from thetastream.estimation.kernel.parts import (
    Matrix,
    Table,
    Vector,
    constant,
    counter,
    scratch,
    stored,
)
from thetastream.estimation.layout import INPUTS_ONLY, NO_READING, Floats

#: A row is: +1 if y was above the threshold, −1 if not, 0 if unknown | what a sent threshold or
#: dither added to y − C, in units of the noise | the inputs.
SIDE, SHIFT, INPUTS = range(3)
CAPACITY = 4096
#: The controlled input's recent mean follows it over about this many samples.
_SMOOTHING = 32
#: Someone else may have set that input, as far beyond its limits as this many times their span.
_BEYOND_LIMITS = 10
APPLIED, LEVEL, SWING = range(3)
_LARGEST = 4 * MAX_MAGNITUDE
#: No bit says more beyond this many units of noise, and the filter's squares stay finite.
_LARGEST_SHIFT = 1e6


def input_count(definition: Definition) -> int:
    return len(definition.named_inputs)


def longest_delays(definition: Definition) -> list[float]:
    """How late each input may act. A plant has a delay whether or not its definition says so."""
    return [
        math.ceil(definition.longest_delay(signal.dynamics))
        if signal.dynamics
        else min(max(*signal.lags, USUAL_MAX_DELAY), MAX_DELAY)
        for signal in definition.named_inputs
    ]


def _controlled(definition: Definition) -> int:
    names = [signal.name for signal in definition.named_inputs]
    return names.index(definition.control.input) if definition.control else 0


def _credible(definition: Definition) -> tuple[float, float]:
    low, high = definition.control.limits if definition.control else (0.0, 0.0)
    return low - _BEYOND_LIMITS * (high - low), high + _BEYOND_LIMITS * (high - low)


def _per_noise(definition: Definition) -> float:
    return 0.0 if definition.noise.scale == "estimate" else 1 / definition.noise.scale


class Samples(Table, label="recent"):
    #: Sample k stands in row k mod the capacity.
    rows: Matrix = scratch(lambda d: (CAPACITY, INPUTS + input_count(d)))
    end: int = counter()
    #: Each input's latest value, and 1 once it has had one.
    last: Vector = stored(input_count, low=-MAX_MAGNITUDE, high=MAX_MAGNITUDE)
    seen: Vector = stored(input_count, low=0, high=1)
    #: The latest known side, for how many samples it has lasted, and how often it has changed.
    side: float = stored(low=-1, high=1)
    run: float = counter()
    switches: float = counter()
    #: The length of the latest runs, in which a long one counts for more.
    usual_run: float = stored(low=0, high=_LARGEST)
    #: The samples since the latest known side.
    unknown: float = counter()
    #: The controlled input's latest value, its recent mean, and its mean distance from that.
    recent: Vector = stored(lambda _: 3, low=-_LARGEST, high=_LARGEST)
    #: The same at the latest switch or the start, but with the level about which it switches.
    at_switch: Vector = stored(lambda _: 3, low=-_LARGEST, high=_LARGEST)

    controlled: int = constant(_controlled)
    #: A value of that input outside these is an error code, and is taken as the nearer of them.
    credible: Vector = constant(_credible)
    threshold: float = constant(lambda d: d.thresholds[0])
    per_noise: float = constant(_per_noise)

    def may_have(self, used: int) -> bool:
        return used == min(self.end, CAPACITY)

    @staticmethod
    def is_sound(rows: Floats, count: float) -> bool:
        return bool(np.isin(rows[:, SIDE], (-1, 0, 1)).all() and (abs(rows) <= MAX_MAGNITUDE).all())


@inlined
def read(samples: Samples, k: int, column: int) -> float:
    return float(samples.rows[np.uint64(k & (CAPACITY - 1)), np.uint64(column)])


@compiled
def append(samples: Samples, row: Floats) -> None:
    """Take in a row that the estimator has accepted (see estimation/layout.py)."""
    last, count, is_complete = samples.last, len(samples.last), True
    s, has_readings = row[count], True
    for i in range(count):
        if abs(row[i]) <= MAX_MAGNITUDE:
            last[i], samples.seen[i] = row[i], 1.0
        has_readings &= row[i] != NO_READING
        is_complete &= samples.seen[i] > 0
    if s == INPUTS_ONLY or not is_complete:
        return
    new = samples.rows[samples.end & (CAPACITY - 1)]
    new[SIDE], new[SHIFT] = 0.0, 0.0
    for i in range(count):
        new[INPUTS + i] = last[i]
    applied = min(max(last[samples.controlled], samples.credible[0]), samples.credible[1])
    new[INPUTS + samples.controlled], recent = applied, samples.recent
    if not samples.end:
        recent[LEVEL] = samples.at_switch[LEVEL] = samples.at_switch[APPLIED] = applied
    recent[APPLIED] = applied
    recent[LEVEL] += (applied - recent[LEVEL]) / _SMOOTHING
    recent[SWING] = flush(
        recent[SWING] + (abs(applied - recent[LEVEL]) - recent[SWING]) / _SMOOTHING
    )
    if s >= 0 and has_readings:
        new[SIDE] = side = 1 - 2 * s
        shift = (row[count + 1] - row[count + 2] + samples.threshold) * samples.per_noise
        new[SHIFT] = min(max(shift, -_LARGEST_SHIFT), _LARGEST_SHIFT)
        if side == -samples.side:
            _note_switch(samples)
        samples.side, samples.run = side, samples.run + 1
    samples.unknown = 0.0 if new[SIDE] else samples.unknown + 1
    samples.end += 1


@inlined
def _note_switch(samples: Samples) -> None:
    """The input has crossed the switch point on its way from the level, so move that halfway.

    The end of a long run says more than that of a short one, which draws the level towards the
    side that is seldom seen.
    """
    recent, at_switch = samples.recent, samples.at_switch
    weight = samples.run / (samples.run + _SMOOTHING)
    at_switch[LEVEL] += weight * (recent[APPLIED] - at_switch[LEVEL]) / 2
    at_switch[APPLIED], at_switch[SWING] = recent[APPLIED], recent[SWING]
    samples.usual_run += weight * (samples.run - samples.usual_run)
    samples.run, samples.switches = 0.0, samples.switches + 1
