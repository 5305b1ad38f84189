"""Each warning fires for its cause, and clears with it."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scenarios import PLAIN, drift_delay
from thetastream import Estimator
from thetastream.simulation.systems import PAPER, PAPER_STEP, SYSTEMS


def fed(definition, *samples):
    estimator = definition if isinstance(definition, Estimator) else Estimator(definition)
    for sample in samples:
        estimator.update(sample.phi, sample.s, dither=sample.dither)
    return estimator


def warnings(estimator):
    return {warning.code: warning.message for warning in estimator.estimate().warnings}


def test_status_of_a_healthy_sensor():
    estimator, seen = Estimator(PLAIN.definition()), []
    for count in (5, 200, 5000):
        seen.append(fed(estimator, PLAIN.sample(count, count)).estimate().status)
    assert seen == ["waiting", "converging", "converged"]
    assert fed(PLAIN.definition(memory=500), PLAIN.sample(2000, 0)).estimate().status == "tracking"


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_weak_excitation_names_the_parameters_whatever_their_units(unit):
    def twins(random, count):
        u, v = random.standard_normal((2, count))
        return np.column_stack([np.ones(count), u, v, 3 * v + 1])

    def apart(random, count):
        return np.column_stack([np.ones(count), random.standard_normal((count, 3))])

    system, estimator = replace(PLAIN, theta=(0.5, 1, -0.3, 0.2)), Estimator({"dimension": 4})
    sample = replace(system, regressors=twins).sample(3000, 0)
    fed(estimator, sample._replace(phi=sample.phi * [1, unit, 1, 1 / unit]))
    assert re.findall(r"phi\[(\d)]", warnings(estimator)["weak_excitation"]) == ["2", "3"]
    estimate = estimator.estimate()
    assert estimate.status == "unreliable"
    assert [error is None for error in estimate.stderr] == [True, False, True, True]
    sample = replace(system, regressors=apart).sample(3000, 1)
    assert not warnings(fed(estimator, sample._replace(phi=sample.phi * [1, unit, 1, 1 / unit])))


def test_an_input_that_stops_moving_is_weak():
    still = replace(PLAIN, regressors=lambda r, n: PLAIN.regressors(r, n) * [1, 1, 0])
    estimator = fed(PLAIN.definition(), PLAIN.sample(3000, 0), still.sample(2500, 1))
    assert "about phi[2]:" in warnings(estimator)["weak_excitation"]
    assert estimator.estimate().status == "caution"


def test_a_stuck_output_is_named_alone_and_clears():
    stuck = PLAIN.sample(400, 1)._replace(s=np.ones(400))
    estimator = fed(PLAIN.definition(memory=1000), PLAIN.sample(3000, 0), stuck)
    assert list(warnings(estimator)) == ["saturated_output"]
    assert estimator.estimate().status == "unreliable"
    assert not warnings(fed(estimator, PLAIN.sample(10_000, 2)))


def test_slow_rate_gives_a_beta_that_does():
    sample = PAPER.sample(5000, 0)
    slow = fed(PAPER.definition(step={**PAPER_STEP, "beta": 5}), sample)
    assert slow.estimate().diagnostics.eta < 0.5
    beta = float(re.search(r"step.beta to (\S+)", warnings(slow)["slow_rate"])[1])
    # f_low is judged at the estimate, which a slow gain leaves short: so ask again from there.
    again = fed(PAPER.definition(step={**PAPER_STEP, "beta": beta}), sample)
    assert again.estimate().diagnostics.eta > 0.4
    assert not warnings(fed(PAPER.definition(step={**PAPER_STEP, "beta": 25}), sample))


def test_step_capped_holds_only_while_the_safeguard_acts():
    adaptive, sharp = {"rule": "adaptive"}, SYSTEMS["low noise"]
    assert "step_capped" in warnings(fed(sharp.definition(step=adaptive), sharp.sample(3000, 0)))
    far = fed(PAPER.definition(step=adaptive, theta0=[12, 12]), PAPER.sample(25, 0))
    assert "step_capped" in warnings(far)
    assert not warnings(fed(far, PAPER.sample(6000, 1)))


def test_drift_follows_a_shift_of_one_sigma_within_a_thousand_observations():
    assert max(map(drift_delay, range(20))) <= 1000


def test_drift_sees_a_changed_slope_and_clears_once_memory_has_followed():
    changed = replace(PLAIN, theta=(0.5, -1, -0.7))
    estimator = fed(PLAIN.definition(memory=2000), PLAIN.sample(5000, 0), changed.sample(500, 1))
    assert "Shorten memory" in warnings(estimator)["drift"]
    assert not warnings(fed(estimator, changed.sample(15_000, 2)))


@pytest.mark.parametrize("threshold", [0, 0.2])
def test_unidentifiable_scale_until_a_dither_reveals_it(threshold):
    system = replace(PLAIN, thresholds=(threshold,))
    estimator = fed(system.definition(noise={"scale": "estimate"}), system.sample(3000, 0))
    assert list(warnings(estimator)) == ["unidentifiable_scale"]
    assert estimator.estimate().noise_scale is None
    assumed = fed(system.definition(), system.sample(3000, 0))
    assert estimator.theta == pytest.approx(assumed.theta, abs=1e-3)
    fed(estimator, replace(system, dither=1.0).sample(5000, 1))
    assert not warnings(estimator)
    assert estimator.estimate().noise_scale == pytest.approx(1, abs=0.1)


SCALAR_STEPS = [
    {"rule": "constant", "beta": 30, "k0": 50},
    {"rule": "adaptive"},
    {"rule": "normalized", "beta": 20},
]


def switch(step, u, s):
    estimator = Estimator({"intercept": True, "inputs": [{"name": "u"}], "step": step})
    estimator.update({"u": u, "s": s})
    return warnings(estimator)


@pytest.mark.parametrize("step", SCALAR_STEPS, ids=str)
def test_a_scalar_gain_names_separation_and_wild_values_only_where_they_are(step):
    u, noise = np.random.default_rng(0).standard_normal((2, 20_000))
    s = 0.3 + 1.5 * u + noise <= 0
    assert not {"separation", "outlier"} & switch(step, u, s).keys()
    assert "separation" in switch(step, u, u <= -0.2)
    u[19_000], s[19_000] = 65535, True
    assert "u read 65535" in switch(step, u, s)["outlier"]


def test_a_scalar_gain_stops_naming_a_wild_value_that_it_has_recovered_from():
    u, noise = np.random.default_rng(0).standard_normal((2, 30_000))
    s = 0.3 + 1.5 * u + noise <= 0
    u[1000], s[1000] = -300, False
    assert "outlier" in switch(SCALAR_STEPS[0], u[:1200], s[:1200])
    assert "outlier" not in switch(SCALAR_STEPS[0], u, s)
