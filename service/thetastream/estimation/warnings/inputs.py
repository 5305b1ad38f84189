"""Inputs that move too little, or that read nonsense."""

import math
from typing import Any

from thetastream.estimation.kernel.newton.outliers import Outliers
from thetastream.estimation.readout import Readout
from thetastream.estimation.results import EstimateWarning
from thetastream.estimation.warnings.excitation import weak_parameters
from thetastream.estimation.warnings.fixes import inputs_with

_MOST_NAMED = 12
#: A proposed range reaches at most this many times as far as the input's other values.
_WIDEST_RANGE = 5.0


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
    if readout.scalar_gain or readout.joint or not (outliers := readout.part(Outliers)).wild_count:
        return None
    if _is_out_of_range(readout):
        return None
    name = readout.signal_of(outliers.wild_column)
    return outlier_warning(name, outliers.wild_value, int(outliers.wild_count), _range_fix(readout))


def outlier_warning(
    name: str, value: float, count: int, fix: dict[str, Any] | None = None
) -> EstimateWarning:
    left_out = "That observation is" if count == 1 else f"{count:,} such observations are"
    return EstimateWarning(
        code="outlier",
        message=f"{name} read {value:.12g}, far from all its other values. {left_out} left out of "
        "the estimate. Check the sensor and its wiring, and give it a range that shuts out its "
        "error codes.",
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
