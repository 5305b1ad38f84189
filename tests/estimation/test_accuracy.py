"""Quick, seeded versions of `benchmarks.accuracy`, and comparisons with the batch fit."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter
from scipy.stats import chi2

from benchmarks import scenarios
from benchmarks.generated import FALSE_WARNINGS
from thetastream import Estimator
from thetastream.simulation.runs import repeat
from thetastream.simulation.systems import (
    PAPER,
    PAPER_BOUND,
    PAPER_DELTA,
    PAPER_START,
    PAPER_STEP,
    SYSTEMS,
    VARIANTS,
)

ALL = SYSTEMS | VARIANTS


@pytest.mark.parametrize(
    ("step", "count", "low", "high"),
    [
        (PAPER_STEP, 150, 60, 90),
        ({**PAPER_STEP, "beta": 1}, 20, 5000, np.inf),
        ({"rule": "adaptive", "delta": PAPER_DELTA, "bound": PAPER_BOUND}, 80, 0, 100),
        ({"rule": "adaptive"}, 50, 0, 100),
    ],
    ids=str,
)
def test_scalar_gains_on_the_papers_example(step, count, low, high):
    runs = list(repeat(PAPER, 10_000, count, step=step, theta0=PAPER_START))
    assert low < 10_000 * np.mean([run.squared_error for run in runs]) < high
    if step is PAPER_STEP:
        assert 0.92 < np.mean([run.coverage for run in runs]) < 0.98


@pytest.mark.parametrize("name", SYSTEMS)
def test_adaptive_stays_finite(name):
    runs = repeat(SYSTEMS[name], 20_000, 2, step={"rule": "adaptive"})
    assert all(np.isfinite(run.squared_error) for run in runs)


@pytest.mark.parametrize("name", ALL)
def test_newton_reaches_the_bound_with_honest_intervals_and_no_false_alarm(name):
    count = max(40 // len(ALL[name].theta), 2)  # About 40 intervals for each system.
    runs, freedom = list(repeat(ALL[name], 20_000, count)), count * len(ALL[name].theta)
    # At the bound, the scores of these few runs add up to a χ² variable.
    assert np.mean([run.score for run in runs]) < chi2.ppf(0.999, freedom) / freedom
    assert np.mean([run.coverage for run in runs]) > 0.85
    codes = {warning.code for run in runs for warning in run.estimate.warnings}
    assert not codes & FALSE_WARNINGS


def fits(phi, s):
    estimator = Estimator({"dimension": phi.shape[1]})
    estimator.update(phi, s)
    batch = sm.Probit(s, -phi)
    return estimator.estimate(), batch, batch.fit(disp=0)


@pytest.mark.parametrize("count", [200, 3000, 150_000])
def test_theta_and_its_errors_equal_statsmodels(count):
    estimate, _, fit = fits(*scenarios.PLAIN.sample(count, 3)[:2])
    assert (np.abs(estimate.theta - fit.params) < 0.1 * fit.bse).all()
    assert estimate.stderr == pytest.approx(fit.bse, rel=0.02)


@pytest.mark.parametrize("count", [10_000, 300_000])
@pytest.mark.parametrize("seed", range(3))
def test_a_wandering_plant_that_breaks_the_model_is_fitted_as_in_one_batch(count, seed):
    random = np.random.default_rng(seed)

    def wander(pole):
        return lfilter([np.sqrt(1 - pole**2)], [1, -pole], random.standard_normal(count))

    fast, slow, season = wander(0.9), wander(0.99), np.linspace(-2, 2, count)
    y = 2 * fast - slow + season + fast * season**2 + 2 * wander(1 - 10 / count)
    estimate, batch, fit = fits(np.column_stack([np.ones(count), fast, slow, season]), y <= 0)
    assert batch.loglike(np.array(estimate.theta)) / fit.llf < 1.03


def test_sorted_public_data_are_fitted_as_in_one_batch():
    data = sm.datasets.randhie.load_pandas()
    order = np.argsort(data.endog.to_numpy(), kind="stable")
    phi, s = sm.add_constant(data.exog.to_numpy())[order], data.endog.to_numpy()[order] > 0
    estimate, batch, fit = fits(phi, s)
    assert batch.loglike(np.array(estimate.theta)) / fit.llf < 1.005


@pytest.mark.parametrize("change", [(1, 0, 0), (0, -2, 0), (-1, -2, 1.4)], ids=str)
def test_memory_follows_a_step(change):
    assert np.mean([scenarios.step_left(change, seed) for seed in range(12)]) < 0.1


@pytest.mark.parametrize("memory", [50, 1000, 10_000])
@pytest.mark.parametrize("stall", scenarios.STALLS)
def test_memory_does_not_wind_up(stall, memory):
    assert scenarios.recovers(stall, memory, 100_000)
