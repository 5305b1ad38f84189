"""Intervals under correlated noise: a quick sample of `python -m benchmarks.accuracy intervals`."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import norm

from benchmarks.causes import covered, noisy

SCALAR = {"step": {"rule": "constant", "beta": 30, "k0": 50}}


@pytest.mark.parametrize(
    ("noise", "count", "settings"),
    [
        ("pole 0.9", 4000, {}),
        ("pole 0.99", 20_000, {}),
        ("pole 0.9", 8000, {"memory": 2000}),
        ("pole 0.9", 20_000, SCALAR),
    ],
    ids=str,
)
def test_intervals_cover_the_truth(noise, count, settings):
    """Those of the plain fit cover under 65% of these."""
    assert np.mean([covered(noisy(noise, count, seed).fed(settings)) for seed in range(25)]) > 0.88


def test_errors_equal_statsmodels_robust_ones():
    ratios = []
    for seed in range(8):
        log = noisy("pole 0.9", 20_000, seed)
        model = sm.Probit(log.columns["s"], -sm.add_constant(log.columns["u"]))
        fit = model.fit(disp=0, cov_type="HAC", cov_kwds={"maxlags": 200})
        ratios.append(log.fed().estimate().stderr / fit.bse)
    assert np.mean(ratios, axis=0) == pytest.approx([1.07, 1.07], abs=0.13)


def test_independent_noise_costs_no_width():
    for seed in range(10):
        log = noisy("independent", 10_000, seed)
        estimate = log.fed().estimate()
        fit = sm.Probit(log.columns["s"], -sm.add_constant(log.columns["u"])).fit(disp=0)
        assert estimate.stderr == pytest.approx(fit.bse, rel=0.02)
        assert estimate.diagnostics.effective_count == 10_000
        assert abs(estimate.diagnostics.residual_correlation) < 0.05


def test_every_answer_widens_alike_and_correlation_is_no_warning():
    estimator = noisy("pole 0.9", 60_000, 0).fed()
    estimate, phi = estimator.estimate(), np.array([1, 0.4])
    assert (estimate.status, estimate.warnings) == ("converged", [])
    assert 3000 < estimate.diagnostics.effective_count < 15_000
    assert estimate.diagnostics.residual_correlation > 0.4
    assert estimate.stderr[0] > 2 * np.sqrt(estimate.diagnostics.crlb_trace / 2)
    assert estimator.history().points[-2].stderr == pytest.approx(estimate.stderr, rel=0.15)
    y, error = phi @ estimate.theta, np.sqrt(phi @ np.array(estimate.covariance) @ phi)
    expected = norm.cdf([-y - 1.96 * error, -y + 1.96 * error])
    assert estimator.predict({"u": 0.4}).ci95 == pytest.approx(expected, rel=1e-4)


def test_a_stream_too_short_for_its_noise_says_how_much_more_it_needs():
    log = noisy("pole 0.99", 30_000, 1)
    short = log._replace(columns={name: column[:1500] for name, column in log.columns.items()})
    [warning] = short.fed().estimate().warnings
    assert warning.code == "correlated_residuals"
    assert 1000 < int(re.search(r"About (\S+) more", warning.message)[1].replace(",", "")) < 28_500
    assert not log.fed().estimate().warnings


@pytest.mark.parametrize("noise", ["poles 0 and 0.95", "poles 0.5 and 0.99", "daily cycle"])
def test_a_short_stream_with_a_slow_part_in_its_noise_covers_or_warns(noise):
    fitted = [noisy(noise, 500, seed).fed() for seed in range(100)]
    assert np.mean([np.array(covered(e)) | bool(e.estimate().warnings) for e in fitted]) >= 0.88


def test_a_scalar_gain_measures_the_same_noise_as_newton():
    """It follows the slow noise, which takes that out of its prediction errors."""
    logs = [noisy("poles 0 and 0.95", 20_000, seed) for seed in range(10)]
    scalar, newton = (
        np.mean([1 / log.fed(settings).estimate().diagnostics.effective_count for log in logs])
        for settings in (SCALAR, {})
    )
    assert scalar == pytest.approx(newton, rel=0.15)


def test_with_memory_the_errors_are_those_of_the_weighted_fit():
    estimates = [noisy("independent", 3000, s).fed({"memory": 400}).estimate() for s in range(150)]
    spread = np.std([estimate.theta for estimate in estimates], axis=0)
    assert np.mean([e.stderr for e in estimates], axis=0) == pytest.approx(spread, rel=0.15)
