"""The trial that is expected to tell most about a switch point, from no data at all.

    P(y above the threshold) = ε + (1 − 2ε) Φ(polarity · (u − edge) / σ)

The posterior is kept on a grid, so early trials that one value separates are no trouble. Inputs are
in shares of the limits: 0 is the low one, and 1 the high one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr, ndtr

from thetastream.estimation.layout import Floats

#: The chance of a flipped bit that is allowed for, so that one cannot send the search astray.
_FLIPS = 0.01
#: The spreads σ on the grid. Their prior is log-normal, about a fiftieth of the limits.
_SPREADS = np.geomspace(1e-4, 0.4, 12)
_SPREAD_PRIOR = np.exp(-((np.log(_SPREADS / 0.02) / 1.5) ** 2) / 2)
#: The grid has about this many edges. They are as dense as the trials, and so zoom in with them.
_EDGES, _MOST_KNOTS = 72, 24
#: Edges this far beyond each limit, and the prior chance of each.
_BEYOND, _CHANCE_BEYOND = np.array([0.02, 0.1, 0.4]), 0.015
#: The trials to choose from: these quantiles of the edge, and the median ± these numbers of σ.
_QUANTILES, _SIDES = np.linspace(0.1, 0.9, 9), np.array([-1.5, -1.0, -0.5, 0.5, 1.0, 1.5])
#: Information on σ counts this much beside that on the edge, since an interval needs both.
_SPREAD_WEIGHT = 0.1


#: From a trial to the nearest one that can be made.
Allowed = Callable[[float], float]


class Trial(NamedTuple):
    value: float
    #: The posterior chance that the switch point lies beyond a limit.
    beyond: float


def best_trial(
    inputs: Floats, sides: Floats, states: Floats, state: float, allowed: Allowed
) -> Trial:
    """`sides` are +1 where y was above the threshold, and −1 where not.

    `states` has the side before each trial. With hysteresis each state ends at an edge of its own,
    and `state` is the present one; otherwise it is 0.
    """
    edges, prior = _grid(inputs)
    weights = _likelihood(edges, inputs, sides, states * state >= 0) * prior[:, None]
    if state:
        other = _likelihood(edges, inputs, sides, states * state < 0) * prior[:, None]
        # Where y rises with the input, the edge out of the low state lies above the other.
        below, above = other.cumsum(axis=1), other[:, ::-1].cumsum(axis=1)[:, ::-1]
        weights *= np.stack([below[0], above[1]] if state < 0 else [above[0], below[1]])
    weights *= _SPREAD_PRIOR
    weights /= weights.sum()
    trials = np.unique([allowed(trial) for trial in _candidates(edges, weights)])
    rising = _chance((trials[:, None, None] - edges[:, None]) / _SPREADS)
    above = np.stack([rising, 1 - rising], axis=1)
    # The information in a bit is its entropy, less what would be left if the edge were known.
    by_edge = weights.sum(axis=2) + 1e-300
    above_by_edge = (weights * above).sum(axis=3)
    left = (by_edge * _entropy(above_by_edge / by_edge)).sum(axis=(1, 2))
    left += _SPREAD_WEIGHT * ((weights.sum(axis=0) * _entropy(rising)).sum(axis=(1, 2)) - left)
    information = _entropy(above_by_edge.sum(axis=(1, 2))) - left
    # Rounded, so that equals are not told apart by the last bits, which differ by processor.
    chosen = trials[np.argmax(np.round(information, 9))]
    return Trial(float(chosen), float(by_edge[:, (edges < 0) | (edges > 1)].sum()))


def _candidates(edges: Floats, weights: Floats) -> list[float]:
    by_edge = weights.sum(axis=(0, 2))
    quantiles = np.interp(_QUANTILES, by_edge.cumsum() - by_edge / 2, edges)
    spread = np.exp((weights * np.log(_SPREADS)).sum())
    return [*quantiles, *(np.median(quantiles) + spread * _SIDES), 0.0, 1.0]


def _grid(inputs: Floats) -> tuple[Floats, Floats]:
    """The edges, and the prior chance of each."""
    knots = np.unique([0.0, 1.0, *np.clip(inputs, 0, 1)])
    knots = knots[np.unique(np.linspace(0, len(knots) - 1, _MOST_KNOTS).round().astype(int))]
    parts = _EDGES // (len(knots) - 1)
    bounds = np.interp(np.arange((len(knots) - 1) * parts + 1) / parts, range(len(knots)), knots)
    edges = np.concatenate([-_BEYOND[::-1], (bounds[1:] + bounds[:-1]) / 2, 1 + _BEYOND])
    return edges, np.pad(np.diff(bounds), len(_BEYOND), constant_values=_CHANCE_BEYOND)


def _chance(margins: Floats) -> Floats:
    return np.asarray(_FLIPS + (1 - 2 * _FLIPS) * ndtr(margins))


def _likelihood(edges: Floats, inputs: Floats, sides: Floats, counted: NDArray[np.bool_]) -> Floats:
    """By polarity (rising first), edge and spread, with 1 as the greatest."""
    distances = sides[counted] * (inputs[counted] - edges[:, None])
    rising = _chance(distances[:, None, :] / _SPREADS[:, None])
    likelihood = np.stack([rising.prod(axis=2), (1 - rising).prod(axis=2)])
    return np.asarray(likelihood / likelihood.max())


def _entropy(p: Floats) -> Floats:
    return np.asarray(entr(p) + entr(1 - p))
