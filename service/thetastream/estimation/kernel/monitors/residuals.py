"""Sums of scores that stay near zero while nothing changes, with their variances.

At the best θ the scores add up to zero even if the model is wrong, so these see a change and not a
misfit. Each variance is half predicted and half observed, so that one rare outcome is no alarm.
"""

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.elementary import flush
from thetastream.estimation.kernel.fit import Forecast, column_count
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.parts import Part, Vector, stored

#: Recent sums reach back about 500 observations: enough to show a shift of a third of σ.
_FADE = 1 - 1 / 500


def _sums(definition: Definition) -> int:
    return column_count(definition) + 1


class Residuals(Part, label="residuals"):
    #: Σ score × regressor for each regressor, then Σ score. A change shows soon in the recent sums,
    #: and in the overall ones for as long as older rows distort θ.
    recent: Vector = stored(_sums)
    recent_variance: Vector = stored(_sums, low=0)
    overall: Vector = stored(_sums)
    overall_variance: Vector = stored(_sums, low=0)
    #: Whether some regressor is a constant. The others are then measured from their means.
    has_intercept: bool = stored(low=0, high=1)

    inputs: Inputs


@inlined
def watch_residual(residuals: Residuals, forecast: Forecast) -> None:
    phi, mean = residuals.inputs.sample.gradient, residuals.inputs.mean
    recent, recent_variance = residuals.recent, residuals.recent_variance
    overall, overall_variance = residuals.overall, residuals.overall_variance
    n, score, centring = (
        len(recent) - 1,
        forecast.weight * forecast.score,
        1.0 * residuals.has_intercept,
    )
    variance = (score * score + forecast.weight * forecast.weight * forecast.curvature) / 2
    for j in range(n + 1):
        x = phi[j] - centring * mean[j] if j < n else 1.0
        recent[j] = _FADE * recent[j] + score * x
        recent_variance[j] = _FADE * _FADE * recent_variance[j] + variance * x * x
        overall[j] += score * x
        overall_variance[j] += variance * x * x


@compiled
def tend_residuals(residuals: Residuals) -> None:
    """What need not be done for every observation."""
    inputs, found = residuals.inputs, False
    for j in range(len(residuals.recent)):
        residuals.recent[j] = flush(residuals.recent[j])
        residuals.recent_variance[j] = flush(residuals.recent_variance[j])
        found |= j < len(residuals.recent) - 1 and inputs.lowest[j] == inputs.highest[j] != 0
    residuals.has_intercept = found
