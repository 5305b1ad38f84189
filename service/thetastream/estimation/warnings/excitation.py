"""Which parameters the recent inputs cannot tell apart, whatever their units and offsets."""

import numpy as np

from thetastream.estimation.layout import Floats

#: A regressor is weak when the others explain all but this share of its variation.
_LEAST_OWN_SHARE = 1e-4
#: A regressor is constant when it varies by less than this share of its size.
_ROUNDING = 1e-10
#: Or when its variance is below this, which is all that is left of one that has faded away.
_NO_VARIANCE = 1e-200


def weak_parameters(scatter: Floats, mean: Floats, excitation: float = 0.0) -> list[int]:
    """From the regressor's covariance and mean, and the least eigenvalue of its second moments.

    One constant regressor is an intercept, and the others are then judged by their variation alone.
    """
    variances, means = scatter.diagonal().tolist(), mean.tolist()
    # No regressor's own share is below that eigenvalue over its mean square.
    squares = [variance + mu * mu for variance, mu in zip(variances, means, strict=True)]
    if excitation > _LEAST_OWN_SHARE * max(squares) + _NO_VARIANCE:
        return []
    steady = [
        j for j, mu in enumerate(means) if variances[j] <= (_ROUNDING * mu) ** 2 + _NO_VARIANCE
    ]
    constants = [j for j in steady if means[j]]
    weak = [j for j in steady if not means[j] or len(constants) > 1]
    moving = [j for j in range(len(means)) if j not in steady]
    if len(moving) < 2:
        return weak
    moments = scatter if constants else scatter + mean[:, None] * mean
    if steady:
        moments = moments[moving][:, moving]
    inflations = _variance_inflation(moments)
    return sorted(
        weak + [j for j, v in zip(moving, inflations, strict=True) if v * _LEAST_OWN_SHARE > 1]
    )


def _variance_inflation(moments: Floats) -> list[float]:
    """The diagonal of the inverse correlation matrix: 1 / (1 − R²) for each regressor."""
    sizes = np.sqrt(moments.diagonal())
    correlations = moments / sizes / sizes[:, None]
    correlations.flat[:: len(sizes) + 1] = 1 + 1e-11
    try:
        inflations: list[float] = np.abs(np.linalg.inv(correlations).diagonal()).tolist()
    except np.linalg.LinAlgError:
        return [np.inf] * len(sizes)
    return inflations
