"""Tries every whole delay and a ladder of time constants for a column, without fitting any.

Each gets the score test of adding it to the present fit. For all delays at once that is a few
cross-correlations. The scan only proposes: a full fit, and the held-out stretches, decide.
"""

from dataclasses import replace
from math import log, pi, sqrt

import numpy as np
from scipy import fft
from scipy.signal import lfilter
from scipy.special import expit, ndtri

from thetastream.estimation.layout import Floats
from thetastream.identification.feedback import Reaction
from thetastream.identification.fitting import Fit
from thetastream.identification.structure import LINEAR, Term

#: Each time constant of the ladder is this many times the last. A fit closes the gap.
_RUNG = 2.5
#: A log shows a delay or a time constant only if it is this many times as long.
_SPANS = 10
_LONGEST_DELAY = 200
#: A column that repeats itself fits as well one cycle later, so a longer delay costs a little.
_PATIENCE = 0.9995
#: A response that the present terms explain to within this share of its variance is one of them.
_NEW_SHARE = 1e-4


def longest_delay(count: int) -> int:
    return min(_LONGEST_DELAY, count // _SPANS)


def longest_time(count: int) -> float:
    return count / _SPANS


class Scan:
    def __init__(self, fit: Fit) -> None:
        samples, structure = fit.samples, fit.structure
        self._columns, count = samples.columns, len(samples.side)
        self._delays = longest_delay(count) + 1
        self._size = fft.next_fast_len(count + self._delays, real=True)
        self._times = np.arange(log(0.7), log(longest_time(count)), log(_RUNG))
        self._whitening = _whitening(fit)
        # The intercept's slope is that of a shift of y, once the noise filter has settled.
        numerator, denominator = self._whitening
        slope = fit.slopes[0] * samples.scored * denominator.sum() / numerator.sum()
        deviation = np.sqrt(fit.chance * (1 - fit.chance))
        linear = [name in LINEAR for name in structure.names]
        basis = np.linalg.qr((fit.slopes[linear] * samples.scored / deviation).T)[0].T
        errors = deviation / fit.chance * samples.scored
        errors -= basis.T @ (basis @ errors)
        weight = slope / deviation
        self._spectra = fft.rfft(
            np.vstack([weight**2, weight * errors, weight * basis]), self._size
        )

    def best(
        self, column: str, reaction: Reaction | None = None, *, lags_only: bool = False
    ) -> tuple[float, Term]:
        """The most promising term, and about how much log likelihood it would add."""
        least = int(reaction.is_immediate) if reaction else 0
        shapes = [Term(column, 0, 1, 0, log(0.3), least_delay=least)]
        shapes += (
            [] if lags_only else [replace(shapes[0], order=1, log_time=t) for t in self._times]
        )
        values = lfilter(*self._whitening, self._columns[column])
        responses = np.array([shape.response(values) for shape in shapes])
        energy = self._correlate(responses**2, self._spectra[:1])[0]
        score, *explained = self._correlate(responses, self._spectra[1:])
        information = np.maximum(energy - np.square(explained).sum(0), _NEW_SHARE * energy) + 1e-6
        promise = score**2 / information / 2
        promise[:, :least] = 0
        if reaction:
            promise[score * reaction.sign > 0] = 0
        at = np.unravel_index(
            np.argmax(promise * _PATIENCE ** np.arange(self._delays)), promise.shape
        )
        term = replace(shapes[at[0]], gain=float(score[at] / information[at]), delay=int(at[1]))
        return float(promise[at]), term

    def _correlate(self, responses: Floats, spectra: Floats) -> Floats:
        """Σ_k a_k x_{k − delay}, by a, response x and delay."""
        own = fft.rfft(responses, self._size).conj()
        return np.array([fft.irfft(own * a, self._size)[:, : self._delays] for a in spectra])


def _whitening(fit: Fit) -> tuple[Floats, Floats]:
    """What the noise filter leaves of a signal in y, were its gain steady: a Kalman filter's."""
    noise = fit.structure.noise
    if "correlation" not in fit.structure.features:
        return np.ones(1), np.ones(1)
    pole, share = np.tanh(noise["atanh_pole"]), expit(noise["logit_share"])
    chance = fit.chance[fit.samples.scored]
    density = np.exp(-(ndtri(chance) ** 2) / 2) / sqrt(2 * pi)
    # The share of the information in y that a bit keeps, on average.
    kept = np.mean(density**2 / (chance * (1 - chance)))
    variance = share
    for _ in range(200):
        gain = kept * variance / (variance + 1 - share)
        variance = pole**2 * variance * (1 - gain) + share * (1 - pole**2)
    return np.array([1, -pole]), np.array([1, -pole * (1 - gain)])
