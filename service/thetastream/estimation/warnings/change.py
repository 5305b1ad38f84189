"""A system that has changed, and noise that wanders too slowly to be measured yet."""

from thetastream.estimation.kernel.monitors.blocks import Sandwich
from thetastream.estimation.kernel.monitors.residuals import Residuals
from thetastream.estimation.layout import Floats
from thetastream.estimation.readout import Readout
from thetastream.estimation.results import EstimateWarning

#: A sum of scores shows drift at this many standard deviations: once in 150,000 by chance.
_DRIFT = 4.5
#: A change makes the scores seem correlated too, but neighbouring ones by no more than the first
#: number. Up to there the second share of the noise's redundancy is allowed for. Beyond it the
#: noise is really correlated, which a short stream understates: the allowance grows by the third.
_CHANGE_CORRELATION, _ALLOWANCE, _ALLOWANCE_RATE = 0.12, 0.8, 2.5
#: A constant regressor has no variance, and its sums fade more slowly than theirs is flushed to 0.
_LEAST_VARIANCE = 1e-90
#: The sums say little before this many observations.
_FIRST_DRIFT = 200
#: A first `memory` to try is this share of the count, within these limits. A further one is this
#: share of the present one.
_MEMORY_SHARE, _SHORTEST_MEMORY, _LONGEST_MEMORY = 1 / 10, 100, 2000
#: The intervals hold once the stream is worth this many independent observations, and they are
#: told to wait for the second number.
_ENOUGH, _AMPLE = 50, 100
#: They do not hold either while each part of the stream correlates with the next by more than the
#: first number. The stream must then grow by about the second factor.
_PERSISTENT, _LONGER = 0.42, 4
#: Noise that lasts at all often has a slower part too, which fewer observations than this take for
#: a shift of the intercept. Intervals that nothing else put in doubt then covered about 70%.
_FEWEST = 800


def drift(readout: Readout) -> EstimateWarning | None:
    # A scalar gain that is still leaving its start is off for a reason of its own.
    if readout.count < _FIRST_DRIFT or (readout.scalar_gain and not any(readout.errors)):
        return None
    if readout.is_separated:  # One θ predicts every observation.
        return None
    sums, memory = readout.part(Residuals), readout.definition.memory
    # Each variance counts one observation more, or sums of next to nothing would seem large.
    one = [*readout.scatter.diagonal().tolist()[: readout.fit.n], 1.0]
    # With no intercept to take it up, a plain sum that stays off zero is a misfit.
    one = one if sums.has_intercept else one[:-1]
    largest = _largest(sums.recent, sums.recent_variance, one)
    if not readout.scalar_gain and memory is None:
        largest = max(largest, _largest(sums.overall, sums.overall_variance, one))
    beyond = max((readout.residual_correlation or 0.0) - _CHANGE_CORRELATION, 0.0)
    allowance = (_ALLOWANCE + _ALLOWANCE_RATE * beyond) * readout.noise_redundancy
    if not largest > _DRIFT * _DRIFT * (max(allowance, 1) if readout.is_correlated else 1):
        return None
    if memory is None:
        cure = "Set memory to follow it"
        shorter = min(max(_MEMORY_SHARE * readout.count, _SHORTEST_MEMORY), _LONGEST_MEMORY)
    else:
        cure, shorter = "Shorten memory to follow it sooner", max(memory / 4, 10)
    return EstimateWarning(
        code="drift",
        message="Earlier and later observations disagree, so the estimate fits neither. The system "
        f"has changed, or an input is missing from the definition. {cure}, or reset the sensor "
        "after a single change.",
        fix={"memory": _rounded(shorter)},
    )


def _largest(sums: Floats, variances: Floats, added: list[float]) -> float:
    """The largest χ² among as many sums as there are variances to add."""
    sizes: list[float] = [
        total * total / (abs(variance + more) + _LEAST_VARIANCE)
        for total, variance, more in zip(sums.tolist(), variances.tolist(), added, strict=False)
    ]
    return max(sizes)


def correlated_residuals(readout: Readout) -> EstimateWarning | None:
    effective, memory = readout.effective_count, readout.definition.memory
    if memory is not None and (readout.residual_correlation or 0.0) < _CHANGE_CORRELATION:
        return None  # What is left of a change that θ has followed.
    is_persistent = memory is None and readout.part(Sandwich).persistence > _PERSISTENT
    is_enough = effective >= _ENOUGH and readout.count >= _FEWEST and not is_persistent
    if is_enough or not readout.is_correlated:
        return None
    needed = max(_AMPLE * readout.redundancy, _LONGER * readout.count * is_persistent)
    if memory is not None and needed > 2 * memory:
        cure, fix = (
            f"Set memory to {_rounded(needed / 2):,} or more",
            {"memory": _rounded(needed / 2)},
        )
    else:
        more = max(max(needed, _FEWEST) - readout.count, 10)
        cure, fix = f"About {_rounded(more):,} more are needed", None
    return EstimateWarning(
        code="correlated_residuals",
        message="The noise wanders, and these observations are too few to measure how slowly, so "
        f"the intervals may still be too narrow. {cure}. Sampling faster will not help.",
        fix=fix,
    )


def _rounded(number: float) -> int:
    return int(float(f"{min(number, 1e12):.2g}"))
