"""What the earlier bits say about noise that follows w_k = ρ w_{k−1} + innovation, with variance 1.

Each filter gives p, the probability of the bit that was seen, and writes its gradient. The grid
is exact but for its spacing. The Gaussian is ten times quicker and biased by several percent, so
it serves only to compare delays.
"""

import math

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled, inlined, vectorised
from thetastream.estimation.kernel.dynamic.parameters import (
    CORRELATION,
    FLIPS,
    Parameters,
    free_count,
)
from thetastream.estimation.kernel.elementary import exp, flush
from thetastream.estimation.kernel.likelihood import OPEN, evidence
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, scratch, stored
from thetastream.estimation.layout import Floats

#: The grid, and each innovation, reach this many standard deviations. Beyond lies 7e-6.
_SPAN = 4.5
#: Points stand this many innovations apart, unless that takes too many.
_SPACING, _MOST_POINTS = 0.6, 160
#: A bit that is less probable than this is taken as a fault, which tells nothing of the noise.
LEAST_PROBABILITY = 1e-6
#: Points at the ends that hold less than this are passed over.
_NO_MASS = 1e-9
#: The mass and its derivatives move through the transition this many at a time.
_TOGETHER = 4


def _points(definition: Definition) -> int:
    return _MOST_POINTS if definition.noise.correlation else 0


