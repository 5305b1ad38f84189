"""Keeping the shape of every observation in a restless stream, at a fraction of the cost.

Where residuals are correlated, θ moves much further than its standard error says, and a quadratic
taken today misleads later. So no observation is summarised. But to keep each would rewrite `kept`
at every commit. Instead, those on one side of the threshold are merged for a short while into a
bundle, which is part of `live`, and the bundle is kept.
"""

from thetastream.estimation.kernel.compiler import Record, compiled, inlined
from thetastream.estimation.kernel.coreset import merge
from thetastream.estimation.kernel.factor import copy
from thetastream.estimation.kernel.sites import Newton, keep
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import HIGH, OPEN, WEIGHT

#: A bundle stays open for one more observation for each so many seen, up to the longest span.
_SPAN_GROWTH, _LONGEST_SPAN = 16_384, 32.0


@compiled
def bundle(spec: Record, tally: Record, fit: Newton, row: Floats) -> None:
    """Add a row with one threshold to its side's bundle. At most one row is added to `kept`."""
    side = fit.bundles[int(row[HIGH] < OPEN)]
    opened_at, merged = side[0], side[1:]
    if merged[WEIGHT] > 0:
        if tally.count - opened_at < min(tally.count / _SPAN_GROWTH, _LONGEST_SPAN):
            merge(spec, fit, row, merged, tally.decay)
            return
        keep(fit, merged)
    side[0] = tally.count
    copy(row, merged, len(row))


@inlined
def close_bundles(fit: Newton) -> None:
    for side in range(len(fit.bundles)):
        merged = fit.bundles[side][1:]
        if merged[WEIGHT] > 0:
            keep(fit, merged)
            merged[WEIGHT] = 0.0
