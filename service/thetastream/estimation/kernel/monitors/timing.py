"""When the output is reported: at a steady rate, or because it has changed.

Whoever samples without regard to the output sees a change at least as often after a long interval
as after a short one. A device that reports changes at once, and otherwise only a heartbeat, shows
the opposite. And where the inputs are the same as before, it sees a change at most half of the
time, whereas a device that sends its whole state on any change shows little else.

Where observations have no times, the reports of held inputs serve as a clock.
"""

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.parts import Part, Vector, constant, counter, stored
from thetastream.estimation.kernel.signals import Signals
from thetastream.estimation.layout import INPUTS_ONLY
from thetastream.estimation.times import LATEST

#: The sums reach back over about a thousand samples.
_FORGETTING = 1 - 1 / 1000
#: An interval is uneven if it is this many times the usual, or the other way round. That is beyond
#: jitter, and short of a missed sample.
_UNEVEN = 1.75
#: A running median moves by this share for each interval, and by more for the first few.
_LEAST_STEP = 0.02

REPEAT, CHANGE = range(2)


def _followed_inputs(definition: Definition) -> int:
    return len(definition.inputs) * any(signal.hold for signal in definition.inputs)


class Timing(Part, label="timing"):
    last_s: float = stored()
    #: How many samples in a row have differed from the one before.
    alternations: float = counter()
    #: The time of the last sample, or 0. And 0 after a gap, else 1 + the reports of held inputs
    #: since that sample.
    last_time: float = stored(low=-LATEST, high=LATEST)
    rows_since: float = counter()
    #: Whether intervals are in seconds, not in rows. How many there have been, and their median.
    in_seconds: bool = stored(low=0, high=1)
    intervals: float = counter()
    usual: float = stored(low=0, high=4 * LATEST)
    #: By REPEAT and CHANGE: the recent intervals, and the sum of each as r = t / (t + usual).
    weights: Vector = stored(lambda _: 2, low=0)
    lengths: Vector = stored(lambda _: 2, low=0)
    #: Sums of r², of the uneven intervals, and of those in which time ran backwards.
    squares: float = stored(low=0)
    uneven: float = stored(low=0)
    backward: float = stored(low=0)
    #: The sum of the last sample's inputs; and by REPEAT and CHANGE, the samples that had the same.
    last_inputs: float = stored()
    same_inputs: Vector = stored(lambda _: 2, low=0)
    #: If any input is held, for each: its last time or 0, its intervals, and their median.
    input_times: Vector = stored(_followed_inputs, low=-LATEST, high=LATEST)
    input_intervals: Vector = stored(_followed_inputs, low=0)
    input_usual: Vector = stored(_followed_inputs, low=0, high=4 * LATEST)

    signals: Signals
    #: With a period, a sample that does not count is mostly one in which a signal was silent.
    is_clocked: bool = constant(lambda d: d.period is not None)


@inlined
def watch_timing(timing: Timing) -> None:
    """Take in the current row, whether or not it is a sample."""
    s = timing.signals.row[len(timing.signals.held)]
    if timing.signals.time or len(timing.input_times):
        _watch_intervals(timing, s)
    if s >= 0:
        timing.alternations, timing.last_s = (timing.alternations + 1) * (s != timing.last_s), s


@compiled
def _watch_intervals(timing: Timing, s: float) -> None:
    row, time = timing.signals.row, timing.signals.time
    has_held = False
    for j in range(len(timing.input_times)):
        has_held |= row[j] == row[j] and timing.signals.held[j] > 0
        if time and row[j] == row[j]:
            if timing.input_times[j] and time > timing.input_times[j]:
                interval, count = time - timing.input_times[j], timing.input_intervals[j]
                timing.input_usual[j] = _toward(timing.input_usual[j], interval, count)
                timing.input_intervals[j] += 1
            timing.input_times[j] = time
    timing.rows_since += has_held and timing.rows_since > 0
    if s == INPUTS_ONLY or (s < 0 and timing.is_clocked):
        return
    if s >= 0 and timing.rows_since and (time != 0) == (timing.last_time != 0):
        if timing.in_seconds != (time != 0):
            _start_again(timing, time != 0)
        _add(timing, time - timing.last_time if time else timing.rows_since, s != timing.last_s)
    timing.last_time, timing.rows_since = time, s >= 0
    if s >= 0 and time:
        _compare_inputs(timing, s != timing.last_s)


@inlined
def _compare_inputs(timing: Timing, changed: bool) -> None:
    total = 0.0
    for j in range(len(timing.signals.held)):
        total += timing.signals.row[j]
    if total == timing.last_inputs:
        for kind in range(2):
            timing.same_inputs[kind] = _FORGETTING * timing.same_inputs[kind] + (kind == changed)
    if total == total:
        timing.last_inputs = total


@inlined
def _start_again(timing: Timing, in_seconds: bool) -> None:
    timing.in_seconds, timing.intervals = in_seconds, 0.0
    timing.squares, timing.uneven, timing.backward = 0.0, 0.0, 0.0
    for kind in range(2):
        timing.weights[kind], timing.lengths[kind] = 0.0, 0.0


@inlined
def _add(timing: Timing, interval: float, changed: bool) -> None:
    timing.backward = _FORGETTING * timing.backward + (interval < 0)
    if interval <= 0:  # Timestamps may be coarser than the samples.
        return
    usual = timing.usual = _toward(timing.usual, interval, timing.intervals)
    length = interval / (interval + usual)
    for kind in range(2):
        timing.weights[kind] = _FORGETTING * timing.weights[kind] + (kind == changed)
        timing.lengths[kind] = _FORGETTING * timing.lengths[kind] + (kind == changed) * length
    timing.squares = _FORGETTING * timing.squares + length * length
    is_uneven = interval > _UNEVEN * usual or usual > _UNEVEN * interval
    timing.uneven = _FORGETTING * timing.uneven + is_uneven
    timing.intervals += 1


@inlined
def _toward(median: float, value: float, count: float) -> float:
    """A running median of `count` values, moved by one more."""
    if not (count and median):
        return value
    step = 1 + max(_LEAST_STEP, 4 / count)
    return min(max(value, median / step), median * step)
