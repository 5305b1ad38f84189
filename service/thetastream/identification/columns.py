"""Columns that cannot be causes: constants, clocks, counters, and copies of the output."""

from dataclasses import dataclass, field

import numpy as np

from thetastream.estimation.definition import RESERVED_NAMES
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.layout import NO_READING, Floats
from thetastream.estimation.sections import Input
from thetastream.identification.log import Log
from thetastream.identification.samples import Samples
from thetastream.printing import CONTROL

#: The search takes time for each column, so it takes no more than these.
MOST_COLUMNS = 128
#: A column that only ever rises, or falls, in more steps than this is a count or a total.
_FEWEST_COUNTS = 20
#: A counter that wraps round makes the same step in this share of its moves.
_SAME_STEP = 0.9
#: A column is the output in another form if they differ in under this share of the rarer state,
#: and in fewer rows than this share of the switches, which a mere delay would not pass.
_FEW_ERRORS, _FEW_PER_SWITCH = 0.02, 0.2
#: Or if it has this correlation with an analogue output.
_ALIKE = 0.995


@dataclass
class Sorted:
    usable: list[str] = field(default_factory=list)
    #: Columns that give the output away: it before the cut, or a cause with next to no noise.
    telling: list[str] = field(default_factory=list)
    #: Each of the others, with the reason.
    left_out: dict[str, str] = field(default_factory=dict)


def sort_columns(log: Log, samples: Samples) -> Sorted:
    result = Sorted(left_out=dict(log.unread))
    # A signal that only says when samples count is no input.
    aside = {condition["name"] for condition in log.settled.get("when", [])}
    aside -= {signal["name"] for signal in log.settled.get("inputs", [])}
    for name, values in samples.columns.items():
        if name in aside:
            continue
        twin = next((n for n in result.usable if _are_same(samples.columns[n], values)), None)
        if reason := fault(name, log.columns[name], values, is_chosen=log.is_chosen):
            result.left_out[name] = reason
        elif twin is not None:
            result.left_out[name] = f"repeats {twin}"
        elif _gives_output_away(values, samples):
            if len(np.unique(values)) > 2:
                result.telling.append(name)
            else:
                result.left_out[name] = "is a copy of the output"
        elif len(result.usable) < MOST_COLUMNS:
            result.usable.append(name)
        else:
            result.left_out[name] = f"comes after the first {MOST_COLUMNS} usable columns"
    return result


def fault(name: str, logged: Floats, sampled: Floats, *, is_chosen: bool) -> str | None:
    """Why a column can be no input, whatever the output."""
    values = logged[np.isfinite(logged) & (logged != NO_READING)]
    if not len(values):
        return "is empty"
    if not sampled.any():
        return "never changes"
    if not is_chosen and _counts(values):
        return "only counts, or tells the time (to search a sweep, name it as an input)"
    if np.abs(values).max() > MAX_MAGNITUDE:
        return f"has a value beyond {MAX_MAGNITUDE:g}"
    if name in (*RESERVED_NAMES, "intercept") or CONTROL.search(name) or not _is_a_name(name):
        return "has a name that no input may have; rename it"
    return None


def _is_a_name(name: str) -> bool:
    try:
        return bool(Input(name=name))
    except ValueError:
        return False


def _counts(values: Floats) -> bool:
    steps = np.diff(values)
    steps = steps[steps != 0]
    if len(steps) <= _FEWEST_COUNTS:
        return False
    usual = np.sort(steps)[len(steps) // 2]
    # A sawtooth that sweeps a switch rises in equal steps too, but seldom in steps of 1.
    wraps = abs(usual) == 1 and np.mean(steps == usual) > _SAME_STEP
    return bool(wraps or np.mean(steps * np.sign(usual) < 0) < 1 / len(values) + 0.001)


def _are_same(first: Floats, second: Floats) -> bool:
    return bool(abs(first @ second) > (1 - 1e-9) * len(first))


def _gives_output_away(values: Floats, samples: Samples) -> bool:
    known = samples.side != 0
    values, side = values[known], samples.side[known]
    if values.min() == values.max():
        return False
    if not samples.is_switch and abs(np.corrcoef(values, samples.outputs[known])[0, 1]) > _ALIKE:
        return True
    # The errors of the best threshold on the column, in either direction.
    order = np.argsort(values)
    below = np.cumsum(side[order])[:-1][np.diff(values[order]) > 0]
    highs, lows = np.sum(side > 0), np.sum(side < 0)
    errors = min(lows + below.min(), highs - below.max())
    return bool(errors <= min(_FEW_ERRORS * min(highs, lows), _FEW_PER_SWITCH * samples.switches))
