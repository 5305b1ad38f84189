"""Named views into the flat arrays, one group for each part of the kernel."""

from thetastream.estimation.kernel.compiler import Record, compiled, matrix, vector
from thetastream.estimation.kernel.monitors import Monitors
from thetastream.estimation.kernel.regressors import Window
from thetastream.estimation.kernel.scalar import Scalar
from thetastream.estimation.kernel.sites import Newton
from thetastream.estimation.kernel.uncertainty import Belief
from thetastream.estimation.layout import Floats


@compiled
def window_of(spec: Record, flat: Floats, live: Floats) -> Window:
    return Window(
        matrix(flat, spec.signals),
        matrix(flat, spec.columns),
        matrix(live, spec.inputs),
        vector(live, spec.rings),
    )


@compiled
def monitors_of(spec: Record, live: Floats, spare: Floats) -> Monitors:
    return Monitors(
        vector(live, spec.mean),
        matrix(live, spec.block),
        matrix(live, spec.previous_block),
        vector(live, spec.drift),
        spare,
    )


@compiled
def newton_of(spec: Record, live: Floats, scratch: Floats) -> Newton:
    return Newton(
        vector(live, spec.parameters),
        matrix(live, spec.information),
        matrix(live, spec.summary),
        vector(live, spec.magnitudes),
        matrix(live, spec.bundles),
        matrix(scratch, spec.kept),
        vector(scratch, spec.progress),
        vector(scratch, spec.site),
        vector(scratch, spec.trial),
    )


@compiled
def scalar_of(spec: Record, live: Floats, scratch: Floats) -> Scalar:
    return Scalar(
        vector(live, spec.parameters),
        matrix(live, spec.information),
        matrix(live, spec.spread),
        matrix(live, spec.transition),
        vector(scratch, spec.site),
    )


@compiled
def belief_of(spec: Record, flat: Floats, live: Floats) -> Belief:
    return Belief(
        vector(flat, spec.start),
        vector(live, spec.parameters),
        matrix(live, spec.information),
        vector(live, spec.magnitudes),
        matrix(live, spec.spread),
        matrix(live, spec.transition),
    )
