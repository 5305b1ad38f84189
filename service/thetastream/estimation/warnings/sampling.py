"""Signals that arrive at uneven times, or not at all."""

import math
from typing import Any, NamedTuple

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.linear import Linear
from thetastream.estimation.kernel.monitors.outputs import Outputs
from thetastream.estimation.kernel.monitors.timing import CHANGE, REPEAT, Timing
from thetastream.estimation.kernel.sampler import HELD, HIGHEST, LOWEST, MAX_AGE, NEVER, Sampler
from thetastream.estimation.layout import NO_READING, Layout
from thetastream.estimation.readout import Readout
from thetastream.estimation.results import EstimateWarning
from thetastream.estimation.times import in_words
from thetastream.estimation.warnings.fixes import inputs_with

#: Fewer intervals, or samples without a value, than this may be no more than a start-up.
_ENOUGH = 20
#: Reports on change: the share of changes, which a repeat after a restart keeps below 1, and the
#: share of uneven intervals, which a steady logger with a few pauses stays under.
_CHANGES, _UNEVEN = 0.9, 0.15
#: A steady loop may well switch to and fro under the same inputs, but has fewer uneven intervals.
_FEW_UNEVEN = 0.03
#: With a heartbeat: by how many standard errors, and by how much, changes come sooner than repeats.
#: A length of 0.5 is the usual interval, and 0.46 is 15% less.
_SIGNIFICANCE, _SOONER = 4.5, 0.04
#: With no clock at all: so many changes in a row have odds of a billion to one, unless the inputs
#: explain them, in which case the log loss is below the second number.
_ALTERNATIONS, _UNEXPLAINED = 30, 0.5
#: Lags are doubted if this share of their windows is uneven. A column of times that runs backwards
#: as often is no clock.
_TOLERATED = 0.1
#: Periods that people choose. A measured interval within 8% of one is taken to be that.
_ROUND_PERIODS = [m * 10.0**e for e in range(-4, 2) for m in (1, 2, 2.5, 5)]
_ROUND_PERIODS += [15, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600]
_GUESSED_PERIOD = 60.0


class _Lack(NamedTuple):
    message: str
    #: The input, if holding it would mend this.
    unheld: str | None = None


def irregular_sampling(readout: Readout) -> EstimateWarning | None:
    definition, timing = readout.definition, readout.part(Timing)
    if not (timing.in_seconds or timing.uneven or timing.alternations >= _ALTERNATIONS):
        return None
    unheld = {s.name: {"hold": True} for s in definition.inputs if not s.hold}
    unheld.pop(definition.output.name, None)
    is_all_held = definition.output.hold and not unheld
    if is_all_held or timing.backward > _TOLERATED * timing.weights.sum():
        return None
    fix: dict[str, Any] = {} if definition.period else {"period": _period(timing)}
    if _is_on_change(readout, timing):
        remedy = "Hold the output and the inputs" if unheld else "Set output.hold"
        if fix:
            guess = "" if timing.in_seconds else " (a guess: take the time between readings)"
            remedy += f", with a period of {fix['period']:g} seconds{guess}"
        message = (
            f"{definition.output.name} seems to be reported when it changes, not at a steady rate, "
            f"so θ is biased and its intervals are wrong. {remedy}. The inputs must be reported "
            "between the changes too."
        )
        fix |= {"output": {"hold": True}} | (inputs_with(definition, unheld) if unheld else {})
    elif fix and _lags_are_uneven(definition, timing):
        message = (
            "Samples come at uneven times, so a lag is now a short delay and now a long one. "
            f"Set period to {fix['period']:g} seconds, to sample by the observations' times."
        )
    else:
        return None
    return EstimateWarning(code="irregular_sampling", message=message, fix=fix)


def is_biased(warning: EstimateWarning) -> bool:
    """Whether this is the kind of `irregular_sampling` under which θ is of no use."""
    return warning.code == "irregular_sampling" and "output" in (warning.fix or {})


