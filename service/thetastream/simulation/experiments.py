"""The paper's experiments on its example, run on the service's own kernel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from thetastream.estimation.layout import Floats
from thetastream.estimation.model import Model
from thetastream.simulation.spao import Decomposition, decompose
from thetastream.simulation.systems import PAPER, PAPER_K0, PAPER_START, PAPER_STEP, Sample

Counts = NDArray[np.int64]

#: Every step rule. The β of `normalized` puts its η just above 1/2, as the paper's β does.
#: It has no k0 to soften its first steps, so a larger β would cost it a long detour.
PAPER_STEPS: dict[str, Mapping[str, Any]] = {
    "constant": PAPER_STEP,
    "adaptive": {"rule": "adaptive"},
    "normalized": {"rule": "normalized", "beta": 65},
    "newton": {"rule": "newton"},
}
#: How each experiment's sensor differs from the truth about the paper's example.
SETUPS: dict[str, dict[str, Any]] = {
    **{rule: {"step": step} for rule, step in PAPER_STEPS.items()},
    "low gain": {"step": {**PAPER_STEP, "beta": 1}},
    "wrong variance": {"step": PAPER_STEP, "noise": {"scale": 20**0.5}},
}
_SIGMA = float(PAPER.noise.scale)
_CHECKPOINTS = 250


@dataclass(frozen=True)
class Results:
    """Every set-up on the same runs, and the first run of the paper's algorithm in full."""

    #: The numbers of observations at which the runs were recorded.
    counts: Counts
    #: For each set-up, θ̂ by run, count and parameter.
    estimates: dict[str, Floats]
    #: The Cramér–Rao bound on the mean of ‖θ̂ − θ‖², at each count.
    bound: Floats
    #: θ̂ after every observation of the first run.
    trajectory: Floats
    spao: Decomposition

    def squared_errors(self, setup: str) -> Floats:
        """‖θ̂ − θ‖² by run and count."""
        errors = self.estimates[setup] - np.array(PAPER.theta)
        return np.asarray(np.square(errors).sum(axis=-1))

    def mean_squared_error(self, setup: str) -> Floats:
        return np.asarray(self.squared_errors(setup).mean(axis=0))

    def margin(self, setup: str) -> Floats:
        """How far chance may have moved `mean_squared_error`: half its 95% interval."""
        errors = self.squared_errors(setup)
        return np.asarray(1.96 * errors.std(axis=0, ddof=1) / np.sqrt(len(errors)))


def run_experiments(
    *, runs: int, observations: int, seed: int = 0, after_run: Callable[[], object] = lambda: None
) -> Results:
    """Run number r draws its noise from `seed + r`."""
    counts = _checkpoints(observations)
    models = {
        name: Model(PAPER.definition(theta0=PAPER_START, **setup)) for name, setup in SETUPS.items()
    }
    estimates = {name: np.empty((runs, len(counts), len(PAPER.theta))) for name in models}
    for run in range(runs):
        rows = PAPER.sample(observations, seed + run).rows
        for name, model in models.items():
            estimates[name][run] = _estimates(model, rows, counts)
        after_run()

    first = PAPER.sample(observations, seed)
    trajectory = _estimates(models["constant"], first.rows, np.arange(1, observations + 1))
    bound = _cramer_rao(first.phi, counts)
    return Results(counts, estimates, bound, trajectory, _spao(first, trajectory))


def _checkpoints(observations: int) -> Counts:
    """Counts spread evenly on a log axis, with the round ones among them."""
    spread = np.geomspace(10, observations, _CHECKPOINTS).round().astype(np.int64)
    return np.union1d(spread, round_counts(observations))


def round_counts(observations: int) -> list[int]:
    """10, 30, 100, 300, … up to `observations`."""
    candidates = (digit * 10**power for power in range(1, 10) for digit in (1, 3))
    return [count for count in candidates if count <= observations]


def _estimates(model: Model, rows: Floats, counts: Counts) -> Floats:
    return model.advance(model.start(), rows, counts)[1][:, 1:]


def _margins(phi: Floats) -> Floats:
    """(C − φᵀθ) / σ."""
    outputs: Floats = phi @ np.array(PAPER.theta)
    return (PAPER.thresholds[0] - outputs) / _SIGMA


def _cramer_rao(phi: Floats, counts: Counts) -> Floats:
    # I_k = Σ f² / (F (1 − F)) φφᵀ, and the bound is the trace of its inverse.
    z = _margins(phi)
    density = np.exp(-z * z / 2) / (np.sqrt(2 * np.pi) * _SIGMA)
    weights = density**2 / (ndtr(z) * ndtr(-z))
    information = np.cumsum(np.einsum("k,ki,kj->kij", weights, phi, phi), axis=0)
    return np.asarray(np.trace(np.linalg.inv(information[counts - 1]), axis1=1, axis2=2))


def _spao(sample: Sample, trajectory: Floats) -> Decomposition:
    errors, expected = trajectory - np.array(PAPER.theta), ndtr(_margins(sample.phi))
    beta = PAPER_STEPS["constant"]["beta"]
    return decompose(errors, sample.phi, sample.s, expected, beta=beta, k0=PAPER_K0)
