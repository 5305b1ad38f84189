"""The short way for an ordinary observation of an old sensor.

Such an observation moves θ by a few thousandths of a standard error. Its score must be added
exactly, but little else: θ steps once in each stretch of eight, and one stretch in eight stands for
the curvature of all. That leaves the standard errors within about 1%.
"""

import numpy as np

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.factor import back_substitute, whiten
from thetastream.estimation.kernel.fit import Fit, parameter_count
from thetastream.estimation.kernel.monitors.scores import STRETCH
from thetastream.estimation.kernel.newton.kept import Kept, X
from thetastream.estimation.kernel.newton.loss import Loss, add_quadratic
from thetastream.estimation.kernel.newton.retention import FIRST_RELEASE
from thetastream.estimation.kernel.parts import Part, Vector, constant, stored
from thetastream.estimation.layout import Floats

#: One stretch in so many is sampled. An observation is ordinary if it brings less than this many
#: times the usual share of the information.
_SPACING = 8.0
#: Multiples of the golden ratio fall evenly, so the sampled stretches miss no phase of a cycle.
_GOLDEN = 0.6180339887498949


class Steady(Part, label="steady"):
    #: Σ score × x over the observations that θ has not stepped for yet.
    pending: Vector = stored(parameter_count, low=-1e120, high=1e120)

    fit: Fit
    kept: Kept
    loss: Loss
    is_possible: bool = constant(
        lambda d: d.memory is None and len(d.thresholds) == 1 and d.noise.scale != "estimate"
    )


@inlined
def is_ordinary(steady: Steady, share: float) -> bool:
    """For a settled observation that adds this share to the information."""
    count = steady.fit.count
    return steady.is_possible and count > FIRST_RELEASE and share * count < _SPACING * steady.fit.m


@inlined
def is_sampled(number: float, spacing: float) -> bool:
    """True for one number in `spacing`."""
    turns = number * _GOLDEN
    return bool((turns - np.floor(turns)) * spacing < 1)


@inlined
def add_ordinary(steady: Steady, i: int, score: float, curvature: float) -> float:
    """Summarise row i. Returns how many observations it stands for as a sample: 0 or _SPACING."""
    rows, pending, scores = steady.kept.items.rows, steady.pending, steady.kept.scores
    for j in range(len(pending)):
        pending[j] += score * rows[i, X + j]
        scores[j] += score * rows[i, X + j]
    if not is_sampled(np.floor(steady.fit.count / STRETCH), _SPACING):
        return 0.0
    _add_curvature(steady, i, curvature)
    return _SPACING


@compiled
def _add_curvature(steady: Steady, i: int, curvature: float) -> None:
    for j in range(steady.fit.m):
        steady.loss.x[j] = steady.kept.items.rows[i, X + j]
    add_quadratic(steady.loss, steady.kept.summary, 0.0, curvature, _SPACING)


@compiled
def take_pending_step(steady: Steady, moved: Floats) -> None:
    """θ ← θ + P Σ g x. `moved` gains U times the step."""
    fit, step = steady.fit, steady.pending
    whiten(fit.information, step)
    for j in range(len(step)):
        step[j] /= fit.information[j, j]
        moved[j] += step[j]
    back_substitute(fit.information, step)
    for j in range(len(step)):
        fit.parameters[j] += step[j]
        step[j] = 0.0
