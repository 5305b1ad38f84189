"""Seeded streams that follow the model exactly, with inputs shaped as real ones are.

Each stream varies everything at once, and is judged against the batch fit of the same rows.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.batch_fit import batch_fit
from thetastream import Estimator
from thetastream.estimation.sections import Noise
from thetastream.simulation.systems import draw_noise


def _bursty(random, count):
    loud = np.repeat(random.random(count // 20 + 1) < 0.05, 20)[:count]
    return random.standard_normal(count) * np.where(loud, 10 ** random.uniform(1, 2.5), 1)


def _dwelling(random, count):
    levels = random.standard_normal(random.integers(3, 7))
    stay = max(1, int(count * 10 ** random.uniform(-3, -1.3)))
    jitter = random.choice([0, 0.01]) * random.standard_normal(count)
    return np.repeat(random.choice(levels, count // stay + 1), stay)[:count] + jitter


SHAPES = {
    "normal": lambda random, count: random.standard_normal(count),
    "decades": lambda random, count: 10 ** random.uniform(0, random.uniform(2, 7), count),
    "skewed": lambda random, count: random.lognormal(0, random.uniform(0.7, 2), count),
    "heavy-tailed": lambda random, count: random.standard_t(random.uniform(1, 3), count),
    "bursty": _bursty,
    "mostly zero": lambda random, count: (
        random.exponential(1, count) * (random.random(count) < random.uniform(0.03, 0.2))
    ),
    "ramping": lambda random, count: np.linspace(0, 1, count) + random.normal(0, 0.03, count),
    "dwelling": _dwelling,
    "far from zero": lambda random, count: random.normal(10 ** random.uniform(2, 6), 1, count),
    "Unix time": lambda random, count: 1.7e9 + np.cumsum(random.uniform(0.5, 1.5, count)),
}
NOISES = [
    *[{"kind": "gaussian"}] * 4,
    {"kind": "logistic"},
    {"kind": "laplace"},
    {"kind": "student_t", "df": 3},
    {"kind": "uniform", "dither_scale": 0.3},
]
ORDERS = [*["as drawn"] * 6, "by input", "by outcome"]
#: Warnings that are untrue of a stream that follows the model. Those on excitation and on a stuck
#: output describe the recent rows, and are true when a ramp or a sorted stream ends that way.
FALSE_WARNINGS = {
    *("drift", "outlier", "separation", "correlated_residuals"),
    *("misfit", "hysteresis", "feedback"),
}


class Stream(NamedTuple):
    phi: np.ndarray
    s: np.ndarray
    theta: np.ndarray
    noise: dict
    shapes: list
    order: str
    seed: int

    def __str__(self):
        kinds = f"{self.noise['kind']}, {self.order}; {', '.join(self.shapes)}"
        return f"seed {self.seed}: {len(self.s):,} rows, {kinds}"

    def fed(self, **settings):
        estimator = Estimator({"dimension": len(self.theta), "noise": self.noise, **settings})
        estimator.update(self.phi, self.s)
        return estimator


def generate(seed, most_rows=100_000):
    random = np.random.default_rng(seed)
    count = int(10 ** random.uniform(2, np.log10(most_rows)))
    shapes = random.choice(list(SHAPES), random.integers(1, 9)).tolist()
    inputs = np.column_stack([SHAPES[shape](random, count) for shape in shapes])
    inputs *= [1 if shape == "Unix time" else 10 ** random.uniform(-3, 3) for shape in shapes]
    slopes = random.choice([-1, 1], len(shapes)) * random.uniform(0.3, 1, len(shapes))
    slopes /= [_size(random, column) for column in inputs.T]
    # From noise that is five times the signal to a thirtieth of it.
    slopes *= 10 ** random.uniform(-0.7, 1.5) / np.sqrt(len(shapes))
    level = np.quantile(inputs @ slopes, random.uniform(0.15, 0.85))
    phi, theta = np.column_stack([np.ones(count), inputs]), np.r_[-level, slopes]
    noise, order = NOISES[random.integers(len(NOISES))], ORDERS[random.integers(len(ORDERS))]
    s = (phi @ theta + draw_noise(Noise(**noise), random, count) <= 0).astype(float)
    key = {"as drawn": np.arange(count), "by input": inputs[:, 0], "by outcome": s}[order]
    rank = np.argsort(key * (1 if order == "as drawn" else random.choice([-1, 1])), kind="stable")
    return Stream(phi[rank], s[rank], theta, noise, shapes, order, seed)


def _size(random, column):
    """A distance from the median that some share of the values exceed."""
    distances = np.abs(column - np.median(column))
    return np.quantile(distances[distances > 0], random.uniform(0.3, 0.9)) if distances.any() else 1


class Comparison(NamedTuple):
    """Of each slope with the batch fit's."""

    #: In the batch fit's standard errors.
    distances: np.ndarray
    error_ratios: np.ndarray
    covered: np.ndarray
    batch_covered: np.ndarray
    warnings: set
    false_warnings: set

    @property
    def agrees(self):
        ratios = self.error_ratios
        return bool(((self.distances <= 1) & (ratios >= 0.7) & (ratios <= 1.6)).all())

    @property
    def silently_wrong(self):
        return bool(self.distances.max() > 3 and not self.warnings)


def reference(stream):
    """The batch fit, or None if the stream is nearly separable, so that there is hardly one."""
    if (np.ptp(stream.phi[:, 1:], axis=0) == 0).any():
        return None
    fit = batch_fit(stream.phi, stream.s, stream.noise, start=stream.theta)
    # Along a separated direction the fit runs off, and its error with it.
    reach = np.abs(stream.phi - np.median(stream.phi, axis=0))
    typical = [np.median(column[column > 0]) for column in reach.T[1:]]
    ran_off = not (fit.stderr[1:] * typical < 3 + np.abs(stream.theta[1:]) * typical).all()
    return None if fit.misses < 5 or ran_off or not fit.converged else fit


def compare(stream, fit):
    estimate = stream.fed().estimate()
    theta = np.array(estimate.theta)
    errors = np.array(estimate.stderr or [None] * len(theta), dtype=float)
    warnings = {warning.code for warning in estimate.warnings}
    # Rows that are sorted by outcome are no stream that the model could give.
    untrue = {"outlier", "separation"} if stream.order == "by outcome" else FALSE_WARNINGS
    return Comparison(
        (np.abs(theta - fit.theta) / fit.stderr)[1:],
        (errors / fit.stderr)[1:],
        (np.abs(theta - stream.theta) < 1.96 * errors)[1:],
        (np.abs(fit.theta - stream.theta) < 1.96 * fit.stderr)[1:],
        warnings,
        warnings & untrue,
    )


def comparisons(seeds, most_rows=100_000):
    """Each stream that is not nearly separable, with its comparison."""
    for seed in seeds:
        stream = generate(seed, most_rows)
        if fit := reference(stream):
            yield stream, compare(stream, fit)
