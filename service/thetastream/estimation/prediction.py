"""What the sensor is expected to read for given inputs."""

import math
from collections.abc import Sequence
from itertools import pairwise
from numbers import Real

import numpy as np

from thetastream.errors import InvalidInputError, InvalidRowError
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.kernel.linear import Linear
from thetastream.estimation.layout import NO_READING, Floats, Layout
from thetastream.estimation.margins import Margins
from thetastream.estimation.readout import Z95, Readout
from thetastream.estimation.responses import flip_rate, flips, with_flips
from thetastream.estimation.results import EstimateWarning, Prediction
from thetastream.estimation.warnings import find_warnings

Signal = float | Sequence[float] | None


def predict(
    readout: Readout,
    layout: Layout,
    signals: Sequence[Signal],
    thresholds: Sequence[float] | None,
    dither: float,
    warnings: list[EstimateWarning] | None = None,
) -> Prediction:
    phi = regressor(readout, layout, signals)
    dither = finite_number("dither", dither)
    fit = Margins(readout)
    regressors = [fit.extend(phi, level - dither) for level in _thresholds(layout, thresholds)]
    margins = [fit.margin(*regressor) for regressor in regressors]
    # P(s ≥ j) is F at the j-th threshold from the top.
    rate, estimated = flip_rate(readout), flips(readout)

    def chance(margin: float, rate: float = rate) -> float:
        return with_flips(fit.cdf(margin), rate)

    at_least = [1.0, *sorted(map(chance, margins), reverse=True), 0.0]
    error = fit.error(regressors[-1][0])
    interval = None
    if error is not None:
        rates = estimated.ci95 if estimated else [rate]
        ends = [chance(margins[-1] + z * error, end) for z in (-Z95, Z95) for end in rates]
        interval = min(ends), max(ends)
    return Prediction(
        probability=at_least[1],
        ci95=interval,
        probabilities=[more - fewer for more, fewer in pairwise(at_least)],
        y=float(phi @ readout.theta),
        warnings=find_warnings(readout) if warnings is None else warnings,
    )


def predict_rows(readout: Readout, layout: Layout, rows: Floats) -> list[Prediction]:
    """Each row of `layout` is a question of its own, with its inputs held steady."""
    predictions, warnings = [], find_warnings(readout)
    for at, row in enumerate(rows.tolist()):
        signals = [None if math.isnan(x) or x == NO_READING else x for x in row[: layout.s_column]]
        thresholds, dither = row[layout.threshold_columns], row[layout.dither_column]
        try:
            predictions.append(predict(readout, layout, signals, thresholds, dither, warnings))
        except InvalidInputError as error:
            field = error.extra["field"]
            raise InvalidRowError(at, field, error.detail.removeprefix(f"{field} ")) from None
    return predictions


def regressor(readout: Readout, layout: Layout, signals: Sequence[Signal]) -> Floats:
    if len(signals) != len(layout.signals):
        raise InvalidInputError(f"{len(signals)} values given, but {len(layout.signals)} needed")
    phi = np.ones(len(readout.theta))
    for i, (name, columns) in enumerate(zip(layout.signals, readout.columns, strict=True)):
        signal, lags = signals[i], columns.stop - columns.start
        if signal is None:
            if not (layout.held[i] and readout.part(Linear).seen[i]):
                raise InvalidInputError(f"{name} is missing", field=name)
            phi[columns] = readout.part(Linear).last[i]
        elif not isinstance(signal, list | tuple | np.ndarray):
            phi[columns] = finite_number(name, signal)
        elif len(signal) == lags:
            phi[columns] = [finite_number(name, value) for value in signal]
        else:
            raise InvalidInputError(f"{name} has {len(signal)} values, but {lags} lags", field=name)
    return phi


def _thresholds(layout: Layout, given: Sequence[float] | None) -> list[float]:
    if given is None:
        return layout.thresholds
    levels = [finite_number("threshold", level) for level in given]
    if len(levels) != layout.levels or any(low >= high for low, high in pairwise(levels)):
        needed = "one number" if layout.levels == 1 else f"{layout.levels} increasing numbers"
        raise InvalidInputError(f"threshold must be {needed}", field="threshold")
    return levels


def finite_number(name: str, value: object) -> float:
    if not isinstance(value, Real | np.bool_) or not abs(value) <= MAX_MAGNITUDE:  # type: ignore[operator]
        raise InvalidInputError(
            f"{name} must be a finite number, at most {MAX_MAGNITUDE:g} in size", field=name
        )
    return float(value)