def _is_on_change(readout: Readout, timing: Timing) -> bool:
    weights, total = timing.weights, timing.weights.sum()
    if not (timing.in_seconds or timing.uneven):
        return (
            timing.alternations >= _ALTERNATIONS and readout.part(Outputs).log_loss > _UNEXPLAINED
        )
    if total < _ENOUGH:
        return False
    if weights[CHANGE] > _CHANGES * total and timing.uneven > _UNEVEN * total:
        return True
    repeats, changes = timing.same_inputs
    if timing.uneven > _FEW_UNEVEN * total and changes - repeats > _SIGNIFICANCE * math.sqrt(
        changes + repeats
    ):
        return True
    if weights.min() < 1:
        return False
    means = timing.lengths / weights
    variance = max(timing.squares - timing.lengths @ means, 0.0) / total
    error = math.sqrt(variance * (1 / weights).sum())
    return bool(means[REPEAT] - means[CHANGE] > max(_SOONER, _SIGNIFICANCE * error))


def _lags_are_uneven(definition: Definition, timing: Timing) -> bool:
    longest = max((max(signal.lags) for signal in definition.inputs), default=0)
    longest = max(longest, bool(definition.dynamic_inputs))
    total = timing.weights.sum()
    # A single pause is no pattern.
    is_judged = timing.in_seconds and total >= _ENOUGH and timing.uneven > 2
    return bool(is_judged and timing.uneven * longest > _TOLERATED * total)


def _period(timing: Timing) -> float:
    """The usual time between readings of the fastest input."""
    if not timing.in_seconds:
        return _GUESSED_PERIOD
    usual = min([timing.usual, *timing.input_usual[timing.input_intervals >= _ENOUGH]])
    usual = min(max(usual, _ROUND_PERIODS[0]), 1e9)
    nearest = min(_ROUND_PERIODS, key=lambda period: abs(period / usual - 1))
    return float(f"{nearest if abs(nearest / usual - 1) < 0.08 else usual:.3g}")


def stale_input(readout: Readout) -> EstimateWarning | None:
    sampler = readout.part(Sampler)
    if not (len(sampler.values) or readout.part(Linear).no_reading):
        return None
    lacks = _sampler_lacks(readout, sampler) if len(sampler.values) else _held_lacks(readout)
    if not lacks:
        return None
    fix = None
    if unheld := {lack.unheld for lack in lacks} - {None}:
        fix = inputs_with(readout.definition, {name: {"hold": True} for name in unheld})
    message = " ".join(lack.message for lack in lacks[:4])
    return EstimateWarning(
        code="stale_input", message=f"{message} Samples are left out meanwhile.", fix=fix
    )


def _held_lacks(readout: Readout) -> list[_Lack]:
    lags = readout.part(Linear)
    if not readout.count and lags.no_reading < _ENOUGH and not lags.last.any():
        return []
    since = f"since observation {readout.count:,}" if readout.count else "yet"
    return [
        _Lack(f"{signal.name} has had no reading {since}. Check its device and its name.")
        for signal, seen in zip(readout.definition.inputs, lags.seen, strict=True)
        if signal.hold and not seen
    ]


def _sampler_lacks(readout: Readout, sampler: Sampler) -> list[_Lack]:
    layout = Layout(readout.definition)
    lacks = []
    for k, name in enumerate([*layout.columns, layout.output]):
        facts, value, time = sampler.table[k], sampler.values[k], sampler.times[k]
        since = in_words(time) if sampler.period else f"sample {time + 1:,.0f}"
        if time == NEVER:
            if sampler.missed[k] >= _ENOUGH:
                lacks.append(_Lack(f"{name} has not been reported yet. Check its name."))
        elif not facts[HELD]:
            is_input = k < len(readout.definition.inputs)
            if is_input and sampler.period and sampler.missed[k] > max(sampler.due / 2, _ENOUGH):
                message = f"{name} is not reported in most periods. Hold it, or lengthen period."
                lacks.append(_Lack(message, name))
        elif value == NO_READING:
            lacks.append(_Lack(f"{name} has had no known value since {since}."))
        elif not facts[LOWEST] <= value <= facts[HIGHEST]:
            lacks.append(_Lack(f"{name} last read {value:g} at {since}, outside its range."))
        elif sampler.clock - time > facts[MAX_AGE]:
            advice = "Check its device, or raise its max_age if it is rightly silent for so long."
            lacks.append(_Lack(f"{name} has not been reported since {since}. {advice}"))
    return lacks
