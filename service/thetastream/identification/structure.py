"""A candidate model: how each column acts on the hidden output, and what the noise is like."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil, exp, floor, log
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from thetastream.estimation.layout import Floats


class Prior(NamedTuple):
    """A wide normal law with limits. It keeps a fit finite where the data do not fix a value."""

    mean: float
    spread: float
    low: float = -np.inf
    high: float = np.inf


#: Gains are in noise per standard deviation of the column, and times in samples.
PRIORS = {
    "intercept": Prior(0, 100),
    "hysteresis": Prior(0, 30),
    "atanh_pole": Prior(1, 2, -0.7, 5),
    "logit_share": Prior(1, 2.5, -6, 8),
    "logit_flips": Prior(-6, 3, -14, -0.5),
    "gain": Prior(0, 100),
    "delay": Prior(0, 100, 0),
    "log_time": Prior(1, 3, log(0.15), log(1e4)),
    "log_damping": Prior(0, 1, log(0.05), log(5)),
}
#: The parameters that each feature of the noise adds, and where their search starts.
FEATURES = {
    "correlation": {"atanh_pole": 1.0, "logit_share": 0.5},
    "hysteresis": {"hysteresis": 0.0},
    "flips": {"logit_flips": -5.0},
}
#: The parameters that y is linear in.
LINEAR = ("intercept", "hysteresis", "gain")
#: The parameters of a term, by its order.
_FREE = (("gain",), ("gain", "delay", "log_time"), ("gain", "delay", "log_time", "log_damping"))
#: A response has settled to within 1% after this many of its slowest time constants.
_SETTLED = 5


@dataclass(frozen=True)
class Term:
    """One column's effect. Order 0 is a plain lag; orders 1 and 2 are as `dynamics`."""

    column: str
    order: int
    gain: float
    delay: float
    #: The time constant; for order 2, one over the natural frequency.
    log_time: float = 0.0
    log_damping: float = 0.0
    #: 1 for a column that may have seen the output of its own row.
    least_delay: int = 0

    @property
    def at_unit_gain(self) -> "Term":
        return replace(self, gain=1.0)

    @property
    def poles(self) -> Floats:
        """In continuous time, per sample."""
        damping = exp(self.log_damping) + 1e-6  # The formulas need two distinct poles.
        return np.roots([1, 1] if self.order == 1 else [1, 2 * damping, 1]) / exp(self.log_time)

    def step(self, samples: Floats) -> Floats:
        """The share of its final value that the response has reached, so long after a step."""
        if not self.order:
            return (samples >= self.delay).astype(np.float64)
        elapsed, poles = np.maximum(samples + 1 - self.delay, 0), self.poles
        weights = np.ones(1) if self.order == 1 else poles[::-1] / (poles[::-1] - poles)
        reached: Floats = 1 - (np.exp(np.outer(elapsed, poles)) @ weights).real
        return reached

    @property
    def length(self) -> int:
        """The samples that the response takes to settle."""
        return ceil(self.delay + (_SETTLED / -self.poles.real.max() if self.order else 0))

    @property
    def response_time(self) -> float:
        """Σ k h_k / Σ h_k, which is the area above the step response."""
        return float(np.sum(1 - self.step(np.arange(3.0 * self.length + 1))))

    def response(self, values: Floats) -> Floats:
        """The column through this term, at unit gain. Before the log, it rests at its mean, 0."""
        whole = min(floor(self.delay), len(values))
        delayed = np.concatenate([np.zeros(whole), values[: len(values) - whole]])
        if not self.order:
            return delayed
        denominator = np.poly(np.exp(self.poles)).real
        impulse = np.diff(self.step(whole + np.arange(-1.0, self.order + 1)))
        numerator = np.convolve(impulse, denominator)[: self.order + 1]
        filtered: Floats = lfilter(numerator, denominator, delayed)
        return filtered


@dataclass(frozen=True)
class Structure:
    terms: tuple[Term, ...] = ()
    #: The intercept, and the parameters of each feature that the noise has.
    noise: Mapping[str, float] = field(default_factory=lambda: {"intercept": 0.0})

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(term.column for term in self.terms))

    @property
    def features(self) -> list[str]:
        return [name for name, added in FEATURES.items() if added.keys() <= self.noise.keys()]

    @property
    def names(self) -> list[str]:
        """The kind of each entry of `vector`."""
        return [*self.noise, *(name for term in self.terms for name in _FREE[term.order])]

    @property
    def size(self) -> int:
        """How many numbers the data have to fix. A plain lag has its place as well as its gain."""
        return len(self.names) + sum(not term.order for term in self.terms)

    @property
    def vector(self) -> Floats:
        own = (getattr(term, name) for term in self.terms for name in _FREE[term.order])
        return np.array([*self.noise.values(), *own])

    def at(self, vector: Floats) -> "Structure":
        """The same structure with other values, each brought within its limits."""
        priors = [PRIORS[name] for name in self.names]
        values = (min(max(float(x), p.low), p.high) for x, p in zip(vector, priors, strict=True))
        noise = {name: next(values) for name in self.noise}
        terms = []
        for term in self.terms:
            new = {name: next(values) for name in _FREE[term.order]}
            new["delay"] = max(new.get("delay", term.delay), term.least_delay)
            terms.append(replace(term, **new))  # type: ignore[arg-type]
        return Structure(tuple(terms), noise)

    def terms_of(self, column: str) -> list[Term]:
        return [term for term in self.terms if term.column == column]

    def with_terms(self, column: str, *terms: Term) -> "Structure":
        """With these terms, or none, in place of the column's own."""
        return replace(self, terms=(*(t for t in self.terms if t.column != column), *terms))

    def with_features(self, *features: str) -> "Structure":
        starts = {name: x for feature in features for name, x in FEATURES[feature].items()}
        noise = {name: self.noise.get(name, x) for name, x in ({"intercept": 0.0} | starts).items()}
        return replace(self, noise=noise)
