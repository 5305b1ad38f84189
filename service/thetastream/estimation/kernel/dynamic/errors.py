"""Prediction errors: each sample's loss given those before it, and the quadratic that it adds."""

from thetastream.estimation.kernel.compiler import compiled, inlined, vectorised
from thetastream.estimation.kernel.dynamic.correlated import (
    LEAST_PROBABILITY,
    Gaussian,
    Grid,
    observe_as_gaussian,
    observe_on_grid,
    pass_as_gaussian,
    pass_on_grid,
    reset_gaussian,
    reset_grid,
)
from thetastream.estimation.kernel.dynamic.filters import Filters, mark_first, predict, rewind
from thetastream.estimation.kernel.dynamic.parameters import (
    CORRELATION,
    FLIPS,
    Parameters,
    free_count,
    free_factor,
    free_square,
)
from thetastream.estimation.kernel.dynamic.window import AGE, HIGH, LOW, Window, read
from thetastream.estimation.kernel.elementary import flush, log
from thetastream.estimation.kernel.factor import absorb, fade
from thetastream.estimation.kernel.likelihood import OPEN, distance, evidence
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, counter, scratch, stored
from thetastream.estimation.layout import Floats

#: In place of the loss of a sample that is not learnt from.
LEFT_OUT = -1.0
#: A window that is fitted alone gives at most this share of its samples to let the filters settle.
_MOST_LOST = 1 / 8


class Errors(Part, label="errors"):
    #: A factor (see factor.py) of the quadratics of all samples, and of those before the window.
    quadratic: Matrix = stored(free_factor)
    summary: Matrix = stored(free_factor)
    #: Σ G Gᵀ for the sums G of scores over blocks of samples, and the number of blocks. Likewise.
    scatter: Matrix = stored(free_square)
    blocks: float = stored(low=0)
    summary_scatter: Matrix = stored(free_square)
    summary_blocks: float = stored(low=0)
    #: The block under way: its sum, its samples, and how many it is to have.
    block: Vector = stored(free_count)
    in_block: float = counter()
    block_length: float = counter()
    #: The samples after a gap that the filters are given to forget it.
    settling: float = stored(low=0)

    parameters: Parameters
    window: Window
    filters: Filters
    grid: Grid
    gaussian: Gaussian
    #: Whether to go without the summary, and to take correlated noise as Gaussian.
    alone: bool = scratch()
    roughly: bool = scratch()
    #: Of the latest sample: y, the probability of its outcome, and the gradient of y.
    y: float = scratch()
    probability: float = scratch()
    #: d ln p/dy, and its variance.
    score: float = scratch()
    curvature: float = scratch()
    psi: Vector = scratch(free_count)
    row: Vector = scratch(lambda d: free_count(d) + 1)


@vectorised
def add_sample(errors: Errors, k: int) -> float:
    """Move all filters on through sample k, and add its quadratic. Returns its loss."""
    parameters, psi, row = errors.parameters, errors.psi, errors.row
    fit, values, free = parameters.fit, parameters.values, parameters.free
    errors.y = y = predict(errors.filters, k)
    window, gradient = errors.window, errors.filters.gradient
    low, high, age = read(window, k, LOW), read(window, k, HIGH), read(window, k, AGE)
    if parameters.is_correlated and age == 1:
        _forget_noise(errors)
    # The first stretch has a parameter for its start. A later one must wait for its gap to fade.
    wait = errors.window.reach + (errors.settling if age <= k else 0.0)
    # So must the window alone, for what START cannot shift: the slope of a second-order response.
    is_early = errors.alone and k - window.first < min(errors.settling, window.length * _MOST_LOST)
    if age <= wait or is_early or (low <= -OPEN and high >= OPEN):
        _pass_over(errors)
        return LEFT_OUT
    side, edge = (1.0, low) if high >= OPEN else (-1.0, high)
    gradient[parameters.noise + CORRELATION] = gradient[parameters.noise + FLIPS] = 0.0
    gradient[parameters.theta + fit.n] = -edge
    for j in range(len(free)):
        row[j] = psi[j] = gradient[int(free[j])]
    inverse_scale = values[parameters.theta + fit.n]
    low, high = distance(low, inverse_scale, y), distance(high, inverse_scale, y)
    if parameters.is_correlated or parameters.has_flips:
        # `row` becomes the gradient of p. Fisher's information stands in for the curvature.
        p = _probability(errors, side, -low if side > 0 else high)
        loss, score = -log(p), 1 / p
        curvature = score / max(1 - p, LEAST_PROBABILITY)
        density = errors.grid.density
        errors.score, errors.curvature = score * density, curvature * density * density
    else:
        seen = evidence(fit.law, low, high)
        p, loss, score, curvature = seen.probability, seen.loss, seen.score, seen.curvature
        errors.score, errors.curvature = score, curvature
    errors.probability = p
    if fit.forgetting < 1:
        fade(errors.quadratic, fit.forgetting)
    if curvature > 0:
        target = score / curvature
        for j in range(len(free)):
            errors.block[j] += score * row[j]
            target += row[j] * values[int(free[j])]
        row[len(free)] = target
        absorb(errors.quadratic, row, curvature)
    errors.in_block += 1
    if errors.in_block >= errors.block_length:
        _close_block(errors)
    return max(loss, 0.0)


