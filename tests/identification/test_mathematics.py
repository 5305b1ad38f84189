"""The search's own fits, against independent ones."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, stats

from benchmarks.identify import lagged, wandering
from thetastream.identification.fitting import fit
from thetastream.identification.likelihood import chances
from thetastream.identification.log import Log
from thetastream.identification.samples import samples_of
from thetastream.identification.scan import Scan
from thetastream.identification.structure import Structure, Term


def sampled(u, y):
    return samples_of(Log("s", {"u": u, "s": (y <= 0) * 1.0}))


@pytest.mark.parametrize("damping", [None, 0.3, 1.0, 2.0])
def test_a_response_is_the_sampled_continuous_one(damping):
    term = Term("u", 2 if damping else 1, 1, 2.25, np.log(3), np.log(damping or 1))
    plant = [1], [9, 6 * damping, 1] if damping else [3, 1]
    _, fine = signal.step(plant, T=np.arange(0, 60, 0.25))
    expected = np.r_[0, 0, fine[3::4]]  # Sample k shows the state at k + 1 − delay.
    assert term.response(np.ones(len(expected))) == pytest.approx(expected, abs=1e-5)


def test_response_time_is_the_centre_of_the_impulse_response():
    term = Term("u", 1, 1, 4, np.log(5))
    assert term.response_time == pytest.approx(lagged(np.ones(1), 4, 5)[1], rel=1e-5)


def test_a_plain_fit_and_its_held_out_losses_match_probit_refitted_without_each_stretch():
    g = np.random.default_rng(0)
    u = g.normal(size=2000)
    samples = sampled(u, 0.3 + u + g.normal(size=2000))
    found = fit(samples, Structure((Term("u", 0, 0.5, 0),)))
    regressors, high = sm.add_constant(samples.columns["u"]), samples.side > 0

    def probit(rows):
        return sm.Probit(high[rows] * 1.0, regressors[rows]).fit(disp=0).params

    assert found.structure.vector == pytest.approx(probit(samples.scored), abs=1e-3)
    for rows, loss in zip(samples.stretches, found.held_out, strict=True):
        theta = probit(np.setdiff1d(np.flatnonzero(samples.scored), rows))
        exact = -stats.norm.logcdf(samples.side[rows] * (regressors[rows] @ theta)).sum()
        assert loss == pytest.approx(exact, abs=0.03)
        assert loss > -np.log(found.chance[rows]).sum()


def test_the_noise_filter_matches_the_law_of_two_correlated_signs():
    samples = replace(sampled(np.arange(2.0), np.ones(2)), side=np.ones(2))
    noise = {"intercept": 0, "atanh_pole": np.arctanh(0.6), "logit_share": 0}
    [chance] = chances(samples, [Structure((), noise)])
    assert chance == pytest.approx([0.5, 0.5 + np.arcsin(0.6 * 0.5) / np.pi], abs=1e-3)


def test_the_scan_finds_a_long_delay_under_slow_noise():
    g = np.random.default_rng(1)
    u = g.normal(size=3000)
    samples = sampled(u, lagged(u, 83, 0)[0] + wandering(g, 3000, 0.95))
    _, term = Scan(fit(samples, Structure().with_features("correlation"))).best("u")
    assert term.delay == 83
    assert term.gain > 0
