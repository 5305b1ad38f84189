"""Observations to samples, for a sensor with `period`, `when`, a `range` or a `max_age`.

It is an entry point of its own, run ahead of the loop, so other sensors pay nothing for it. It
holds the last value of each signal: the inputs, then the conditions, and last s.

Without a period, each observation of the output is a sample, and time counts samples. With one,
sample k is due at origin + k · period, and takes the last values from before half a period later.
So signals that are reported together stay together, in spite of jitter. The origin is the time of
the first observation since the last gap. A sample is made when an observation beyond it arrives.
"""

from collections.abc import Iterator
from math import inf

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.definition import USUAL_SILENCE, Definition
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.parts import (
    Matrix,
    Part,
    Vector,
    constant,
    counter,
    scratch,
    stored,
)
from thetastream.estimation.kernel.signals import Signals, take_row
from thetastream.estimation.layout import GAP, NO_READING, UNCOUNTED, Floats, Layout
from thetastream.estimation.times import EARLIEST, LATEST

#: The time of a signal that has not been reported.
NEVER = 2 * EARLIEST
#: Rows that one observation can make, beyond one for each period that has passed.
SPARE_ROWS = 8
#: What is known of each signal: where it stands in a row, whether and for how long it is held,
#: its `range`, and its limits in `when`.
COLUMN, HELD, MAX_AGE, LOWEST, HIGHEST, MIN, MAX = range(7)

#: Stands for NaN in a stored row, since a state holds finite numbers only.
_ABSENT = -NO_READING
#: Seconds, above the rounding error of a date. A time on the edge of a sample goes to the next.
_ROUNDING = 1e-6
#: A leap of the clock by more periods than this may be a wrong date.
_LEAP = 60
#: The clock goes back over a leap once this many observations in a row have fallen inside it, and
#: one more for each that has borne the leap out, up to the second number.
_FEWEST_STRAYS, _MOST_STRAYS = 4, 100


def is_needed(definition: Definition) -> bool:
    limited = any(signal.range or signal.max_age for signal in definition.inputs)
    return limited or definition.period is not None or bool(definition.when)


def _signal_table(definition: Definition) -> Floats:
    if not is_needed(definition):
        return np.empty((0, MAX + 1))
    layout, output = Layout(definition), definition.output
    columns = [*layout.columns.values(), layout.s_column]
    table = np.array([[column, 1, inf, -inf, inf, -inf, inf] for column in columns])
    table[: layout.s_column, HELD] = 0
    table[-1, HELD : MAX_AGE + 1] = output.hold, output.max_age or inf
    for k, signal in enumerate(definition.inputs):
        table[k, HELD] = signal.hold
        table[k, MAX_AGE] = signal.max_age or max(USUAL_SILENCE, definition.longest_silence)
        table[k, LOWEST : HIGHEST + 1] = signal.range or (-inf, inf)
        if signal.name == output.name and output.hold:
            table[k, HELD : MAX_AGE + 1] = table[-1, HELD : MAX_AGE + 1]
    for condition in definition.when:
        k = list(layout.columns).index(condition.name)
        table[k, MIN] = -inf if condition.min is None else condition.min
        table[k, MAX] = inf if condition.max is None else condition.max
    return table


def _signal_count(definition: Definition) -> int:
    return len(_signal_table(definition))


def _echo(definition: Definition) -> int:
    names = [signal.name for signal in definition.inputs]
    return names.index(definition.output.name) if definition.output.name in names else -1


class Sampler(Part, label="sampler"):
    #: For each signal: its last value, when that came, and how many samples have lacked it.
    values: Vector = stored(_signal_count)
    times: Vector = stored(_signal_count, low=NEVER)
    missed: Vector = stored(_signal_count, low=0)
    #: The dither and thresholds that came with the output.
    settings: Vector = stored(lambda d: is_needed(d) * (1 + len(d.thresholds)))

    #: The latest time, the time of sample 0, and the number of the sample that is being filled.
    clock: float = stored(low=NEVER)
    origin: float = stored(low=NEVER, high=LATEST)
    tick: float = counter()
    #: An observation from beyond `max_gap`, until the next tells a gap from a wrong date.
    ahead: Vector = stored(lambda d: Layout(d).width if d.period else 0)
    is_ahead: bool = stored(low=0, high=1)
    #: The latest leap of the clock, the observations since, and those in a row that fell inside it.
    leap_from: float = stored(low=NEVER)
    leap_to: float = stored(low=NEVER)
    since_leap: float = counter()
    strays: float = counter()

    #: All samples that were due, and what was left out. See estimation/sampling.py.
    due: float = counter()
    late: float = counter()
    wrong_time: float = counter()
    same_time: float = counter()
    out_of_range: float = counter()
    outside_when: float = counter()
    no_reading: float = counter()

    signals: Signals
    table: Matrix = constant(_signal_table)
    period: float = constant(lambda d: d.period or 0)
    max_gap: float = constant(lambda d: d.longest_silence)
    #: The input that is the output itself, or −1.
    echo: int = constant(_echo)
    time_column: int = constant(lambda d: Layout(d).time_column)
    made: int = scratch()

    def begin(self) -> None:
        self.values[:], self.times[:], self.clock = NO_READING, NEVER, NEVER

    def faults(self) -> Iterator[str]:
        if self.period and self.clock != NEVER:
            if not abs((self.clock - self.origin) / self.period - self.tick) <= 1:
                yield "tick"
            if self.is_ahead and not self.clock < self.ahead[self.time_column] < LATEST:
                yield "ahead"