@inlined
def _probability(errors: Errors, side: float, margin: float) -> float:
    parameters, row = errors.parameters, errors.row
    if parameters.is_correlated and errors.roughly:
        return observe_as_gaussian(errors.gaussian, side, margin, errors.psi, row)
    if parameters.is_correlated:
        return observe_on_grid(errors.grid, side, margin, errors.psi, row)
    # p = ε + (1 − 2ε) F
    flips, seen = (
        parameters.values[parameters.noise + FLIPS],
        evidence(parameters.fit.law, -margin, OPEN),
    )
    errors.grid.density = density = (1 - 2 * flips) * side * seen.score * seen.probability
    for j in range(len(parameters.free)):
        is_flips = parameters.free[j] == parameters.noise + FLIPS
        row[j] = 1 - 2 * seen.probability if is_flips else density * row[j]
    return float(flips + (1 - 2 * flips) * seen.probability)


@compiled
def _pass_over(errors: Errors) -> None:
    if errors.parameters.is_correlated and errors.roughly:
        pass_as_gaussian(errors.gaussian)
    elif errors.parameters.is_correlated:
        pass_on_grid(errors.grid)


@compiled
def _forget_noise(errors: Errors) -> None:
    if errors.roughly:
        reset_gaussian(errors.gaussian)
    else:
        reset_grid(errors.grid)


@compiled
def _close_block(errors: Errors) -> None:
    block, scatter = errors.block, errors.scatter
    kept = 1 / (1 + errors.in_block / errors.parameters.fit.memory)
    for i in range(len(block)):
        for j in range(len(block)):
            scatter[i, j] = flush(kept * scatter[i, j] + block[i] * block[j])
    for i in range(len(block)):
        block[i] = 0.0
    errors.blocks, errors.in_block = kept * errors.blocks + 1, 0.0


@compiled
def replay(errors: Errors) -> float:
    """Go through the window afresh at the present parameters. Returns the loss of all samples."""
    parameters, quadratic, summary = errors.parameters, errors.quadratic, errors.summary
    count, values, free = len(parameters.free), parameters.values, parameters.free
    weight, loss = 0.0 if errors.alone else 1.0, 0.0
    copy_matrix(summary, quadratic, weight)
    copy_matrix(errors.summary_scatter, errors.scatter, weight)
    errors.blocks, errors.in_block = weight * errors.summary_blocks, 0.0
    for i in range(count):
        errors.block[i], miss = 0.0, values[int(free[i])] - summary[i, count]
        for j in range(i + 1, count):
            miss += summary[i, j] * values[int(free[j])]
        loss += quadratic[i, i] * miss * miss / 2
    rewind(errors.filters, errors.alone)
    _forget_noise(errors)
    for k in range(errors.window.first, errors.window.end):
        added = add_sample(errors, k)
        if added != LEFT_OUT:
            loss = parameters.fit.forgetting * loss + added
    return loss


@compiled
def start_window(errors: Errors) -> None:
    """Leave all samples so far to the summary."""
    copy_matrix(errors.quadratic, errors.summary, 1.0)
    copy_matrix(errors.scatter, errors.summary_scatter, 1.0)
    errors.summary_blocks, errors.window.first = errors.blocks, errors.window.end
    mark_first(errors.filters)


@compiled
def copy_matrix(source: Floats, target: Floats, factor: float) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = factor * source[i, j]
