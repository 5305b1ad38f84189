"""Whether a column reacts to the output, and whether a loop's model can be believed."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from thetastream.estimation.layout import Floats
from thetastream.identification.fitting import Fit
from thetastream.identification.samples import Samples

#: A column is predicted from this many of its own values, and as many of the output.
_RECENT = 8
#: Beyond those, the output enters as sums over these ranges of lags.
_EARLIER = ((9, 12), (13, 20), (21, 40))
#: The chance of a false alarm for one column.
_FALSE_ALARM = 1e-4
#: A fit whose `leftover_pattern` is below this has missed something.
UNEXPLAINED = 1e-3
#: A cause explains its own bit only so far: 64% if it is normal, 75% if uniform. A column whose
#: every move the output explains better than this is computed from the output.
_COMPUTED = 0.8
#: A column has seen the output of its own row if that explains this much, against all else.
_IMMEDIATE = 0.25


@dataclass(frozen=True)
class Reaction:
    #: 1 if a high output drives the column up, and −1 if down.
    sign: float
    #: Whether it has reacted within the same row.
    is_immediate: bool
    #: The share of its moves that the output explains. A controller with no probe is near 1.
    explained: float


def reaction_of(fit: Fit, column: str) -> Reaction | None:
    """None for a column that moves regardless of the output.

    The test is on residuals: outputs carry the column's own past, and so may predict it innocently.
    """
    samples = fit.samples
    values, rows = samples.columns[column], _usable(samples)
    own = np.vstack([np.ones(len(values)), _lagged(values, 1, _RECENT)])[:, rows]
    sides = np.vstack([samples.side, _past(samples.side)])[:, rows]
    left = _unexplained(own, np.vstack([values[rows], sides, _past(fit.residuals)[:, rows]]))
    moves, sides, surprises = left[0], left[1 : len(sides) + 1], left[len(sides) + 1 :]
    if not (energy := moves @ moves) > 1e-12 * len(moves):
        return None  # A sine or a ramp: its own past says all.
    inverse = np.linalg.pinv(sides @ sides.T, 1e-10, hermitian=True)
    weights = inverse @ (sides @ moves)
    rest = moves - weights @ sides
    explained = float(1 - rest @ rest / energy)
    is_computed = explained > _COMPUTED and len(np.unique(values)) > 2
    at_once = abs(weights[0]) > np.sqrt(_IMMEDIATE * inverse[0, 0] * (rest @ rest))
    if at_once and _integrates(values, samples.side, rows):
        return Reaction(float(np.sign(weights[0])), True, explained)
    if not is_computed and _p_value(surprises * moves) > _FALSE_ALARM:
        return None
    widths = [1] * (_RECENT + 1) + [last - first + 1 for first, last in _EARLIER]
    sign = float(np.sign(weights @ widths))
    return Reaction(sign, bool(at_once and sign * weights[0] > 0), explained)


def _integrates(values: Floats, side: Floats, rows: np.ndarray) -> bool:
    """Whether the output goes with the column's change rather than with its level.

    So it does for a controller that adds up the bits. Its own past then holds the output's, and
    the test for a reaction to earlier outputs is blind.
    """
    regressors = np.array([values[rows], values[rows - 1], np.ones(len(rows))])
    now, before, _ = np.linalg.lstsq(regressors.T, side[rows])[0]
    return bool(abs(now + before) < abs(now) / 2)


def leftover_pattern(fit: Fit) -> float:
    """The p-value of the claim that earlier outputs say nothing more than the fit knows."""
    samples, rows = fit.samples, _usable(fit.samples)
    deviation = np.sqrt(fit.chance * (1 - fit.chance))
    added = (_past(samples.side) * fit.slopes[0] / deviation)[:, rows]
    new = _unexplained((fit.slopes / deviation)[:, rows], added)
    return _p_value(new * (deviation / fit.chance)[rows])


def _usable(samples: Samples) -> np.ndarray:
    return _RECENT + np.flatnonzero(samples.scored[_RECENT:])


def _lagged(values: Floats, first: int, last: int) -> Floats:
    padded = np.concatenate([np.zeros(last), values])
    return np.array([padded[last - lag :][: len(values)] for lag in range(first, last + 1)])


def _past(values: Floats) -> Floats:
    sums = [_lagged(values, *lags).sum(0) for lags in _EARLIER]
    return np.vstack([_lagged(values, 1, _RECENT), *sums])


def _unexplained(regressors: Floats, targets: Floats) -> Floats:
    weights = np.linalg.lstsq(regressors.T, targets.T, rcond=1e-9)[0]
    left: Floats = targets - weights.T @ regressors
    return left


def _p_value(scores: Floats) -> float:
    """The score test that each row has mean 0. It holds where the variance changes with time."""
    total = scores.sum(1)
    statistic = total @ np.linalg.pinv(scores @ scores.T, 1e-10, hermitian=True) @ total
    return float(chdtrc(len(total), max(statistic, 0)))
