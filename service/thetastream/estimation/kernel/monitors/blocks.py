"""How much correlated noise widens the intervals: the sandwich, from sums of scores over blocks.

    V = H⁻¹ (Σ G Gᵀ) H⁻¹

where H is the information, and each G is the sum of score × regressor over a window of blocks.
Every score is taken at the θ from before its observation. Such scores are innovations: their sums
vary as those at the true θ would, and need no correcting when θ moves on. Windows overlap and are
tapered by a sine, which keeps both the bias and the leakage from cycles small.

Blocks hold equal information, not equal numbers of rows, so that a ramp which crosses the switch
point once is still divided among them all.
"""

import math

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.elementary import exp, log
from thetastream.estimation.kernel.factor import TINY, copy, explained, whiten
from thetastream.estimation.kernel.fit import Fit, column_count, square
from thetastream.estimation.kernel.monitors.correlation import Correlation, is_evident
from thetastream.estimation.kernel.monitors.outputs import Outputs
from thetastream.estimation.kernel.monitors.scores import STRETCH, Scores
from thetastream.estimation.kernel.parts import (
    Matrix,
    Part,
    Table,
    Vector,
    constant,
    scratch,
    stored,
)
from thetastream.estimation.layout import Floats

#: When there are this many blocks, neighbours merge.
_CAPACITY = 96
#: The information in the first blocks: about that of one stretch.
_FIRST_QUOTA = 2.0
#: A window spans this share of the blocks. It spans twice as many if that gives under this share of
#: the variance, which shows a cycle in the noise about as long as the shorter window.
_WINDOWS, _CYCLE = 8, 0.4
#: With `memory`, blocks stop growing when a memory holds this many, and then the oldest go.
_BLOCKS_IN_A_MEMORY = 8
#: They also fade, over this many memories, so that a change which θ has followed is forgotten.
_NOISE_MEMORIES = 2.0
#: A sine window that spans 1/w of the stream gives this many degrees of freedom times w.
_FREEDOM = 1.7
#: Over more of θ's memories than this, so little of a sum is left that restoring it is a guess.
_MOST_MEMORIES = 6.0
#: Up to this many observations, Allan's variance has too few long stretches to show a weak, slow
#: part of the noise. The blocks' own sums show it at this many standard deviations: once in 200 by
#: chance. In a longer stream they would take a change in the system for it.
_SHORT_STREAM, _EVIDENT = 2048, 2.5
#: Persistence is measured between this many parts of the stream.
_PARTS = 36
#: Columns of a block: its information on a position, Σ score², Σ score, then Σ score × regressor.
_INFORMATION, _SQUARES, _PLAIN, _SCORES = range(4)


class Blocks(Table, label="blocks"):
    rows: Matrix = scratch(lambda d: (_CAPACITY, _SCORES + column_count(d)))

    @staticmethod
    def is_sound(rows: Floats, count: float) -> bool:
        return bool((rows[:, :_PLAIN] >= 0).all() and (abs(rows) < 1e200).all())


class Sandwich(Part, label="sandwich"):
    open_block: Vector = stored(lambda d: _SCORES + column_count(d), low=-1e200, high=1e200)
    #: The information at which it closes, and that of all observations, fading with `memory`.
    quota: float = stored(low=0)
    information: float = stored(low=0)
    #: As of the last closed block: whether the scores are correlated. If so, their covariance as a
    #: multiple of the information in the coordinates that whiten that, widened by Student's t; and
    #: how many observations are worth one independent one.
    is_correlated: bool = stored(low=0, high=1)
    ratio: Matrix = stored(square, low=-1e100, high=1e100)
    redundancy: float = stored(low=0, high=1e100)
    #: And the correlation of the plain sum over each part of the stream with the next.
    persistence: float = stored(low=-1, high=1)
    #: For a scalar gain: the recent share of θ's error that one observation corrects.
    adaptation: float = stored(low=0, high=1)

    fit: Fit
    scores: Scores
    outputs: Outputs
    blocks: Blocks
    correlation: Correlation
    fading: float = constant(lambda d: math.prod([1 - 1 / (d.memory or math.inf)] * STRETCH))
    white: Vector = scratch(lambda d: _SCORES + column_count(d) + 1)
    #: For each whitened coordinate: the share of its error that θ corrects in the latest block.
    rates: Vector = scratch(column_count)
    #: How many memories a block spans.
    share: float = scratch()


