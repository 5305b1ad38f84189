"""Questions put to the fitted model: what will the sensor read, and where does it switch?"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real

import numpy as np

from thetastream.errors import InvalidInputError
from thetastream.estimation.definition import MAX_MAGNITUDE
from thetastream.estimation.kernel.entry import distribution_at
from thetastream.estimation.kernel.linear import Linear
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.newton.prior import LARGEST_PRIOR_SHARE, Prior
from thetastream.estimation.kernel.newton.step import Newton
from thetastream.estimation.kernel.scalar.step import Scalar
from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.readout import Z95, Readout
from thetastream.estimation.results import Interval, Prediction, SwitchPoint
from thetastream.estimation.warnings import find_warnings, is_separated

Signal = float | Sequence[float] | None


def predict(
    readout: Readout,
    layout: Layout,
    signals: Sequence[Signal],
    thresholds: Sequence[float] | None,
    dither: float,
) -> Prediction:
    phi = _regressor(readout, layout, signals)
    dither = _number("dither", dither)
    fit = _Fit(readout)
    regressors = [fit.extend(phi, level - dither) for level in _thresholds(layout, thresholds)]
    margins = [fit.margin(*regressor) for regressor in regressors]
    # P(s ≥ j) is F at the j-th threshold from the top.
    at_least = [1.0, *sorted((fit.cdf(margin) for margin in margins), reverse=True), 0.0]
    error = fit.error(regressors[-1][0])
    interval = None
    if error is not None:
        interval = fit.cdf(margins[-1] - Z95 * error), fit.cdf(margins[-1] + Z95 * error)
    return Prediction(
        probability=at_least[1],
        ci95=interval,
        probabilities=[more - fewer for more, fewer in pairwise(at_least)],
        y=float(phi @ readout.theta),
        warnings=find_warnings(readout),
    )


def switch_point(
    readout: Readout, layout: Layout, name: str, at: Mapping[str, float], threshold: float | None
) -> SwitchPoint:
    held = _operating_point(readout, layout, name, at)
    if threshold is None and layout.levels > 1:
        raise InvalidInputError("threshold is needed, since this sensor has several")
    level = layout.thresholds[0] if threshold is None else _number("threshold", threshold)
    fit = _Fit(readout)
    base = _regressor(readout, layout, [held.get(signal, 0.0) for signal in layout.signals])
    along = np.zeros(readout.fit.m)
    along[_columns(layout)[layout.signals.index(name)]] = 1.0
    origin, offset = fit.extend(base, level)
    # The margin at the value u is height − slope · u.
    height, slope = fit.margin(origin, offset), float(along @ fit.parameters)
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
    slope_error = fit.error(along)
    if abs(value) > MAX_MAGNITUDE or (slope_error is None and not readout.scalar_gain):
        return point
    point.value, point.one_when = value, "below" if slope > 0 else "above"
    column = int(along.argmax())
    there = origin + value * along
    error = fit.error(there)
    if error is None or slope_error is None:
        point.note = "The uncertainty of θ is not known yet, so there is no interval."
    elif (
        is_separated(readout)
        and readout.part(Inputs).lowest[column] < value < readout.part(Inputs).highest[column]
    ):
        # The slope has no upper bound, but the rows to either side still hem the point in.
        point.stderr = error / abs(slope)
        point.ci95 = value - Z95 * point.stderr, value + Z95 * point.stderr
    elif abs(slope) <= Z95 * slope_error:
        point.note = f"The effect of {name} is within its own uncertainty, so no interval holds."
    else:
        point.stderr = error / abs(slope)
        point.ci95 = _fieller(value, slope, slope_error, error, fit.covariance(there, along))
        point.note = _extrapolation(readout, column, value)
    return point


def _fieller(
    value: float, slope: float, slope_error: float, error: float, cross: float
) -> Interval:
    """The values u at which the margin is within 1.96 standard errors of zero."""
    a = slope * slope / Z95**2 - slope_error * slope_error
    half = math.sqrt(cross * cross + a * error * error)
    return value + (cross - half) / a, value + (cross + half) / a


def _extrapolation(readout: Readout, column: int, value: float) -> str | None:
    spread = math.sqrt(abs(readout.scatter[column, column]))
    if abs(value - readout.mean[column]) <= 4 * spread:
        return None
    return "This lies far outside the recent values of the input, so it is an extrapolation."


class _Fit:
    """The kernel's own parameters, in which the margin C − φᵀθ is linear even if σ is estimated."""

    def __init__(self, readout: Readout) -> None:
        self._readout = readout
        self.parameters: Floats = readout.fit.parameters[: readout.fit.m]
        self._estimated = len(self.parameters) > len(readout.theta)

    def extend(self, phi: Floats, threshold: float) -> tuple[Floats, float]:
        """x and c such that the margin is c − xᵀ parameters."""
        return (np.append(phi, -threshold), 0.0) if self._estimated else (phi, threshold)

    def margin(self, x: Floats, offset: float) -> float:
        return offset - float(x @ self.parameters)

    def cdf(self, margin: float) -> float:
        return distribution_at(self._readout.definition, margin / self._readout.fit.law.unit)[0]

    def covariance(self, first: Floats, second: Floats) -> float:
        if self._readout.scalar_gain:
            return float(first @ self._readout.part(Scalar).spread @ second)
        return float(
            self._readout.part(Newton).widening * self._whiten(first) @ self._whiten(second)
        )

    def error(self, x: Floats) -> float | None:
        """The standard error of xᵀ parameters, if the data fix it."""
        readout = self._readout
        variance = self.covariance(x, x)
        if readout.scalar_gain:
            fixed = all(e is not None or not x[j] for j, e in enumerate(readout.errors))
        else:
            # Along a direction that the data leave free, the variance is the prior's.
            from_prior = readout.part(Prior).information @ self._times_covariance(x) ** 2
            fixed = (
                readout.count > 0
                and from_prior <= LARGEST_PRIOR_SHARE * (self._whiten(x) ** 2).sum()
            )
        return math.sqrt(variance) if fixed and 0 <= variance < 1e200 else None

    def _times_covariance(self, x: Floats) -> Floats:
        factor = self._readout.fit.information
        x = self._whiten(x) / np.sqrt(factor.diagonal())
        for i in reversed(range(len(x))):
            x[i] -= factor[i, i + 1 : -1] @ x[i + 1 :]
        return x

    def _whiten(self, x: Floats) -> Floats:
        """D^(−1/2) U⁻ᵀ x, for the information UᵀDU."""
        factor, x = self._readout.fit.information, x.copy()
        for i in range(len(x)):
            x[i + 1 :] -= x[i] * factor[i, i + 1 : -1]
        return x / np.sqrt(factor.diagonal())


