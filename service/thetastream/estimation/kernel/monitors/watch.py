"""The monitors that every step rule's forecast is handed to."""

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.elementary import exp
from thetastream.estimation.kernel.fit import Fit, Forecast
from thetastream.estimation.kernel.monitors.blocks import Sandwich, watch_scores
from thetastream.estimation.kernel.monitors.calibration import (
    Calibration,
    fade_calibration,
    watch_calibration,
)
from thetastream.estimation.kernel.monitors.causes import Causes, watch_causes
from thetastream.estimation.kernel.monitors.correlation import Correlation, watch_correlation
from thetastream.estimation.kernel.monitors.outputs import Outputs, watch_output
from thetastream.estimation.kernel.monitors.residuals import (
    Residuals,
    tend_residuals,
    watch_residual,
)
from thetastream.estimation.kernel.parts import Part

#: Slow chores are done once in so many observations, and after each of the first so many.
_CHORES = 64
#: A larger score is one wild observation's, and says no more than this does.
_LARGEST_SCORE = 100.0


class Monitors(Part):
    fit: Fit
    outputs: Outputs
    residuals: Residuals
    correlation: Correlation
    sandwich: Sandwich
    calibration: Calibration
    causes: Causes


@inlined
def watch(monitors: Monitors, given: Forecast) -> None:
    loss, residual, variance, weight, score, curvature, margin = given
    score = min(max(score, -_LARGEST_SCORE), _LARGEST_SCORE)
    forecast = Forecast(loss, residual, variance, weight, score, curvature, margin)
    count = int(monitors.fit.count)
    if count < _CHORES or count % _CHORES == 0:
        _do_chores(monitors)
    watch_output(monitors.outputs, forecast)
    watch_residual(monitors.residuals, forecast)
    watch_correlation(monitors.correlation, forecast)
    watch_scores(monitors.sandwich, forecast)
    watch_calibration(monitors.calibration, forecast)
    watch_causes(monitors.causes, forecast)


@compiled
def _do_chores(monitors: Monitors) -> None:
    tend_residuals(monitors.residuals)
    if monitors.fit.forgetting < 1 and monitors.fit.count >= _CHORES:
        fade_calibration(monitors.calibration, exp(-_CHORES / monitors.fit.memory))
