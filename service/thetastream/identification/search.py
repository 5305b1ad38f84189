"""The search: add the columns that help, then make the model as simple as the data allow.

Columns are added under the most lenient noise, with every feature that could mimic one. Each
decision compares log likelihoods on held-out stretches, and the simpler model wins a near tie.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import exp, log

import numpy as np

from thetastream.estimation.layout import Floats
from thetastream.identification.feedback import UNEXPLAINED, Reaction, leftover_pattern, reaction_of
from thetastream.identification.fitting import Fit, fit
from thetastream.identification.samples import Samples
from thetastream.identification.scan import Scan
from thetastream.identification.structure import FEATURES, Structure, Term

MOST_INPUTS = 8
#: The best shape of one idle column gains more log likelihood than this about once in a hundred
#: logs. The best of n columns gains log n more.
_LUCK = 7.0
#: The held-out log likelihood that a feature of the noise, or a richer shape, has to add.
_WORTH = 3.5
#: A gain must be this many of its standard errors, or it comes from a few stretches alone.
_STEADY = 2.0
#: A column that takes less than this share off the loss needs more standard errors. It needs most
#: where a wrong model can mislead: it leaves a pattern, or there is a loop.
_MAJOR, _STEADY_IF_MINOR, _STEADY_IF_MURKY = 0.15, 3.0, 5.0
#: So many of the scan's proposals are fitted in each round.
_TRIED = 3
#: The scan's figure is rough, so a proposal is fitted if it promises this share of what is needed.
_HOPEFUL = 0.6
_MOST_LAGS = 6
#: Two delays are different answers if they differ by this share of the response's time.
_APART = 0.2
#: A column with no more levels than this was set to them, not rounded.
_FEW_LEVELS = 8
#: The share of the loss that a richer shape must save, if undoing the rounding could save some.
_BEYOND_ROUNDING = 0.3
#: Steps that show whether a fit from another start is heading for a better minimum.
_TRIAL_STEPS = 4

#: Told what the search is about to do. It may end the search by raising an exception.
Progress = Callable[[str], None]


class Search:
    def __init__(self, samples: Samples, columns: Sequence[str], progress: Progress) -> None:
        self._samples, self._columns, self._progress = samples, columns, progress
        self._needed = _LUCK + log(max(len(columns), 1))
        self._features = list(FEATURES) if samples.is_switch else ["correlation"]
        self._reactions: dict[str, Reaction] = {}
        #: The held-out losses of each model that was weighed, by its form.
        self.weighed: dict[object, tuple[Structure, Floats]] = {}
        #: Columns that helped in some stretches, but not throughout.
        self.unsteady: set[str] = set()
        #: For a column, two responses far apart that fit about equally well.
        self.rivals: dict[str, tuple[Term, Term]] = {}

    def run(self) -> Fit:
        self._progress("Fitting the noise alone")
        best = self._fit(Structure().with_features(*self._features))
        self._note(best)
        for _ in range(MOST_INPUTS):
            if (larger := self._add_column(best)) is None:
                break
            best = larger
        if best.structure.terms:
            best = self._choose_noise(best)
            for column in best.structure.columns:
                best = self._choose_shape(best, column)
            best = self._drop_columns(best)
        best = self._choose_noise(best) if best.structure.terms else best
        self._note(best)
        return best

    def _add_column(self, current: Fit) -> Fit | None:
        scan, structure, promises = Scan(current), current.structure, {}
        for column in self._columns:
            if column not in structure.columns:
                self._progress(f"Scanning {column}")
                promises[column] = scan.best(column, self._reactions.get(column))
        fits: list[Fit] = []
        while promises and len(fits) < _TRIED:
            column = max(promises, key=lambda name: promises[name][0])
            promise, term = promises.pop(column)
            if promise < _HOPEFUL * self._needed:
                break
            self._progress(f"Fitting {column}")
            # The scan's gain is a linear guess, which overshoots where the output is predictable.
            term = replace(term, order=1, gain=term.gain / 2)
            larger = self._fit(structure.with_terms(column, term))
            if column not in self._reactions and (reaction := reaction_of(larger, column)):
                self._reactions[column] = reaction
                promises[column] = scan.best(column, reaction)
                continue
            if self._is_echo(larger, column):
                continue
            fits.append(larger)
            if self._is_better(larger, current, self._needed):
                return self._best_delay(larger, column)
            if larger.beats(current, self._needed, 0):
                self.unsteady.add(column)
        return None

    def _is_echo(self, candidate: Fit, column: str) -> bool:
        """A loop opposes the output. A column that follows it and predicts it is its echo."""
        sign = self._reactions[column].sign if column in self._reactions else 0
        return any(term.gain * sign > 0 for term in candidate.structure.terms_of(column))

    def _drop_columns(self, best: Fit) -> Fit:
        """Drop each column that stood in for later ones, or whose evidence is too thin."""
        is_murky = leftover_pattern(best) < UNEXPLAINED or any(
            reaction_of(best, name) for name in self._columns
        )
        for column in best.structure.columns:
            self._progress(f"Trying without {column}")
            smaller = self._fit(best.structure.with_terms(column))
            gain, steady = smaller.loss - best.loss, _STEADY
            if gain < _MAJOR * smaller.loss:
                steady = _STEADY_IF_MURKY if is_murky else _STEADY_IF_MINOR
            if not self._is_better(best, smaller, self._needed, steady):
                if best.beats(smaller, self._needed, 0):
                    self.unsteady.add(column)
                best = smaller
        return best

    def _choose_noise(self, best: Fit) -> Fit:
        """Drop the feature that is missed least, until each that is left has earned its place."""
        self._progress("Testing the noise")
        while features := best.structure.features:
            fewer = {
                feature: self._fit(
                    best.structure.with_features(*(f for f in features if f != feature))
                )
                for feature in features
            }
            if best.structure.noise.get("hysteresis", 0) < 0:  # No switch is built that way.
                best = fewer["hysteresis"]
                continue
            simpler = min(fewer.values(), key=lambda other: other.held_out.sum())
            if self._is_better(best, simpler, _WORTH, steady=0):
                break
            best = simpler
        return best

    def _choose_shape(self, best: Fit, column: str) -> Fit:
        """One lag, first order, second, or several lags: the simplest that none clearly beats."""
        self._progress(f"Finding the response to {column}")
        first = self._best_split(self._best_delay(best, column), column)
        lag = self._one_lag(first, column)
        shapes = [lag, first, self._second_order(first, column)]
        # A plain lag claims an exact delay. Dynamics give it with an interval.
        shapes = shapes if self._is_sharp(lag, column) else shapes[1:]
        chosen, *richer = [shape for shape in shapes if not self._is_echo(shape, column)] or [best]
        share = _BEYOND_ROUNDING if self._is_coarse(first, column) else 0
        for shape in richer:
            if self._is_better(shape, chosen, max(_WORTH, share * chosen.loss), steady=1):
                chosen = shape
        lags = self._more_lags(lag, column, chosen)
        is_better = lags is not lag and self._is_better(
            lags, chosen, max(_LUCK, share * chosen.loss)
        )
        return lags if is_better else chosen

    def _is_coarse(self, first: Fit, column: str) -> bool:
        """Whether the column is logged in steps larger than the noise.

        Any smoothing then helps a little, by undoing the rounding, and is no sign of dynamics.
        """
        [term] = first.structure.terms_of(column)
        steps = np.diff(np.unique(self._samples.columns[column]))
        return len(steps) > _FEW_LEVELS and bool(abs(term.gain) * np.median(steps) > 1)

    def _best_delay(self, best: Fit, column: str) -> Fit:
        """The likelihood has a minimum between each two whole delays, so try the neighbours."""
        for direction in (-1, 1):
            while True:
                [term] = best.structure.terms_of(column)
                delay = np.floor(term.delay) + direction + 0.5
                if delay < term.least_delay:
                    break
                time = max(exp(term.log_time) + term.delay - delay, exp(term.log_time) / 2)
                moved = replace(term, delay=delay, log_time=log(time))
                trial = self._fit(best.structure.with_terms(column, moved), _TRIAL_STEPS)
                if trial.loss > best.loss - 1:
                    break
                best = self._fit(trial.structure)
        return best

    def _best_split(self, best: Fit, column: str) -> Fit:
        """A slow input hardly tells a delay from a time constant, so try a very different split."""
        [term] = best.structure.terms_of(column)
        total = term.delay + exp(term.log_time)
        delay = total * (0.4 if term.delay > 0.65 * total else 0.9)
        start = replace(term, delay=delay, log_time=log(total - delay))
        other = self._fit(best.structure.with_terms(column, start))
        if other.loss < best.loss - 1:
            best, other = self._best_delay(other, column), best
        [term], [rival] = best.structure.terms_of(column), other.structure.terms_of(column)
        is_apart = abs(rival.delay - term.delay) > max(2, _APART * total)
        if is_apart and other.loss < best.loss + _WORTH:
            self.rivals[column] = term, rival
        return best

    def _second_order(self, first: Fit, column: str) -> Fit:
        [term] = first.structure.terms_of(column)
        time, trials = exp(term.log_time), []
        # Two lags that share the time, and a response that overshoots. Both start earlier.
        for damping, natural in ((1.1, 0.55 * time), (0.4, 1.2 * time + 0.5)):
            delay = term.delay - 0.5 * natural
            start = replace(
                term, order=2, delay=delay, log_time=log(natural), log_damping=log(damping)
            )
            trials.append(self._fit(first.structure.with_terms(column, start), _TRIAL_STEPS))
        return self._fit(min(trials, key=lambda trial: trial.loss).structure)

    def _one_lag(self, first: Fit, column: str) -> Fit:
        [term] = first.structure.terms_of(column)
        impulse = np.diff(term.step(np.arange(-1.0, term.length + 1)))
        lags = {int(impulse.argmax()), int(term.delay), round(term.response_time)}
        trials = {k: self._at_lag(first, term, k) for k in {term.least_delay, *lags}}
        # A lag of none wins a near tie.
        costs = {k: trial.loss - _WORTH * (k == term.least_delay) for k, trial in trials.items()}
        lag = min(trials, key=lambda k: (self._is_echo(trials[k], column), costs[k]))
        return self._fit(trials[lag].structure)

    def _at_lag(self, start: Fit, term: Term, lag: int) -> Fit:
        moved = Term(term.column, 0, term.gain, lag)
        return self._fit(start.structure.with_terms(term.column, moved), _TRIAL_STEPS)

    def _is_sharp(self, lag: Fit, column: str) -> bool:
        """Whether the lag is next to none, or fits clearly better than its neighbours."""
        [term] = lag.structure.terms_of(column)
        neighbours = (self._at_lag(lag, term, int(term.delay) + step) for step in (-1, 1))
        return term.delay <= 1 or all(other.loss > lag.loss + _WORTH for other in neighbours)

    def _more_lags(self, best: Fit, column: str, rival: Fit) -> Fit:
        """With each further lag that earns its place, while they might yet beat the rival."""
        for left in range(_MOST_LAGS - 1, 0, -1):
            reaction, terms = self._reactions.get(column), best.structure.terms_of(column)
            promise, lag = Scan(best).best(column, reaction, lags_only=True)
            is_hopeless = promise < max(_LUCK, (best.loss - rival.loss) / left / 2)
            if is_hopeless or any(lag.delay == known.delay for known in terms):
                break
            more = self._fit(best.structure.with_terms(column, *terms, lag))
            if self._is_echo(more, column) or not self._is_better(more, best, _LUCK):
                break
            best = more
        return best

    def _fit(self, start: Structure, *most_steps: int) -> Fit:
        return fit(self._samples, start, *most_steps)

    def _is_better(self, richer: Fit, simpler: Fit, needed: float, steady: float = _STEADY) -> bool:
        self._note(richer)
        self._note(simpler)
        return richer.beats(simpler, needed, steady)

    def _note(self, weighed: Fit) -> None:
        self.weighed[form_of(weighed.structure)] = weighed.structure, weighed.held_out


def form_of(structure: Structure) -> object:
    terms = {(t.column, t.order, None if t.order else t.delay) for t in structure.terms}
    return frozenset(terms), tuple(structure.features)
