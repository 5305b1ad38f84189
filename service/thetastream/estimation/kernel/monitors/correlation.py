"""Whether the scores are correlated in time, and by how much that raises the variance of a sum.

This is Allan's variance: at each of several lengths, the squared difference between the sums over
two neighbouring stretches, against what independent scores would give. A slow change in the system
hardly shows in it, so it measures the noise alone.
"""

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.elementary import flush
from thetastream.estimation.kernel.fit import Fit
from thetastream.estimation.kernel.monitors.scores import STRETCH, Scores
from thetastream.estimation.kernel.parts import Matrix, Part, constant, stored

#: The stretches are 1, 8, 64, 512 and 4,096 observations long.
LENGTHS, _STEP = 5, STRETCH
#: Columns of `scales`. The sum and Σ score² of the open stretch, and the same of the last one. Then
#: over all pairs: the squared differences, their expected values, and the squares of those.
#: For single observations that last is the variance of the differences' excess, which is known.
_SUM, _SQUARES, _LAST_SUM, _LAST_SQUARES, OBSERVED, EXPECTED, EXPECTED_SQUARES = range(7)
#: One difference counts for no more than three standard deviations of those so far, or of what the
#: next shorter stretches allow. So a single step in the system is not taken for correlation.
_LARGEST_RATIO = 9.0
#: Correlation is taken as present when some length shows it by this many standard deviations.
_EVIDENT = 3.3
#: A sensor with `memory` forgets the noise's correlation this many times more slowly than θ.
_MEMORIES = 8


class Correlation(Part, label="correlation"):
    scales: Matrix = stored(lambda _: (LENGTHS, 7), low=-1e150, high=1e150)

    fit: Fit
    scores: Scores
    horizon: float = constant(lambda d: max(_MEMORIES * (d.memory or 1e300), 4000))


@inlined
def watch_correlation(correlation: Correlation) -> None:
    scales, scores = correlation.scales, correlation.scores
    scales[0, OBSERVED] += 2 * (scores.squares - scores.products)
    scales[0, EXPECTED] += 2 * scores.squares
    scales[0, EXPECTED_SQUARES] += 4 * scores.product_squares
    scales[1, _SUM], scales[1, _SQUARES] = scores.total, scores.squares
    count, length = int(correlation.fit.count), _STEP
    allowed = 1.0 * _STEP
    for level in range(1, LENGTHS):
        total, squares = scales[level, _SUM], scales[level, _SQUARES]
        ratio = scales[level, OBSERVED] / (scales[level, EXPECTED] + 1)
        expected, gap = squares + scales[level, _LAST_SQUARES], total - scales[level, _LAST_SUM]
        if count > length:
            scales[level, OBSERVED] += min(
                gap * gap, _LARGEST_RATIO * max(ratio, allowed) * expected
            )
            scales[level, EXPECTED] += expected
            scales[level, EXPECTED_SQUARES] += expected * expected
        scales[level, _LAST_SUM], scales[level, _LAST_SQUARES] = total, squares
        scales[level, _SUM] = scales[level, _SQUARES] = 0.0
        if level + 1 < LENGTHS:
            scales[level + 1, _SUM] += total
            scales[level + 1, _SQUARES] += squares
        if length == _STEP * _STEP and correlation.fit.forgetting < 1:
            left = 1 - length / correlation.horizon
            for each in range(LENGTHS):
                scales[each, OBSERVED] = flush(scales[each, OBSERVED] * left)
                scales[each, EXPECTED] = flush(scales[each, EXPECTED] * left)
                scales[each, EXPECTED_SQUARES] = flush(scales[each, EXPECTED_SQUARES] * left * left)
        length, allowed = length * _STEP, max(ratio, 1.0)
        if count & (length - 1):
            break


@compiled
def is_evident(correlation: Correlation) -> bool:
    scales, evident = correlation.scales, False
    for level in range(LENGTHS):
        # Neighbours that are alike differ by less than chance; longer stretches, by more.
        excess = (scales[level, OBSERVED] - scales[level, EXPECTED]) * (1 if level else -1)
        # Each difference is χ² with one degree of freedom, and shares a stretch with the next.
        variance = (3.0 if level else 1.0) * scales[level, EXPECTED_SQUARES] + 1
        # With few of them the tail is long, which the second term allows for.
        variance += max(excess, 0.0) * variance / (scales[level, EXPECTED] + 1) / 2
        evident |= excess > 0 and excess * excess > _EVIDENT * _EVIDENT * variance
    return evident