@inlined
def sample_rows(
    sampler: Sampler, rows: Floats, start: int, samples: Floats, sources: NDArray[np.int64]
) -> tuple[int, int, int]:
    """Fill `samples` from row `start` on, and note in `sources` which row made each.

    Returns the row at which it stopped, the samples made, and that row's bad column or −1.
    """
    sampler.made = 0
    for i in range(start, len(rows)):
        row, before = rows[i], sampler.made
        column = _first_fault(sampler, row)
        if column >= 0 or before + _most_samples(sampler, row) > len(samples):
            return i, before, column
        if sampler.period:
            _take_by_time(sampler, row, samples)
        else:
            _take_in_turn(sampler, row, samples)
        for made in range(before, sampler.made):
            sources[made] = i
    return len(rows), sampler.made, -1


@inlined
def _first_fault(sampler: Sampler, row: Floats) -> int:
    column, at = take_row(sampler.signals, row), sampler.time_column
    if column >= 0:
        return column
    for k in range(len(sampler.signals.held), len(sampler.values) - 1):
        value = row[int(sampler.table[k, COLUMN])]
        if abs(value) > MAX_MAGNITUDE and value != NO_READING:
            return int(sampler.table[k, COLUMN])
    is_break = row[at] != row[at] and _s_of(sampler, row) == GAP
    return at if sampler.period and not (EARLIEST < row[at] < LATEST or is_break) else -1


@inlined
def _s_of(sampler: Sampler, row: Floats) -> float:
    s: float = row[len(sampler.signals.held)]
    return s


@inlined
def _most_samples(sampler: Sampler, row: Floats) -> float:
    passed: float = row[sampler.time_column] - sampler.clock
    if sampler.period and passed > 0 and sampler.clock != NEVER:
        return SPARE_ROWS + min(passed, sampler.max_gap) / sampler.period
    return SPARE_ROWS


@inlined
def _take_in_turn(sampler: Sampler, row: Floats, samples: Floats) -> None:
    out_of_range, no_reading = sampler.out_of_range, sampler.no_reading
    _hold(sampler, row, sampler.due, False)
    if _s_of(sampler, row) < 0:
        _write(sampler, _s_of(sampler, row), sampler.due, row[sampler.time_column], samples)
        return
    sampler.clock = sampler.due
    _make_sample(sampler, sampler.due, row[sampler.time_column], samples)
    if sampler.out_of_range > out_of_range:
        sampler.no_reading = no_reading  # One reason is enough.


@inlined
def _take_by_time(sampler: Sampler, row: Floats, samples: Floats) -> None:
    time, doubts_output = row[sampler.time_column], False
    if time != time:  # The sender has declared a gap. What follows may be from another log.
        _hold(sampler, row, sampler.clock, False)
        _break(sampler, samples)
        _leap(sampler, NEVER, sampler.clock)
        return
    if sampler.is_ahead and time > sampler.clock:
        doubts_output = _settle_ahead(sampler, time, samples)
    if sampler.clock == NEVER:
        _restart(sampler, time, samples)
    elif time - sampler.clock > sampler.max_gap:
        for j in range(len(row)):
            sampler.ahead[j] = row[j] if abs(row[j]) < inf else _ABSENT
        sampler.is_ahead = True
        return
    elif _tick_of(sampler, time) >= sampler.tick:
        _run_clock(sampler, time, samples)
    elif _clock_was_wrong(sampler, time):
        _restart(sampler, time, samples)
    else:
        sampler.late += 1
        _hold(sampler, row, time, True)
        return
    if doubts_output:
        _forget_output(sampler)
    _take_on_time(sampler, row, samples)


@compiled
def _settle_ahead(sampler: Sampler, time: float, samples: Floats) -> bool:
    """Side with the nearer time. True if an observation was dropped that changed the output."""
    row, sampler.is_ahead = sampler.ahead, False
    ahead = row[sampler.time_column]
    if ahead - time > time - sampler.clock:
        sampler.wrong_time += 1
        s = _s_of(sampler, row)
        return s >= 0 and s != sampler.values[len(sampler.values) - 1]
    due = sampler.origin + sampler.tick * sampler.period
    _make_sample(sampler, due, due, samples)
    _restart(sampler, ahead, samples)
    _take_on_time(sampler, row, samples)
    return False


@inlined
def _tick_of(sampler: Sampler, time: float) -> float:
    return float(np.floor((time - sampler.origin + _ROUNDING) / sampler.period + 0.5))