@inlined
def watch_scores(sandwich: Sandwich) -> None:
    block, scores = sandwich.open_block, sandwich.scores
    block[_INFORMATION] += scores.information
    block[_SQUARES] += scores.squares
    block[_PLAIN] += scores.total
    for j in range(len(block) - _SCORES):
        block[_SCORES + j] += scores.sums[j] + scores.origin[j] * scores.total
    sandwich.information = sandwich.fading * sandwich.information + scores.information + TINY
    if block[_INFORMATION] > sandwich.quota:
        _close_block(sandwich)


@compiled
def _close_block(sandwich: Sandwich) -> None:
    blocks, rows, block = sandwich.blocks, sandwich.blocks.rows, sandwich.open_block
    if blocks.used == len(rows):
        is_tracking = sandwich.fit.forgetting < 1
        if is_tracking and sandwich.quota * _BLOCKS_IN_A_MEMORY * 1.5 > sandwich.information:
            blocks.used -= 1
            for b in range(blocks.used):
                copy(rows[b + 1], rows[b], len(block))
        else:
            blocks.used, sandwich.quota = blocks.used // 2, 2 * sandwich.quota
            for b in range(blocks.used):
                for j in range(len(block)):
                    rows[b, j] = rows[2 * b, j] + rows[2 * b + 1, j]
    for j in range(len(block)):
        rows[blocks.used, j], block[j] = block[j], 0.0
    blocks.used, blocks.changed = blocks.used + 1, True
    sandwich.quota = max(sandwich.quota, _FIRST_QUOTA)
    # Rows that are sorted by outcome have lost their order in time, and their correlation with it.
    is_sorted = sandwich.outputs.runs <= sandwich.outputs.sample.levels + 1
    is_judged = blocks.used >= _WINDOWS and not is_sorted
    is_short = sandwich.fit.count < _SHORT_STREAM
    sandwich.is_correlated = is_judged and (
        is_evident(sandwich.correlation) or (is_short and _sums_are_too_large(blocks))
    )
    if sandwich.is_correlated:
        sandwich.persistence = _persistence(blocks)
        _write_rates(sandwich)
        # Over half a memory, or the time in which a scalar gain corrects θ, θ follows the noise.
        span = 1 / max(_WINDOWS / blocks.used, 2 * sandwich.share, sandwich.rates[0])
        span = max(span, 1.0)
        longer = _measure(sandwich, 2 * span)
        if longer < _CYCLE * _measure(sandwich, span) and sandwich.fit.forgetting == 1:
            _measure(sandwich, 2 * span)


@compiled
def _mean_information(blocks: Blocks) -> float:
    total = TINY
    for b in range(blocks.used):
        total += blocks.rows[b, _INFORMATION]
    return total / blocks.used


@compiled
def _sums_are_too_large(blocks: Blocks) -> bool:
    """Whether the plain sums' squares, and products with those just before, exceed Σ score²."""
    observed = variance = trail = trail_variance = 0.0
    expected = TINY
    for b in range(blocks.used):
        total, squares = blocks.rows[b, _PLAIN], blocks.rows[b, _SQUARES]
        observed += total * (total + 2 * trail)
        expected += squares
        variance += squares * (2 * (1 - 1 / STRETCH) * squares + 4 * trail_variance)
        trail, trail_variance = (trail + total) / 2, (trail_variance + squares) / 4
    # The ratio is like a χ², whose cube root is nearly normal (Wilson and Hilferty).
    spread = math.sqrt(variance) / expected / 3
    return exp(log(observed / expected) / 3) > 1 + spread * (_EVIDENT - spread)