def _columns(layout: Layout) -> list[slice]:
    """Where each signal stands in φ."""
    widths = [len(signal.lags) for signal in layout.definition.inputs] or [1] * len(layout.signals)
    starts = np.cumsum([int(layout.definition.intercept), *widths]).tolist()
    return [slice(start, end) for start, end in pairwise(starts)]


def _regressor(readout: Readout, layout: Layout, signals: Sequence[Signal]) -> Floats:
    if len(signals) != len(layout.signals):
        raise InvalidInputError(f"{len(signals)} values given, but {len(layout.signals)} needed")
    phi = np.ones(len(readout.theta))
    for i, (name, columns) in enumerate(zip(layout.signals, _columns(layout), strict=True)):
        signal, lags = signals[i], columns.stop - columns.start
        if signal is None:
            if not (layout.held[i] and readout.part(Linear).seen[i]):
                raise InvalidInputError(f"{name} is missing", field=name)
            phi[columns] = readout.part(Linear).last[i]
        elif not isinstance(signal, list | tuple | np.ndarray):
            phi[columns] = _number(name, signal)
        elif len(signal) == lags:
            phi[columns] = [_number(name, value) for value in signal]
        else:
            raise InvalidInputError(f"{name} has {len(signal)} values, but {lags} lags", field=name)
    return phi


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
        signal: _number(signal, at[signal]) if signal in at else float(mean[columns].mean())
        for signal, columns in zip(layout.signals, _columns(layout), strict=True)
        if signal != name
    }


def _thresholds(layout: Layout, given: Sequence[float] | None) -> list[float]:
    if given is None:
        return layout.thresholds
    levels = [_number("threshold", level) for level in given]
    if len(levels) != layout.levels or any(low >= high for low, high in pairwise(levels)):
        needed = "one number" if layout.levels == 1 else f"{layout.levels} increasing numbers"
        raise InvalidInputError(f"threshold must be {needed}", field="threshold")
    return levels


def _number(name: str, value: object) -> float:
    if not isinstance(value, Real) or not abs(value) <= MAX_MAGNITUDE:  # type: ignore[operator]
        raise InvalidInputError(
            f"{name} must be a finite number, at most {MAX_MAGNITUDE:g} in size", field=name
        )
    return float(value)