def _masses(definition: Definition) -> tuple[int, int]:
    return _points(definition), _TOGETHER * (1 + free_count(definition) // _TOGETHER)


def _transitions(definition: Definition) -> tuple[int, int]:
    return _points(definition), _points(definition)


class Grid(Part, label="grid"):
    #: For each point: the probability that the next sample's noise is there, and its derivatives.
    mass: Matrix = stored(_masses)
    points: int = stored(low=0, high=_MOST_POINTS)

    parameters: Parameters
    posterior: Matrix = scratch(_masses)
    #: The chance to reach each point from each other one, its derivative by ρ, and that ρ.
    transition: Matrix = scratch(_transitions)
    derivative: Matrix = scratch(_transitions)
    built_for: float = scratch()
    #: Of the latest bit: dp/dy, for a change in that sample's y alone.
    density: float = scratch()
    #: For each point, the range of those from which it can be reached.
    sources: Matrix = scratch(lambda d: (_points(d), 2))


class Gaussian(Part):
    """The mean and variance of the next sample's noise, and their derivatives."""

    parameters: Parameters
    mean: float = scratch()
    variance: float = scratch()
    mean_by: Vector = scratch(free_count)
    variance_by: Vector = scratch(free_count)


@compiled
def space_grid(grid: Grid) -> None:
    """Choose the spacing for the present ρ. The grid must be reset before its next use."""
    rho = grid.parameters.values[grid.parameters.noise + CORRELATION]
    wanted = 2 + int(2 * _SPAN / (_SPACING * math.sqrt(1 - rho * rho)))
    grid.points, grid.built_for = min(wanted, len(grid.mass)), math.nan


@compiled
def reset_grid(grid: Grid) -> None:
    """Forget all earlier bits."""
    mass, spacing = grid.mass, 2 * _SPAN / (grid.points - 1)
    for i in range(len(mass)):
        for lane in range(mass.shape[1]):
            mass[i, lane] = 0.0
        if i < grid.points:
            w = i * spacing - _SPAN
            mass[i, 0] = spacing * exp(-w * w / 2) / math.sqrt(2 * math.pi)


@vectorised
def observe_on_grid(grid: Grid, side: float, margin: float, psi: Floats, slopes: Floats) -> float:
    """The bit says that side · w + margin > 0, unless it is flipped. `psi` is the gradient of y."""
    parameters, mass, posterior = grid.parameters, grid.mass, grid.posterior
    count, flips = len(parameters.free), parameters.values[parameters.noise + FLIPS]
    per_spacing, p, density, above = (grid.points - 1) / (2 * _SPAN), 0.0, 0.0, 0.0
    for j in range(count):
        slopes[j] = 0.0
    flip_lane, grid.density = _lane(parameters, FLIPS), 0.0
    for i in range(np.uint64(grid.points)):
        distance = side * i + (margin - side * _SPAN) * per_spacing
        inside, edge = _share_above(distance)
        chance, here = flips + (1 - 2 * flips) * inside, mass[i, 0]
        for lane in range(np.uint64(count + 1)):
            posterior[i, lane] = chance * mass[i, lane]
        if edge:
            density = (1 - 2 * flips) * side * edge * per_spacing * here
            grid.density += density
            for j in range(count):
                posterior[i, 1 + j] += density * psi[j]
        if flip_lane:
            posterior[i, flip_lane] += (1 - 2 * inside) * here
        p, above = p + posterior[i, 0], above + here
        for j in range(np.uint64(count)):
            slopes[j] += posterior[i, j + np.uint64(1)]
    if not LEAST_PROBABILITY < p < 2 * above:
        for j in range(count):
            slopes[j] = 0.0
        reset_grid(grid)
        return LEAST_PROBABILITY
    _spread(grid)
    per_p = 1 / p
    for i in range(np.uint64(grid.points)):
        mass[i, 0] = here = mass[i, 0] * per_p
        for j in range(np.uint64(count)):
            by = j + np.uint64(1)
            mass[i, by] = flush((mass[i, by] - here * slopes[j]) * per_p)
    return p


@compiled
def pass_on_grid(grid: Grid) -> None:
    """A sample whose bit is not known."""
    for i in range(grid.points):
        for lane in range(grid.mass.shape[1]):
            grid.posterior[i, lane] = flush(grid.mass[i, lane])
    _spread(grid)


@inlined
def _share_above(t: float) -> tuple[float, float]:
    """A point's weight in the integral above an edge t spacings below it, and the derivative.

    It integrates the cubic through the four nearest points, so its error is of fourth order.
    """
    size = abs(t)
    if size >= 2:
        return (1.0 if t > 0 else 0.0), 0.0
    if size < 1:
        half = size * (1 - size * (1 / 4 + size * (1 / 3 - size / 8)))
        slope = (1 - size * size) * (2 - size) / 2
    else:
        rest = 2 - size
        half, slope = 1 / 2 + rest * rest * (2 - rest * rest) / 24, rest * (rest * rest - 1) / 6
    return 1 / 2 + math.copysign(half, t), slope


@inlined
def _lane(parameters: Parameters, slot: int) -> int:
    """The column of `Grid.mass` for a slot of the noise, or 0 if that is not estimated."""
    for j in range(len(parameters.free)):
        if parameters.free[j] == parameters.noise + slot:
            return 1 + j
    return 0


@vectorised
def _spread(grid: Grid) -> None:
    """Carry `posterior` one sample on, into `mass`."""
    parameters, source, target = grid.parameters, grid.posterior, grid.mass
    rho, lanes = parameters.values[parameters.noise + CORRELATION], len(parameters.free) + 1
    if grid.built_for != rho:
        _build_transition(grid, rho)
    first, end, rho_lane = 0, grid.points, _lane(parameters, CORRELATION)
    while first < end and abs(source[first, 0]) < _NO_MASS:
        first += 1
    while first < end and abs(source[end - 1, 0]) < _NO_MASS:
        end -= 1
    for j in range(first, end):
        for lane in range(lanes, source.shape[1]):
            source[j, lane] = 0.0
    for i in range(np.uint64(grid.points)):
        low, high = max(int(grid.sources[i, 0]), first), min(int(grid.sources[i, 1]), end)
        near = range(np.uint64(low), np.uint64(max(high, low)))
        for lane in range(0, lanes, _TOGETHER):
            a = b = c = d = 0.0
            for j in near:
                chance, row = grid.transition[i, j], source[j, lane:]
                a, b = a + chance * row[0], b + chance * row[1]
                c, d = c + chance * row[2], d + chance * row[3]
            row = target[i, lane:]
            row[0], row[1], row[2], row[3] = a, b, c, d
        if rho_lane:
            change = 0.0
            for j in near:
                change += grid.derivative[i, j] * source[j, 0]
            target[i, rho_lane] += change


@compiled
def _build_transition(grid: Grid, rho: float) -> None:
    spacing, spread = 2 * _SPAN / (grid.points - 1), math.sqrt(1 - rho * rho)
    peak = spacing / (spread * math.sqrt(2 * math.pi))
    for i in range(grid.points):
        low, high = grid.points, 0
        for j in range(grid.points):
            before = j * spacing - _SPAN
            miss = i * spacing - _SPAN - rho * before
            if abs(miss) <= _SPAN * spread:
                z, low, high = miss / spread, min(low, j), j + 1
                grid.transition[i, j] = chance = peak * exp(-z * z / 2)
                grid.derivative[i, j] = chance * (z * before + (1 - z * z) * rho / spread) / spread
        grid.sources[i, 0], grid.sources[i, 1] = low, high
    grid.built_for = rho


@compiled
def reset_gaussian(gaussian: Gaussian) -> None:
    gaussian.mean, gaussian.variance = 0.0, 1.0
    for j in range(len(gaussian.mean_by)):
        gaussian.mean_by[j] = gaussian.variance_by[j] = 0.0


@inlined
def observe_as_gaussian(
    gaussian: Gaussian, side: float, margin: float, psi: Floats, slopes: Floats
) -> float:
    """As `observe_on_grid`, keeping only the mean and variance of the noise."""
    parameters, mean_by, variance_by = gaussian.parameters, gaussian.mean_by, gaussian.variance_by
    flips = parameters.values[parameters.noise + FLIPS] + LEAST_PROBABILITY
    variance, flip_lane = gaussian.variance, _lane(parameters, FLIPS)
    spread = math.sqrt(variance)
    t = (margin + side * gaussian.mean) / spread
    seen = evidence(parameters.fit.law, -t, OPEN)
    p = flips + (1 - 2 * flips) * seen.probability
    # With λ = d ln p/dt, the mean moves by λ spreads, and the variance shrinks by λ(λ + t).
    score = (1 - 2 * flips) * seen.score * seen.probability / p
    shrink = score * (score + t)
    for j in range(len(mean_by)):
        relative = variance_by[j] / (2 * variance)
        t_by = side * (psi[j] + mean_by[j]) / spread - t * relative
        slopes[j], score_by = score * p * t_by, -shrink * t_by
        if j + 1 == flip_lane:
            slopes[j] += 1 - 2 * seen.probability
            score_by -= score * (2 / (1 - 2 * flips) + (1 - 2 * seen.probability) / p)
        mean_by[j] += side * spread * (score_by + score * relative)
        shrink_by = (2 * score + t) * score_by + score * t_by
        variance_by[j] = variance_by[j] * (1 - shrink) - variance * shrink_by
    gaussian.mean += side * spread * score
    gaussian.variance = min(variance * (1 - shrink), 1.0)
    pass_as_gaussian(gaussian)
    return float(p)


@inlined
def pass_as_gaussian(gaussian: Gaussian) -> None:
    parameters, mean_by, variance_by = gaussian.parameters, gaussian.mean_by, gaussian.variance_by
    rho, rho_lane = (
        parameters.values[parameters.noise + CORRELATION],
        _lane(parameters, CORRELATION),
    )
    for j in range(len(mean_by)):
        mean_by[j], variance_by[j] = flush(rho * mean_by[j]), flush(rho * rho * variance_by[j])
    if rho_lane:
        mean_by[rho_lane - 1] += gaussian.mean
        variance_by[rho_lane - 1] += 2 * rho * (gaussian.variance - 1)
    gaussian.mean = flush(rho * gaussian.mean)
    gaussian.variance = 1 + rho * rho * (gaussian.variance - 1)
