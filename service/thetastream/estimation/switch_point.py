"""Where the sensor switches along one input, and whether that can be trusted."""

import math
from collections.abc import Mapping

import numpy as np

from thetastream.errors import InvalidInputError
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.margins import Margins
from thetastream.estimation.prediction import finite_number, regressor
from thetastream.estimation.readout import Z95, Readout, known, quantity
from thetastream.estimation.results import Quantity, SwitchPoint
from thetastream.estimation.warnings import find_warnings, misleads
from thetastream.estimation.wording import first_sentence


def switch_point(
    readout: Readout, layout: Layout, name: str, at: Mapping[str, float], threshold: float | None
) -> SwitchPoint:
    held = _operating_point(readout, layout, name, at)
    if threshold is None and layout.levels > 1:
        raise InvalidInputError("threshold is needed, since this sensor has several")
    level = layout.thresholds[0] if threshold is None else finite_number("threshold", threshold)
    margins, columns = Margins(readout), readout.columns[layout.signals.index(name)]
    base = regressor(readout, layout, [held.get(signal, 0.0) for signal in layout.signals])
    along = np.zeros(readout.fit.m)
    along[columns] = 1.0
    # The margin at the value u is height − slope · u.
    height, slope = margins.margin(*margins.extend(base, level)), float(along @ margins.parameters)
    value = height / slope if slope else math.inf
    point = SwitchPoint(
        input=name,
        value=None,
        stderr=None,
        ci95=None,
        one_when=None,
        at=held,
        note=f"The observations so far show no effect of {name}.",
        warnings=find_warnings(readout),
    )
    slope_error = margins.error(along)
    if abs(value) > MAX_MAGNITUDE or (slope_error is None and not readout.scalar_gain):
        point.doubt = point.note
        return point
    low, high = range_of(readout, name)
    point.value, point.one_when = value, "below" if slope > 0 else "above"
    point.extrapolated = not low <= value <= high

    def crossing(state: float) -> Quantity | None:
        x, offset = margins.extend(base, level, state)
        return _crossing(margins, x, offset, along, readout.is_separated and not point.extrapolated)

    point.note = None
    if middle := crossing(0.0):
        point.stderr, point.ci95 = middle.stderr, middle.ci95
    elif slope_error is None or abs(slope) > Z95 * slope_error:
        point.note = "The uncertainty of θ is not known yet, so there is no interval."
    else:
        point.note = f"The effect of {name} is within its own uncertainty, so no interval holds."
    if point.extrapolated and low <= high:
        beyond = (
            f"{name} has only been between {low:.6g} and {high:.6g}, so this is an extrapolation."
        )
        point.note = f"{beyond} {point.note}" if point.note else beyond
    if readout.definition.output.hysteresis is not None:
        point.to_one, point.to_zero = crossing(-0.5), crossing(0.5)
    names = [readout.output, *readout.signals]
    reasons = [first_sentence(w.message, names) for w in point.warnings if misleads(w)]
    point.doubt = " ".join(filter(None, [*reasons, point.note])) or None
    return point


def switch_points(readout: Readout) -> dict[str, Quantity]:
    """Those that lie within their inputs' values, by the delta method, which is quick."""
    definition, inputs, found = readout.definition, readout.part(Inputs), {}
    if len(definition.thresholds) > 1 or None in readout.errors:
        return {}
    theta, covariance = np.array(readout.theta), readout.covariance
    mean, lowest, highest = inputs.mean[: len(theta)], inputs.lowest, inputs.highest
    for signal, at in zip(definition.inputs, readout.columns, strict=False):
        slope, there = float(theta[at].sum()), mean.copy()
        if slope * slope > Z95 * Z95 * covariance[at, at].sum():
            there[at] = 0.0
            there[at] = value = (definition.thresholds[0] - float(there @ theta)) / slope
            error = math.sqrt(abs(there @ covariance @ there)) / abs(slope)
            point = quantity(value, known(error))
            if point and lowest[at].min() <= value <= highest[at].max():
                found[signal.name] = point
    return found


def range_of(readout: Readout, name: str) -> tuple[float, float]:
    """The lowest and the highest value that an input has had."""
    inputs, columns = readout.part(Inputs), readout.columns[readout.signals.index(name)]
    return float(inputs.lowest[columns].min()), float(inputs.highest[columns].max())


def _crossing(
    margins: Margins, origin: Floats, offset: float, along: Floats, is_hemmed_in: bool
) -> Quantity | None:
    """Where the margin is zero on a line. Under separation, rows to either side hem that in."""
    slope, slope_error = float(along @ margins.parameters), margins.error(along)
    value = margins.margin(origin, offset) / slope
    there = origin + value * along
    error = margins.error(there)
    if error is None or slope_error is None:
        return None
    stderr = error / abs(slope)
    if is_hemmed_in:
        return Quantity(
            value=value, stderr=stderr, ci95=(value - Z95 * stderr, value + Z95 * stderr)
        )
    if abs(slope) <= Z95 * slope_error:
        return None
    # Fieller's interval: the values at which the margin is within 1.96 standard errors of zero.
    cross = margins.covariance(there, along)
    a = slope * slope / Z95**2 - slope_error * slope_error
    half = math.sqrt(cross * cross + a * error * error)
    ends = value + (cross - half) / a, value + (cross + half) / a
    return Quantity(value=value, stderr=stderr, ci95=ends)


def _operating_point(
    readout: Readout, layout: Layout, name: str, at: Mapping[str, float]
) -> dict[str, float]:
    for given in (name, *at):
        if given not in layout.signals:
            choices = ", ".join(layout.signals[:20]) or "none"
            raise InvalidInputError(f'"{given}" is not an input; the inputs are: {choices}')
    if name in at:
        raise InvalidInputError(f'at: "{name}" is the input to solve for, so it cannot be fixed')
    mean = readout.part(Inputs).mean
    return {
        signal: finite_number(signal, at[signal]) if signal in at else float(mean[columns].mean())
        for signal, columns in zip(layout.signals, readout.columns, strict=True)
        if signal != name
    }