@inlined
def _run_clock(sampler: Sampler, time: float, samples: Floats) -> None:
    if time - sampler.clock > _LEAP * sampler.period:
        _leap(sampler, sampler.clock, time)
    tick = _tick_of(sampler, time)
    while sampler.tick < tick and sampler.made < len(samples) - 1:
        due = sampler.origin + sampler.tick * sampler.period
        _make_sample(sampler, due, due, samples)
        sampler.tick += 1
    sampler.clock = max(sampler.clock, time)


@inlined
def _leap(sampler: Sampler, start: float, end: float) -> None:
    sampler.leap_from, sampler.leap_to, sampler.since_leap = start, end, 0.0


@inlined
def _clock_was_wrong(sampler: Sampler, time: float) -> bool:
    """For an observation from before the current sample: whether to believe it, not the clock."""
    if not sampler.leap_from < time < sampler.leap_to:
        return False
    sampler.strays += 1
    if sampler.since_leap <= 1 and sampler.clock - time > sampler.max_gap:
        return True
    return sampler.strays >= min(_FEWEST_STRAYS + sampler.since_leap, _MOST_STRAYS)


@compiled
def _restart(sampler: Sampler, time: float, samples: Floats) -> None:
    sampler.clock, sampler.origin, sampler.tick, sampler.is_ahead = time, time, 0.0, False
    for k in range(len(sampler.values)):
        sampler.times[k] = min(sampler.times[k], time)
        if not sampler.table[k, HELD]:
            sampler.values[k] = NO_READING
    _leap(sampler, NEVER, time)
    _break(sampler, samples)


@compiled
def _take_on_time(sampler: Sampler, row: Floats, samples: Floats) -> None:
    sampler.since_leap, sampler.strays = sampler.since_leap + 1, 0.0
    _hold(sampler, row, row[sampler.time_column], False)
    if _s_of(sampler, row) == GAP:
        _break(sampler, samples)


@compiled
def _break(sampler: Sampler, samples: Floats) -> None:
    """Restart the lags. The output may have changed unseen, and would not say so again."""
    _forget_output(sampler)
    _write(sampler, GAP, sampler.clock, np.nan, samples)


@compiled
def _forget_output(sampler: Sampler) -> None:
    output = len(sampler.values) - 1
    if sampler.table[output, HELD]:
        sampler.values[output] = NO_READING
        if sampler.echo >= 0:
            sampler.values[sampler.echo] = NO_READING


@compiled
def _hold(sampler: Sampler, row: Floats, time: float, is_late: bool) -> None:
    """Take each value that is the newest of its signal. A late one serves only if it is held."""
    table, output = sampler.table, len(sampler.values) - 1
    for k in range(len(table)):
        value = row[int(table[k, COLUMN])]
        if not value < _ABSENT or time < sampler.times[k] or (is_late and not table[k, HELD]):
            continue
        if k == output:
            if value < 0:
                continue
            is_twin = time == sampler.times[k] and sampler.values[k] != NO_READING
            sampler.same_time += is_twin and value != sampler.values[k]
            for j in range(len(sampler.settings)):
                sampler.settings[j] = row[int(table[k, COLUMN]) + 1 + j]
        elif value != NO_READING and not table[k, LOWEST] <= value <= table[k, HIGHEST]:
            sampler.out_of_range += 1
        sampler.values[k], sampler.times[k] = value, time


@inlined
def _value_at(sampler: Sampler, k: int, now: float) -> float:
    value: float = sampler.values[k]
    table = sampler.table
    is_fresh = not table[k, HELD] or now - sampler.times[k] <= table[k, MAX_AGE] + _ROUNDING
    return value if is_fresh and table[k, LOWEST] <= value <= table[k, HIGHEST] else NO_READING


@compiled
def _make_sample(sampler: Sampler, now: float, time: float, samples: Floats) -> None:
    table, inputs = sampler.table, len(sampler.signals.held)
    lacks, breaks, outside = False, False, False
    for k in range(len(table)):
        value = _value_at(sampler, k, now)
        if value == NO_READING:
            sampler.missed[k] += 1
            lacks, breaks = True, breaks or (k < inputs and not table[k, HELD])
        else:
            outside |= not table[k, MIN] <= value <= table[k, MAX]
    sampler.due += 1
    sampler.outside_when += outside
    sampler.no_reading += lacks and not outside
    s = GAP if breaks else UNCOUNTED if lacks or outside else sampler.values[len(table) - 1]
    _write(sampler, s, now, time, samples)
    for k in range(len(table)):
        if not table[k, HELD]:
            sampler.values[k] = NO_READING


@compiled
def _write(sampler: Sampler, s: float, now: float, time: float, samples: Floats) -> None:
    row, inputs = samples[sampler.made], len(sampler.signals.held)
    for k in range(inputs):
        row[k] = _value_at(sampler, k, now)
    row[inputs], row[sampler.time_column] = s, time
    for j in range(len(sampler.settings)):
        row[inputs + 1 + j] = sampler.settings[j]
    sampler.made += 1
