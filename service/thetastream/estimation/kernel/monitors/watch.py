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
from thetastream.estimation.kernel.monitors.residuals import Residuals, watch_residuals
from thetastream.estimation.kernel.monitors.scores import STRETCH, Scores, add_score, start_stretch
from thetastream.estimation.kernel.parts import Part

#: With `memory`, the calibration table fades once in so many observations.
_FADING_GAP = 64


class Monitors(Part):
    fit: Fit
    outputs: Outputs
    scores: Scores
    residuals: Residuals
    correlation: Correlation
    sandwich: Sandwich
    calibration: Calibration
    causes: Causes


@inlined
def watch(monitors: Monitors, forecast: Forecast) -> None:
    watch_output(monitors.outputs, forecast)
    watch_calibration(monitors.calibration, forecast)
    watch_causes(monitors.causes, forecast)
    add_score(monitors.scores, forecast)
    if int(monitors.fit.count) & (STRETCH - 1) == 0:
        _end_stretch(monitors)


@compiled
def _end_stretch(monitors: Monitors) -> None:
    fit = monitors.fit
    watch_residuals(monitors.residuals)
    watch_correlation(monitors.correlation)
    watch_scores(monitors.sandwich)
    start_stretch(monitors.scores, monitors.residuals.has_intercept)
    if fit.forgetting < 1 and int(fit.count) % _FADING_GAP == 0:
        fade_calibration(monitors.calibration, exp(-_FADING_GAP / fit.memory))
