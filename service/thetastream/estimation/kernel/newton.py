"""The matrix gain: a Newton step for each observation, made exact now and then by a refit.

    P⁻¹ ← P⁻¹ + h φφᵀ        θ ← θ + g Pφ

where g and h are the slope and curvature of the observation's log-likelihood at φᵀθ. The step
trusts a quadratic that holds only near the current θ. So while that is in doubt the observation is
also kept as it is; otherwise its quadratic joins the summary for good. While nothing is kept the
summary would only repeat the information, so it rests, and is copied when it is next needed.
"""

import math

from thetastream.estimation.kernel.bundles import bundle
from thetastream.estimation.kernel.compiler import Record, compiled, inlined
from thetastream.estimation.kernel.coreset import NEGLIGIBLE_LOSS, YOUNG, is_settled
from thetastream.estimation.kernel.factor import TINY, copy, fade, nudge
from thetastream.estimation.kernel.likelihood import Evidence, edges, outlook
from thetastream.estimation.kernel.monitors import Forecast
from thetastream.estimation.kernel.sites import (
    USED,
    Newton,
    add_quadratic,
    gain_of,
    judge,
    keep,
    minimise,
    prediction,
    ridge,
    sensitivity,
    two_sided,
    uncertainty,
)
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import HIGH, LOW, PHI, WEIGHT

#: Every observation is kept at first: early samples are often alike, and then mislead the most.
_WARM_UP = 4096


@inlined
def step(
    spec: Record, tally: Record, fit: Newton, phi: Floats, reading: Floats, row: Floats
) -> Forecast:
    """One update. `reading` is s | dither | thresholds, and `row` is scratch space."""
    row[LOW], row[HIGH] = edges(spec, reading[2:], reading[1], int(reading[0]))
    for j in range(spec.n):
        row[PHI + j] = phi[j] * (1 / spec.unit)
    if spec.forgetting < 1:
        _forget(spec, tally, fit)
    gain, y = gain_of(spec, fit.theta), prediction(spec, row, fit.theta)
    variance = uncertainty(spec, fit, row)
    seen = judge(spec, row, gain, y)
    if spec.levels == 1 and variance < 0.05:
        miss = 1 - seen.probability
        forecast = Forecast(seen.loss, (2 * reading[0] - 1) * miss, miss * seen.probability)
    else:
        forecast = _hedged_forecast(spec, reading, row, gain, y, variance)
    if abs(seen.pull) * variance > 1:
        seen = _restrained(seen, variance)
    narrowed = variance / (1 + seen.curvature * variance)

    restless = _is_restless(spec, tally) and not two_sided(row)
    weight = 1.0 if restless else _weight_to_keep(spec, tally, seen, variance)
    resting = fit.progress[USED] == 0
    if weight > 0 and resting:
        _wake_summary(fit)
    if spec.m == spec.n and seen.curvature > TINY and seen.curvature * variance < 1:
        nudge(fit.information, fit.site, fit.shares, seen.curvature, seen.pull / seen.curvature)
    else:
        add_quadratic(spec, fit.information, fit.site, row, fit.theta, seen, 1.0)
    if weight > 0:
        row[WEIGHT] = weight / tally.decay
        if restless and not resting and is_settled(spec, seen.margin, variance):
            bundle(spec, tally, fit, row)
        else:
            keep(fit, row)
        tally.sensitivity = max(tally.sensitivity, sensitivity(narrowed, seen.margin))
    elif not resting:
        add_quadratic(spec, fit.summary, fit.site, row, fit.theta, seen, 1.0)
    minimise(spec, fit.information, fit.theta)

    tally.strain = min(tally.strain + seen.pull * seen.pull * narrowed, 1e100)
    return forecast


@compiled
def _forget(spec: Record, tally: Record, fit: Newton) -> None:
    """Fade all information, but never below the prior's: P is bounded, and θ does not move."""
    fade(fit.summary, spec.forgetting)
    for i in range(spec.m):
        faded = fit.information[i, i] * spec.forgetting
        fit.information[i, i] = max(faded, ridge(fit.magnitudes[i]))
    tally.decay *= spec.forgetting


@compiled
def _hedged_forecast(
    spec: Record, reading: Floats, row: Floats, gain: float, y: float, variance: float
) -> Forecast:
    """The forecast with the noise widened by the uncertainty of θ."""
    shrink = 1 / math.sqrt(1 + variance)
    expected = outlook(spec, reading[2:], reading[1], gain * shrink, y * shrink)
    loss = judge(spec, row, gain * shrink, y * shrink).loss
    return Forecast(loss, reading[0] - expected.mean, expected.variance)


@compiled
def _restrained(seen: Evidence, variance: float) -> Evidence:
    """With enough curvature that the step cannot carry the prediction far past the threshold."""
    least = abs(seen.pull) / (abs(seen.margin) + 3) - 1 / variance
    probability, loss, pull, curvature, margin, low_ratio, high_ratio = seen
    return Evidence(probability, loss, pull, max(curvature, least), margin, low_ratio, high_ratio)


@inlined
def _is_restless(spec: Record, tally: Record) -> bool:
    """Whether residuals were clearly correlated at some time in the last 7/8 of the stream."""
    products = tally.residual_products
    clear = products * products > 16 * (tally.product_variance + 0.1)
    if clear and products > 0.1 * tally.residual_squares and spec.memory > _WARM_UP:
        tally.restless_until = 8 * tally.count
    return bool(_WARM_UP < tally.count < tally.restless_until)


@inlined
def _weight_to_keep(spec: Record, tally: Record, seen: Evidence, variance: float) -> float:
    """How many observations this one is kept to stand for; 0 if it joins the summary."""
    if tally.count <= min(_WARM_UP, spec.memory):
        return 1.0
    settled = is_settled(spec, seen.margin, variance)
    if seen.loss > NEGLIGIBLE_LOSS:
        return 0.0 if settled else 1.0
    if settled and (tally.count > YOUNG or spec.forgetting < 1):
        return 0.0
    if not settled and 4 * variance < seen.margin * seen.margin:
        return 1.0
    # Rows with no loss leave no trace in the summary, yet they bar the way should θ move far.
    # A sample of them is kept, spaced by the golden ratio so as to miss no phase of a cycle.
    stride = min(256.0, spec.memory / 8)
    turns = tally.count * 0.6180339887498949
    return stride if (turns - math.floor(turns)) * stride < 1 else 0.0


@compiled
def _wake_summary(fit: Newton) -> None:
    for i in range(len(fit.summary)):
        copy(fit.information[i], fit.summary[i], len(fit.summary) + 1)