@compiled
def _persistence(blocks: Blocks) -> float:
    parts, last, products, squares = min(blocks.used, _PARTS), 0.0, 0.0, TINY
    for part in range(parts):
        total = 0.0
        for b in range(part * blocks.used // parts, (part + 1) * blocks.used // parts):
            total += blocks.rows[b, _PLAIN]
        last, products, squares = total, products + last * total, squares + total * total
    return min(max(products / squares, -1.0), 1.0)


@compiled
def _write_rates(sandwich: Sandwich) -> None:
    """A scalar gain follows each direction as fast as the regressor is large in it."""
    fit, information, rates = sandwich.fit, sandwich.fit.information, sandwich.rates
    share = _mean_information(sandwich.blocks) / sandwich.information * (fit.forgetting < 1)
    sandwich.share, trace = share, TINY
    for j in range(fit.m):
        trace += information[j, j] + explained(information, j)
    for i in range(len(rates)):
        each = sandwich.adaptation * fit.m * information[i, i] / trace
        if fit.forgetting < 1:
            rates[i] = max(each * fit.memory, 1.0) * share
        else:  # A gain of r/k acts as a steady one of 2r(r − 1)/(2r − 1) over k. 1/k takes nothing.
            r = max(each * fit.count, 1.0)
            rates[i] = 2 * r * (r - 1) / (2 * r - 1) / sandwich.blocks.used


@compiled
def _restoring(memories: float) -> float:
    """θ takes the slowest noise out of the scores. This restores a sine window's sum.

    Of white noise's variance, a window that spans x memories keeps π²/q (1 − 2x (1 + e⁻ˣ)/q), where
    q is x² + π².
    """
    x = min(memories, _MOST_MEMORIES)
    q = x * x + math.pi * math.pi
    return math.sqrt(q / (1 - 2 * x * (1 + exp(-x)) / q)) / math.pi


@compiled
def _measure(sandwich: Sandwich, span: float) -> float:
    """Write the ratio and the redundancy for windows of `span` blocks. Returns the redundancy."""
    fit, rows, ratio, white = sandwich.fit, sandwich.blocks.rows, sandwich.ratio, sandwich.white
    n, used, length = fit.n, sandwich.blocks.used, int(span + 0.5)
    for i in range(fit.m):
        for j in range(fit.m):
            ratio[i, j] = 0.0
    information = squares = plain = 0.0
    share = sandwich.share
    for start in range(1 - length, used, max(length // 4, 1)):
        first, end = max(start, 0), min(start + length, used)
        # Without `memory`, the gain was higher by as much as the window lies earlier.
        reach = (end - first) * (1.0 if fit.forgetting < 1 else 2 * used / (first + end))
        for j in range(len(white)):
            white[j] = 0.0
        for b in range(first, end):
            along = (b - start + 0.5) / length
            taper = 4 * along * (1 - along) * (0.775 + 0.9 * along * (1 - along))  # ≈ sin(π along)
            taper *= exp((b - used) * share / _NOISE_MEMORIES / 2)
            information += taper * taper * rows[b, _INFORMATION]
            squares += taper * taper * rows[b, _SQUARES]
            for j in range(_PLAIN, _SCORES + n):
                white[j] += taper * rows[b, j]
        plain += (white[_PLAIN] * _restoring(reach * sandwich.rates[0])) ** 2
        x = white[_SCORES:]
        whiten(fit.information, x)
        for i in range(n):
            x[i] *= _restoring(reach * sandwich.rates[i])
            x[i] /= fit.law.unit * math.sqrt(max(fit.information[i, i], TINY))
            for j in range(i + 1):
                ratio[i, j] += x[i] * x[j]
    freedom = _FREEDOM * min(used, 2 * _NOISE_MEMORIES / (share + TINY)) / length
    student = 1 + 1.21 / freedom + 1.7 / (freedom * freedom)  # Its 97.5% point over the normal one.
    scale = student * student * sandwich.information / (information + TINY)
    for i in range(n):
        for j in range(i + 1):
            ratio[i, j] = ratio[j, i] = min(max(scale * ratio[i, j], -1e50), 1e50)
        ratio[i, i] = max(ratio[i, i], 1.0)
    sandwich.redundancy = min(plain / (squares + TINY), 1e50)
    if fit.m > n:
        ratio[n, n] = ratio[0, 0]
    return sandwich.redundancy
