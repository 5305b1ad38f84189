"""The chance of each bit, given the inputs and the bits before it.

    y = intercept + Σ gain · response + hysteresis · (previous side − ½) + w + e,   var(w + e) = 1

w is autoregressive, and is followed by a Gaussian (assumed density) filter. That is a few percent
biased, which does not matter for choosing a structure. What remains is unpredictable from the
past, so a slow column gains nothing by drifting along with slow noise.
"""

from collections.abc import Sequence
from functools import cache
from math import pi, sqrt

import numpy as np
from scipy.special import expit, ndtr

from thetastream.estimation.layout import Floats
from thetastream.identification.samples import Samples
from thetastream.identification.structure import Structure, Term

#: No bit is taken as less likely than this, so that one bad row cannot decide the search.
LEAST_CHANCE = 1e-6
#: numpy filters pieces of the log side by side. Each first runs over the end of the one before.
_PIECE, _RUN_IN = 96, 32
#: A wrong bit widens the filter, but never so far that its variance could overflow.
_MOST_VARIANCE = 2.0


def chances(samples: Samples, structures: Sequence[Structure]) -> Floats:
    """For structures of one form: the chance of the side seen, by structure and sample."""

    @cache
    def response(term: Term) -> Floats:
        return term.response(samples.columns[term.column])

    def noise(name: str, absent: float) -> Floats:
        return np.array([[structure.noise.get(name, absent)] for structure in structures])

    mean = noise("intercept", 0) + noise("hysteresis", 0) * (samples.previous_side / 2)
    for row, structure in zip(mean, structures, strict=True):
        for term in structure.terms:
            row += term.gain * response(term.at_unit_gain)
    flips = LEAST_CHANCE + expit(noise("logit_flips", -np.inf)) / 2
    if "correlation" not in structures[0].features:
        white: Floats = flips + (1 - 2 * flips) * ndtr(samples.side * mean)
        return white
    pole, share = np.tanh(noise("atanh_pole", 0)), expit(noise("logit_share", 0))
    return _filtered(samples.side, mean, pole, share, flips)


def _filtered(side: Floats, mean: Floats, pole: Floats, share: Floats, flips: Floats) -> Floats:
    count = len(side)
    places = np.arange(-_RUN_IN, _PIECE)[:, None] + np.arange(0, count, _PIECE)
    inside = (places >= 0) & (places < count)
    places = places.clip(0, count - 1)
    sides = side[places] * inside
    m = np.zeros((len(mean), places.shape[1]))
    v = m + share
    result = np.empty((_PIECE, *m.shape))
    white, kept, fresh = 1 - share, 1 - 2 * flips, share * (1 - pole**2)
    height, decay = kept / sqrt(2 * pi), pole**2
    for step, (at, sign) in enumerate(zip(places, sides, strict=True), -_RUN_IN):
        scale = sign / np.sqrt(v + white)  # 0 where the output is unknown: nothing is learnt.
        z = (mean[:, at] + m) * scale
        chance = flips + kept * ndtr(z)
        # With λ = ∂ log P / ∂z and k = ± v / sd(y):  m ← m + k λ,  v ← v − k² λ (z + λ)
        slope, k = height * np.exp(-0.5 * z * z) / chance, v * scale
        move = k * slope
        m = pole * (m + move)
        v = decay * np.minimum(v - move * k * (z + slope), _MOST_VARIANCE) + fresh
        if step >= 0:
            result[step] = chance
    return result.transpose(1, 2, 0).reshape(len(mean), -1)[:, :count]
