"""Predicted and observed frequencies that disagree, and the likeliest reason."""

import math

import numpy as np

from thetastream.estimation.kernel.monitors.calibration import Calibration
from thetastream.estimation.kernel.monitors.causes import Causes
from thetastream.estimation.kernel.monitors.residuals import Residuals
from thetastream.estimation.layout import Floats
from thetastream.estimation.readout import Readout
from thetastream.estimation.results import EstimateWarning
from thetastream.estimation.warnings.fixes import noise_estimated, without_start

#: χ² that chance gives about once in a million: over the ten bands, the three of an input, and one.
_OVER_BANDS, _OVER_THIRDS, _OVER_ONE = 46.0, 31.0, 24.0
#: No model is exact. Less χ² than this for each observation is an error of a point or two in a
#: probability, which is not worth a warning however sure it is.
_NEGLIGIBLE = 1e-3
#: More of the sure predictions than this failing is no matter of a few flipped bits.
_MOST_FLIPS = 0.12
#: Of the bands for s = 1 or for s = 0, counted from the surest: the sure ones, and the middling.
_SURE, _MIDDLING = slice(0, 2), slice(2, 5)


def misfit(readout: Readout) -> EstimateWarning | None:
    if readout.is_separated or (readout.scalar_gain and None in readout.errors):
        return None
    if _lacks_intercept(readout):
        can_add = readout.definition.dimension is None
        return EstimateWarning(
            code="misfit",
            message=f"{readout.output} does not switch as predicted, most likely because the "
            "definition has no intercept, which ties the switch point to zero. "
            + ('Set "intercept": true.' if can_add else "Send 1 as one more value of phi."),
            fix={"intercept": True} | without_start(readout.definition) if can_add else None,
        )
    bands, redundancy = readout.part(Calibration).bands, readout.noise_redundancy
    # Half the excess in the variance keeps a few rare outcomes from counting as many deviations.
    sizes, total = [], 0.0
    for count, predicted, observed, variance in bands.tolist():
        excess, total = observed - predicted, total + count
        sizes.append(excess / math.sqrt(redundancy * (variance + abs(excess) / 2 + 1)))
    chi_square = sum(size * size for size in sizes)
    is_off = chi_square > max(_OVER_BANDS, _NEGLIGIBLE * total / redundancy)
    curved, bend = _curved_input(readout)
    if not is_off and curved is None:
        return None
    fix = None
    flips = _flips(bands, np.array(sizes)) if is_off else None
    if flips and chi_square > bend * total:
        cause = (
            f"about {100 * flips:.2g}% of its bits seem to be flipped: they go against even the "
            "surest predictions, which makes the slopes far too shallow. Check the wiring, the "
            "contacts and output.cut."
        )
        if fix := noise_estimated(readout.definition, "flips"):
            cause += ' To allow for them, set noise.flips to "estimate".'
    elif curved is not None:
        cause = (
            f"{curved} seems to act along a curve. Send its square or its logarithm as one more "
            "input, or keep to a narrower range of it."
        )
    else:
        cause = "an input may be missing, or the noise may follow another law. Try noise.kind."
    message = f"{readout.output} does not switch as often as predicted: {cause}"
    return EstimateWarning(code="misfit", message=message, fix=fix)


def _lacks_intercept(readout: Readout) -> bool:
    sums = readout.part(Residuals)
    if sums.has_intercept or readout.definition.intercept:
        return False
    sizes = [(sums.recent.item(-1), sums.recent_variance.item(-1))]
    if not readout.scalar_gain:
        sizes.append((sums.overall.item(-1), sums.overall_variance.item(-1)))
    limit = _OVER_ONE * readout.noise_redundancy
    return any(
        total * total > (variance + 1) * max(limit, _NEGLIGIBLE * variance)
        for total, variance in sizes
    )


def _flips(bands: Floats, sizes: Floats) -> float | None:
    """The share of flipped bits, if sure bands fail while the middling ones are too cautious."""
    counts, predicted, observed, _ = bands.T
    misses = observed[:5] + (counts - observed)[:4:-1]
    expected, seen = predicted[:5] + (counts - predicted)[:4:-1], counts[:5] + counts[:4:-1]
    towards_middle = np.array([sizes[:5], -sizes[:4:-1]])
    fails = misses[_SURE] - expected[_SURE] > 2.5 * np.sqrt(expected[_SURE] + 1)
    if not fails.any() or towards_middle[:, _MIDDLING].sum(axis=1).max() > 1:
        return None
    band = int(fails.argmax())
    share = float(misses[band] / seen[band])
    return share if share < _MOST_FLIPS else None


def _curved_input(readout: Readout) -> tuple[str | None, float]:
    """The input over whose thirds the residuals differ most, and its χ² for each observation."""
    found = readout.part(Causes)
    sizes = [
        sum(row[k] * row[k] / (abs(row[k + 3]) + abs(row[k]) / 2 + 1) for k in range(3))
        for row in found.curves.tolist()[: len(readout.names)]
    ]
    size, count = max(sizes), float(found.count)
    least = max(_OVER_THIRDS * readout.noise_redundancy, _NEGLIGIBLE * count)
    bend = size / readout.noise_redundancy / max(count, 1)
    return readout.signal_of(sizes.index(size)) if size > least else None, bend
