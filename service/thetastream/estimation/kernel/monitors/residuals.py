"""Sums of scores that stay near zero while nothing changes, with their variances.

At the best θ the scores add up to zero even if the model is wrong, so these see a change and not a
misfit.
"""

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import inlined
from thetastream.estimation.kernel.elementary import flush
from thetastream.estimation.kernel.fit import column_count
from thetastream.estimation.kernel.monitors.scores import STRETCH, Scores
from thetastream.estimation.kernel.parts import Part, Vector, stored

#: Recent sums reach back about 500 observations: enough to show a shift of a third of σ.
_FADE = 1 - STRETCH / 500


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

    scores: Scores


@inlined
def watch_residuals(residuals: Residuals) -> None:
    scores, recent, recent_variance = residuals.scores, residuals.recent, residuals.recent_variance
    n, lowest, highest, found = len(recent) - 1, scores.inputs.lowest, scores.inputs.highest, False
    for j in range(n + 1):
        if j < n:
            total, variance = scores.sums[j], scores.variances[j]
            found |= lowest[j] == highest[j] != 0
        else:
            total, variance = scores.total, (scores.squares + scores.information) / 2
        recent[j] = flush(_FADE * recent[j] + total)
        recent_variance[j] = flush(_FADE * _FADE * recent_variance[j] + variance)
        residuals.overall[j] += total
        residuals.overall_variance[j] += variance
    residuals.has_intercept = found
