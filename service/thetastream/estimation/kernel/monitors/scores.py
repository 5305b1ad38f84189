"""Sums of the scores over the last few observations, which slower monitors take in one piece."""

from thetastream.estimation.kernel.compiler import inlined
from thetastream.estimation.kernel.fit import Forecast, column_count
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.parts import Part, Vector, stored

#: How many observations that is.
STRETCH = 8
#: A larger score is one wild observation's, and says no more than this does.
_LARGEST_SCORE = 100.0


class Scores(Part, label="scores"):
    #: Σ score × regressor, and the variance of that. The variance is half predicted and half
    #: observed, so that one rare outcome is no alarm.
    sums: Vector = stored(column_count, low=-1e60, high=1e60)
    variances: Vector = stored(column_count, low=0, high=1e150)
    #: What the regressors are measured from in those: their means, if one of them is a constant.
    origin: Vector = stored(column_count, low=-1e51, high=1e51)
    #: Σ score, Σ score², and what that should be: the information on a position.
    total: float = stored(low=-1e9, high=1e9)
    squares: float = stored(low=0, high=1e9)
    information: float = stored(low=0, high=1e20)
    #: The last score, Σ of its products with the next, and Σ of their squares.
    last: float = stored(low=-_LARGEST_SCORE, high=_LARGEST_SCORE)
    products: float = stored(low=-1e9, high=1e9)
    product_squares: float = stored(low=0, high=1e12)

    inputs: Inputs


@inlined
def add_score(scores: Scores, forecast: Forecast) -> None:
    phi, sums, variances, origin = (
        scores.inputs.sample.gradient,
        scores.sums,
        scores.variances,
        scores.origin,
    )
    score = forecast.weight * min(max(forecast.score, -_LARGEST_SCORE), _LARGEST_SCORE)
    information, product = (
        forecast.weight * forecast.weight * forecast.curvature,
        score * scores.last,
    )
    variance = (score * score + information) / 2
    for j in range(len(sums)):
        x = phi[j] - origin[j]
        sums[j] += score * x
        variances[j] += variance * x * x
    scores.total += score
    scores.squares += score * score
    scores.information += information
    scores.products += product
    scores.product_squares += product * product
    scores.last = score


@inlined
def start_stretch(scores: Scores, is_centred: bool) -> None:
    for j in range(len(scores.sums)):
        scores.sums[j] = scores.variances[j] = 0.0
        scores.origin[j] = scores.inputs.mean[j] * is_centred
    scores.total = scores.squares = scores.information = 0.0
    scores.products = scores.product_squares = 0.0
