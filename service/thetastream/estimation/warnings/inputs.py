"""Inputs that move too little, or that read nonsense."""

import math
from typing import Any

from thetastream.estimation.kernel.dynamic.rule import PredictionError
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.monitors.wild import Ranges
from thetastream.estimation.kernel.newton.outliers import Outliers
from thetastream.estimation.kernel.scalar.step import Scalar
from thetastream.estimation.readout import Readout
from thetastream.estimation.results import EstimateWarning
from thetastream.estimation.warnings.excitation import weak_parameters
from thetastream.estimation.warnings.fixes import inputs_with

_MOST_NAMED = 12
#: A proposed range reaches at most this many times as far as the input's other values.
_WIDEST_RANGE = 5.0
#: With `memory`, a wild value that a dynamic sensor left out is mentioned for so many memories.
_MEMORIES = 4
#: Under a scalar gain, one is mentioned while θ's variance is this many times what it was before.
_SPOILT = 2.0


def weak_excitation(readout: Readout) -> EstimateWarning | None:
    n = len(readout.names)
    weak = weak_parameters(readout.scatter[:n, :n], readout.mean[:n], readout.excitation or 0.0)
    if not weak:
        return None
    names = ", ".join(readout.names[j] for j in weak[:_MOST_NAMED])
    more = f" and {len(weak) - _MOST_NAMED} more" if len(weak) > _MOST_NAMED else ""
    return EstimateWarning(
        code="weak_excitation",
        message=f"Recent observations say next to nothing about {names}{more}: an input stood "
        "still, or two always moved together, so that their effects cannot be told apart. Move "
        "each input on its own, or remove one.",
    )


def outlier(readout: Readout) -> EstimateWarning | None:
    if readout.joint or readout.scalar_gain:
        return _wild_value(readout)
    if not (outliers := readout.part(Outliers)).wild_count or _is_out_of_range(readout):
        return None
    name, effect = readout.signal_of(outliers.wild_column), _left_out(outliers.wild_count)
    return _outlier_warning(name, outliers.wild_value, effect, _range_fix(readout))


def _wild_value(readout: Readout) -> EstimateWarning | None:
    if not (ranges := readout.part(Ranges)).count:
        return None
    if readout.joint:
        age = readout.part(PredictionError).window.end - ranges.sample
        is_over, effect = age > _MEMORIES * readout.fit.memory, _left_out(ranges.count)
    else:
        rule = readout.part(Scalar)
        is_over = rule.spread.trace() < _SPOILT * rule.unspoilt and not _stalls(readout, ranges)
        effect = "It has thrown the estimate off or stalled it, which it would not do to newton."
    name = readout.signal_of(ranges.column)
    return None if is_over else _outlier_warning(name, ranges.value, effect)


def _stalls(readout: Readout, ranges: Ranges) -> bool:
    """Whether the wild value still holds down a gain that is divided by the regressor's size."""
    rule = readout.definition.step.rule
    is_recent = readout.count - ranges.sample < 2 * readout.part(Inputs).block_length
    usual = min(readout.count, readout.fit.memory) * (readout.bound or 0.0) ** 2
    return rule != "constant" and (is_recent or (rule == "normalized" and ranges.value**2 > usual))


def _left_out(count: float) -> str:
    subject = "That observation is" if count == 1 else f"{int(count):,} such observations are"
    return f"{subject} left out of the estimate."


def _outlier_warning(
    name: str, value: float, effect: str, fix: dict[str, Any] | None = None
) -> EstimateWarning:
    return EstimateWarning(
        code="outlier",
        message=f"{name} read {value:.12g}, far from all its other values. {effect} Check the "
        "sensor and its wiring, and give it a range that shuts out its error codes.",
        fix=fix,
    )


def _range_fix(readout: Readout) -> dict[str, Any] | None:
    """A `range` that shuts out the outlier, and leaves ample room around the other values."""
    definition, outliers = readout.definition, readout.part(Outliers)
    owners = [None] * definition.intercept + [s for s in definition.inputs for _ in s.lags]
    if outliers.wild_column >= len(owners) or (signal := owners[outliers.wild_column]) is None:
        return None
    unit, j = readout.fit.law.unit, outliers.wild_column
    low, high = unit * outliers.low_fence[j], unit * outliers.high_fence[j]
    middle, reach = (low + high) / 2, (high - low) / 2
    distance = abs(outliers.wild_value - middle)
    if not 0 < reach < distance < math.inf:
        return None
    half = min(math.sqrt(reach * distance), _WIDEST_RANGE * reach)
    digits = 1 - math.floor(math.log10(min(half, distance - half)))
    outer = signal.range or (-math.inf, math.inf)
    ends = max(round(middle - half, digits), outer[0]), min(round(middle + half, digits), outer[1])
    return inputs_with(definition, {signal.name: {"range": [float(end) for end in ends]}})


def _is_out_of_range(readout: Readout) -> bool:
    """Whether a range that was set since shuts out the outlier already."""
    definition, outliers = readout.definition, readout.part(Outliers)
    ranges = [None] * definition.intercept + [s.range for s in definition.inputs for _ in s.lags]
    limits = ranges[outliers.wild_column] if outliers.wild_column < len(ranges) else None
    return limits is not None and not limits[0] <= outliers.wild_value <= limits[1]
