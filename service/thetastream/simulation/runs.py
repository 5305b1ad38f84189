"""Repeated runs of a simulated system, and how they compare with the Cramér–Rao bound."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from thetastream.estimation.layout import Floats
from thetastream.estimation.model import Model
from thetastream.estimation.results import Estimate
from thetastream.estimation.sections import Noise
from thetastream.simulation.systems import Sample, System


class Run(NamedTuple):
    """How one run ended."""

    estimate: Estimate
    squared_error: float
    #: (θ̂ − θ)ᵀ I (θ̂ − θ) / n at the true θ. Its mean is 1 at the Cramér–Rao bound.
    score: float
    #: The share of θ's entries that lie within their 95% intervals.
    coverage: float


def repeat(system: System, count: int, runs: int, **changes: Any) -> Iterator[Run]:
    """Runs of `count` observations with the seeds 0, 1, …, and any definition fields replaced."""
    model = Model(system.definition(**changes))
    scale_is_estimated = model.definition.noise.scale == "estimate"
    for seed in range(runs):
        sample = system.sample(count, seed)
        estimate = model.estimate(model.advance(model.start(), sample.rows)[0].live)
        error = np.subtract(estimate.theta, system.theta)
        information = fisher_information(system, sample, scale_is_estimated=scale_is_estimated)
        covered = [
            interval is not None and interval[0] <= truth <= interval[1]
            for interval, truth in zip(estimate.ci95 or [], system.theta, strict=False)
        ]
        yield Run(
            estimate,
            float(error @ error),
            float(error @ information @ error) / len(error),
            sum(covered) / len(error),
        )


def fisher_information(
    system: System, sample: Sample, *, scale_is_estimated: bool = False
) -> Floats:
    """The information on θ in a sample, computed with scipy and apart from the kernel."""
    margins = np.array(sample.thresholds) - (sample.phi @ system.theta + sample.dither)[:, None]
    cdf, pdf = _law(system.noise, margins)
    cells = np.diff(cdf, prepend=0, append=1)
    weights = np.divide(1, cells, out=np.zeros_like(cells), where=cells > 1e-14)
    shifts = np.diff(pdf, prepend=0, append=0)
    information: Floats = sample.phi.T * (weights * shifts**2).sum(axis=1) @ sample.phi
    if scale_is_estimated:  # Take out what goes into learning ln σ.
        stretches = np.diff(pdf * margins, prepend=0, append=0)
        shared = sample.phi.T @ (weights * shifts * stretches).sum(axis=1)
        information -= np.outer(shared, shared) / (weights * stretches**2).sum()
    return information


def _law(noise: Noise, x: Floats) -> tuple[Floats, Floats]:
    from scipy import stats

    scale = float(noise.scale)
    if noise.kind == "uniform":
        sigma, normal = noise.dither_scale or 1.0, stats.norm
        ends = np.stack([x + scale, x - scale]) / sigma
        areas, masses = sigma * (ends * normal.cdf(ends) + normal.pdf(ends)), normal.cdf(ends)
        return (areas[0] - areas[1]) / (2 * scale), (masses[0] - masses[1]) / (2 * scale)
    law = getattr(stats, {"gaussian": "norm", "student_t": "t"}.get(noise.kind, noise.kind))
    shape = [] if noise.df is None else [noise.df]
    return law.cdf(x, *shape, scale=scale), law.pdf(x, *shape, scale=scale)
