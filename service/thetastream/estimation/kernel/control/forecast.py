"""What y will be some samples from now."""

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.control.filter import (
    DELAY,
    FARTHEST,
    GAINS,
    MEAN,
    OFFSET,
    PER_SPREAD,
    PERSISTENCE,
    SHAPES,
    SLOTS,
    WANDER,
    Filter,
    standard,
)
from thetastream.estimation.kernel.control.samples import SHIFT, read


@compiled
def forecast(filter: Filter, steps: int) -> tuple[float, float]:
    """y − C so many samples ahead if the controlled input stays, and what a step of 1 would add."""
    samples, mean, last = filter.samples, filter.mean, filter.done - 1
    wander, moved, sensitivity = mean[WANDER], read(samples, last, SHIFT) * filter.sigma, 0.0
    for _ in range(steps):
        wander *= filter.pole
    for i in range(len(filter.rates)):
        delay, rate = filter.tuning[SHAPES + SLOTS * i + DELAY], filter.rates[i]
        is_controlled = i == samples.controlled
        # A load is expected to fade towards its mean, as fast as it has so far.
        fading = 1.0 if is_controlled else filter.inputs[i, PERSISTENCE]
        # A held load may have been reported since the last sample.
        coming = (samples.last[i] - filter.inputs[i, MEAN]) * filter.inputs[i, PER_SPREAD]
        coming = min(max(coming, -FARTHEST), FARTHEST)
        coming = standard(filter, i, last) if is_controlled else coming
        x, older, step = filter.regressor[GAINS + i], standard(filter, i, last - int(delay)), 0.0
        for ahead in range(1 - int(delay), steps + 1 - int(delay)):
            coming *= fading if ahead > 1 else 1.0
            newer = coming if ahead > 0 else standard(filter, i, last + ahead)
            x += rate * (newer + (delay - int(delay)) * (older - newer) - x)
            step += rate * (min(max(ahead - (delay - int(delay)), 0.0), 1.0) - step)
            older = newer
        moved += mean[GAINS + i] * x
        if is_controlled:
            sensitivity = mean[GAINS + i] * step * filter.inputs[i, PER_SPREAD]
    return mean[OFFSET] + wander + moved, sensitivity
