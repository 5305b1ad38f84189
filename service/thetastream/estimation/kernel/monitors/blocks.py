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
from thetastream.estimation.kernel.elementary import exp
from thetastream.estimation.kernel.factor import TINY, copy, whiten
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
#: It acts as a plain window of this share of its length.
_SPAN = 0.6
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
    #: And the correlation of each block's plain sum with the next, among 32 to 64 blocks.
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
    sandwich.is_correlated = is_judged and is_evident(sandwich.correlation)
    if sandwich.is_correlated:
        sandwich.persistence = _persistence(blocks)
        span = blocks.used / _WINDOWS
        if sandwich.fit.forgetting < 1:  # Beyond half a memory, θ has followed the noise.
            span = max(min(span, sandwich.information / _mean_information(blocks) / 2), 1.0)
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
def _persistence(blocks: Blocks) -> float:
    pairing = 1 + (3 * blocks.used > 2 * _CAPACITY)
    last, products, squares = 0.0, 0.0, TINY
    for b in range(blocks.used // pairing):
        total = blocks.rows[pairing * b, _PLAIN] + blocks.rows[pairing * (b + 1) - 1, _PLAIN]
        last, products, squares = total, products + last * total, squares + total * total
    return min(max(products / squares, -1.0), 1.0)


@compiled
def _measure(sandwich: Sandwich, span: float) -> float:
    """Write the ratio and the redundancy for windows of `span` blocks. Returns the redundancy."""
    fit, rows, ratio, white = sandwich.fit, sandwich.blocks.rows, sandwich.ratio, sandwich.white
    n, used, length = fit.n, sandwich.blocks.used, int(span + 0.5)
    for i in range(fit.m):
        for j in range(fit.m):
            ratio[i, j] = 0.0
    information = squares = plain = 0.0
    # How many memories a block spans.
    share = _mean_information(sandwich.blocks) / sandwich.information * (fit.forgetting < 1)
    for start in range(1 - length, used, max(length // 4, 1)):
        for j in range(len(white)):
            white[j] = 0.0
        for b in range(max(start, 0), min(start + length, used)):
            along = (b - start + 0.5) / length
            taper = 4 * along * (1 - along) * (0.775 + 0.9 * along * (1 - along))  # ≈ sin(π along)
            taper *= exp((b - used) * share / _NOISE_MEMORIES / 2)
            information += taper * taper * rows[b, _INFORMATION]
            squares += taper * taper * rows[b, _SQUARES]
            for j in range(_PLAIN, _SCORES + n):
                white[j] += taper * rows[b, j]
        plain += white[_PLAIN] * white[_PLAIN]
        x = white[_SCORES:]
        whiten(fit.information, x)
        for i in range(n):
            x[i] /= fit.law.unit * math.sqrt(max(fit.information[i, i], TINY))
            for j in range(i + 1):
                ratio[i, j] += x[i] * x[j]
    # Where θ follows faster than a mean would, it takes the slowest noise out of the scores.
    if fit.forgetting < 1:
        memories = _SPAN * length * share
    else:  # A gain that falls as 1/k was twice as high halfway, and 1/k itself takes nothing out.
        memories = _SPAN * length / used * 2 * max(sandwich.adaptation * fit.count - 1, 0.0)
    restoring = memories / (1 - exp(-memories)) if memories > 1e-6 else 1.0
    freedom = _FREEDOM * min(used, 2 * _NOISE_MEMORIES / (share + TINY)) / length
    student = 1 + 1.21 / freedom + 1.7 / (freedom * freedom)  # Its 97.5% point over the normal one.
    scale = restoring * student * student * sandwich.information / (information + TINY)
    for i in range(n):
        for j in range(i + 1):
            ratio[i, j] = ratio[j, i] = min(max(scale * ratio[i, j], -1e50), 1e50)
        ratio[i, i] = max(ratio[i, i], 1.0)
    sandwich.redundancy = min(restoring * plain / (squares + TINY), 1e50)
    if fit.m > n:
        ratio[n, n] = ratio[0, 0]
    return sandwich.redundancy
