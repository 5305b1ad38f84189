"""Sums of residuals that stay near zero while the model holds, with their variances.

Each variance is half predicted and half observed, so that one rare outcome is no alarm.
"""

import math

from thetastream.estimation.kernel.compiler import inlined
from thetastream.estimation.kernel.elementary import flush
from thetastream.estimation.kernel.fit import Forecast, parameter_count
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.parts import Part, Vector, stored

#: Recent sums reach back about 500 observations: enough to show a shift of a third of σ.
_DRIFT_FADE = 1 - 1 / 500
_CORRELATION_FADE = 1 - 1 / 2000


class Residuals(Part, label="residuals"):
    #: Sums of residuals: signed by each regressor's side of its mean, then plain. A change shows
    #: soon in the recent ones, and in the overall ones for as long as older rows distort θ.
    recent: Vector = stored(lambda d: parameter_count(d) + 1)
    recent_variance: float = stored(low=0)
    overall: Vector = stored(lambda d: parameter_count(d) + 1)
    overall_variance: float = stored(low=0)
    last: float = stored()
    last_variance: float = stored(low=0)
    #: Recent Σ r_k², Σ r_k r_{k−1}, and the variance of the latter.
    squares: float = stored(low=0)
    products: float = stored()
    product_variance: float = stored(low=0)

    inputs: Inputs


@inlined
def watch_residual(residuals: Residuals, forecast: Forecast) -> None:
    phi, block = residuals.inputs.sample.gradient, residuals.inputs.block
    recent, overall, m = residuals.recent, residuals.overall, len(block) - 1
    residual = forecast.weight * forecast.residual
    variance = forecast.weight * forecast.weight * forecast.variance
    for j in range(m):
        # Only the side of the mean counts, so that neither units nor outliers matter.
        signed = math.copysign(1.0, phi[j] - block[m, j]) * residual
        recent[j] = flush(_DRIFT_FADE * recent[j] + signed)
        overall[j] += signed
    recent[m] = flush(_DRIFT_FADE * recent[m] + residual)
    overall[m] += residual
    square, product = residual * residual, residual * residuals.last
    residuals.recent_variance = flush(
        _DRIFT_FADE * _DRIFT_FADE * residuals.recent_variance + (variance + square) / 2
    )
    residuals.overall_variance += (variance + square) / 2
    residuals.squares = flush(_CORRELATION_FADE * residuals.squares + square)
    residuals.products = flush(_CORRELATION_FADE * residuals.products + product)
    residuals.product_variance = flush(
        _CORRELATION_FADE * _CORRELATION_FADE * residuals.product_variance
        + (variance * residuals.last_variance + product * product) / 2
    )
    residuals.last, residuals.last_variance = residual, variance
