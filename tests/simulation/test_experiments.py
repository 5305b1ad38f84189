import numpy as np
import pytest

from thetastream.simulation.experiments import run_experiments


@pytest.fixture(scope="module")
def results():
    return run_experiments(runs=100, observations=10_000)


def final(results, setup):
    return 10_000 * results.mean_squared_error(setup)[-1]


def test_bound_is_the_known_one(results):
    assert 10_000 * results.bound[-1] == pytest.approx(50, abs=0.5)


def test_papers_gain_keeps_the_rate_and_a_small_one_loses_it(results):
    assert 60 < final(results, "constant") < 90
    assert final(results, "low gain") > 5000


def test_wrong_variance_leaves_an_error_that_stops_falling(results):
    error = results.mean_squared_error("wrong variance")
    assert error[results.counts >= 3000] == pytest.approx(0.11, abs=0.025)


def test_newton_is_nearest_the_bound(results):
    others = [final(results, rule) for rule in ("constant", "adaptive", "normalized")]
    assert final(results, "newton") < min(*others, 1.2 * 50)


def test_trajectory_is_the_first_run(results):
    recorded = results.estimates["constant"][0]
    np.testing.assert_array_equal(results.trajectory[results.counts - 1], recorded)
