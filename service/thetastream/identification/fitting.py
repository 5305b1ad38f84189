"""Fits a structure by Gauss–Newton, and scores it on stretches that it was not fitted to."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import sqrt
from operator import itemgetter

import numpy as np

from thetastream.estimation.layout import Floats
from thetastream.identification.likelihood import chances
from thetastream.identification.samples import Samples
from thetastream.identification.structure import LINEAR, PRIORS, Structure

#: The step of the numerical derivatives. All parameters are of order 1.
_STEP = 1e-5
#: A fit ends when a step gains less log likelihood than this. Decisions need several units.
_TOLERANCE = 0.1
_MOST_STEPS = 25
#: Levenberg–Marquardt dampings that are tried together, and those tried if none of them helps.
_DAMPINGS = (0.0, 0.03, 0.5), (3.0, 30.0, 300.0)
_HELD_OUT_DAMPINGS = 0.0, 0.03, 0.5, 5.0, 100.0
_WEAKENINGS = 1.0, 0.3, 0.1
#: The stretches at either extreme that a robust comparison leaves out.
_TRIMMED = 2
#: No step changes a time by more than e to this power, where a linear model of it has long failed.
_LONGEST_STEP = 1.5


@dataclass(frozen=True)
class Fit:
    """A structure at given values, linearised there."""

    samples: Samples
    structure: Structure
    #: For each sample, the chance of the side seen, and its derivative by each parameter.
    chance: Floats
    slopes: Floats

    @classmethod
    def at(cls, samples: Samples, structure: Structure) -> "Fit":
        vector = structure.vector
        moved = [structure.at(row) for row in vector + _STEP * np.eye(len(vector))]
        every = chances(samples, [structure, *moved])
        return cls(samples, structure, every[0].copy(), (every[1:] - every[0]) / _STEP)

    @property
    def loss(self) -> float:
        """Minus the log of the posterior."""
        return _loss(self.samples, self.structure, self.chance)

    @property
    def residuals(self) -> Floats:
        """1 for a high output, less its predicted chance; 0 where the output is unknown."""
        return self.samples.side * (1 - self.chance) * self.samples.scored

    @cached_property
    def parts(self) -> tuple[Floats, Floats]:
        """The score and the information of each stretch."""
        scores, informations = [], []
        for rows in self.samples.stretches:
            slopes, chance = self.slopes[:, rows], self.chance[rows]
            scores.append(slopes @ (1 / chance))
            informations.append((slopes / (chance * (1 - chance))) @ slopes.T)
        return np.array(scores), np.array(informations)

    @cached_property
    def totals(self) -> tuple[Floats, Floats]:
        """The score and the information of all stretches and the prior."""
        (scores, informations), (mean, spread) = self.parts, _prior(self.structure)
        score = scores.sum(0) - (self.structure.vector - mean) / spread**2
        return score, informations.sum(0) + np.diag(spread**-2.0)

    @cached_property
    def held_out(self) -> Floats:
        """The log loss of each stretch, after a Gauss–Newton step that takes it out of the fit.

        A step that fits the other stretches worse has overshot, and is damped until it does not.
        """
        samples, (score, information) = self.samples, self.totals
        stretches, (scores, informations) = samples.stretches, self.parts
        losses = np.array([-np.log(self.chance[rows]).sum() for rows in stretches])
        before, pending = self.loss - losses, list(range(len(stretches)))
        for damping, keep_delays in product(_HELD_OUT_DAMPINGS, (False, True)):
            others = [
                self.moved(score - scores[k], information - informations[k], damping, keep_delays)
                for k in pending
            ]
            for k, other, chance in zip(pending[:], others, chances(samples, others), strict=True):
                own = -np.log(chance[stretches[k]]).sum()
                if _loss(samples, other, chance) - own < before[k] + _TOLERANCE:
                    losses[k] = own
                    pending.remove(k)
            if not pending:
                break
        return losses

    def moved(
        self, score: Floats, information: Floats, damping: float, keep_delays: bool = False
    ) -> Structure:
        """The structure after one step. Where a parameter meets a limit, the others adapt."""
        structure, vector, names = self.structure, self.structure.vector, self.structure.names
        damped = information + (damping + 1e-10) * np.diag(information.diagonal())
        reach = np.array([np.inf if name in LINEAR else _LONGEST_STEP for name in names])
        reach[[name == "delay" for name in names]] = 0 if keep_delays else np.inf
        step, free = np.zeros(len(vector)), reach > 0
        while free.any():
            pull = score[free] - damped[free][:, ~free] @ step[~free]
            step[free] = np.linalg.solve(damped[free][:, free], pull)
            allowed = structure.at(vector + step.clip(-reach, reach)).vector - vector
            stopped, step = free & ~np.isclose(allowed, step), allowed
            if not stopped.any():
                break
            free &= ~stopped
        return structure.at(vector + step)

    def beats(self, other: "Fit", by: float, errors: float) -> bool:
        """Whether it gains `by` in log likelihood, held out too, and by so many standard errors.

        A real log has disturbed stretches, so the gain may also show without the best and worst.
        """
        if other.loss - self.loss <= by:
            return False
        gains = np.sort(other.held_out - self.held_out)
        for trimmed in (0, _TRIMMED):
            kept = gains[trimmed : len(gains) - trimmed]
            # Yuen's standard error of a trimmed mean.
            error = gains.clip(kept[0], kept[-1]).std(ddof=1) * sqrt(len(gains)) / len(kept)
            if kept.mean() > max(by / len(gains), errors * error):
                return True
        return False


def fit(samples: Samples, start: Structure, most_steps: int = _MOST_STEPS) -> Fit:
    # A start that is sure of itself and wrong has no slope to follow, so try it weakened too.
    linear = np.array([name in LINEAR for name in start.names])
    starts = [start.at(start.vector * np.where(linear, scale, 1)) for scale in _WEAKENINGS]
    current = Fit.at(samples, _best_of(samples, starts)[1])
    for _ in range(most_steps):
        before, totals = current.loss, current.totals
        for dampings in _DAMPINGS:
            tried = [current.moved(*totals, damping) for damping in dampings]
            # The likelihood has a corner at each whole delay, which must not hold up the rest.
            tried.append(current.moved(*totals, dampings[0], keep_delays=True))
            loss, structure = _best_of(samples, tried)
            if loss < before:
                current = Fit.at(samples, structure)
                break
        if before - current.loss < _TOLERANCE:
            break
    return current


def _best_of(samples: Samples, structures: list[Structure]) -> tuple[float, Structure]:
    pairs = zip(structures, chances(samples, structures), strict=True)
    return min(((_loss(samples, *pair), pair[0]) for pair in pairs), key=itemgetter(0))


def _loss(samples: Samples, structure: Structure, chance: Floats) -> float:
    mean, spread = _prior(structure)
    penalty = np.sum(((structure.vector - mean) / spread) ** 2) / 2
    return float(penalty - np.log(chance[samples.scored]).sum())


def _prior(structure: Structure) -> tuple[Floats, Floats]:
    mean, spread = np.array([PRIORS[name][:2] for name in structure.names], np.float64).T
    return mean, spread
