"""Predicted against observed frequencies, in bands of the predicted probability."""

import numpy as np

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.elementary import flush
from thetastream.estimation.kernel.fit import Fit, Forecast, Sample
from thetastream.estimation.kernel.parts import Matrix, Part, stored

#: Where the bands meet. The outer ones are narrow, since flipped bits show there first.
EDGES = np.array([0.001, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.999])
COUNT, PREDICTED, OBSERVED, VARIANCE = range(4)
#: A forecast counts only if θ was known this well, or its errors would be θ's and not the model's.
SURE_WEIGHT = 0.9
#: So many bands at each end hold the predictions of 70% and more.
_LIKELY = 4
#: Chance gives no miss where this many are due once in a million. A share as small as the second
#: comes from the steps' own scatter.
_MANY_MISSES, _FEW_MISSES = 14.0, 0.03


class Calibration(Part, label="calibration"):
    #: For each band, sums of 1, of s as predicted and as observed, and of its predicted variance.
    #: With several thresholds, s is a share of its highest level.
    bands: Matrix = stored(lambda _: (len(EDGES) + 1, 4), low=0, high=1e20)

    fit: Fit
    sample: Sample

    def lacks_misses(self) -> bool:
        """Whether predictions of 70% and more have next to never failed, though many should have.

        That is how separation shows to a scalar gain, whose slope grows only slowly.
        """
        low, high = self.bands[:_LIKELY].sum(axis=0), self.bands[-_LIKELY:].sum(axis=0)
        expected, seen = (low[j] + high[COUNT] - high[j] for j in (PREDICTED, OBSERVED))
        return bool(expected > _MANY_MISSES and seen < _FEW_MISSES * expected)


@inlined
def watch_calibration(calibration: Calibration, forecast: Forecast) -> None:
    count = calibration.sample.stands_for
    if count and forecast.weight > SURE_WEIGHT:
        bands, share, band = calibration.bands, calibration.sample.per_level, 0
        observed = share * calibration.sample.s
        predicted = max(observed - share * forecast.residual, 0.0)
        for edge in range(len(EDGES)):
            band += predicted > EDGES[edge]
        bands[band, COUNT] += count
        bands[band, PREDICTED] += count * predicted
        bands[band, OBSERVED] += count * observed
        bands[band, VARIANCE] += count * count * share * share * forecast.variance


@compiled
def fade_calibration(calibration: Calibration, left: float) -> None:
    bands = calibration.bands
    for band in range(len(bands)):
        for column in range(bands.shape[1]):
            bands[band, column] = flush(left * bands[band, column])
