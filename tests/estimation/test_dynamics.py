"""Dynamics, correlated noise and flipped bits, on plants that share no code with the kernel."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.dynamic_plants import DynamicPlant, first_order
from benchmarks.dynamics import covers, drawn_plant, fitted, truths
from tests.support.paths import ROOT
from thetastream import Estimator, InvalidInputError
from thetastream.estimation.redefinition import patched

PLAIN = DynamicPlant((5,), 4)
NOISY = DynamicPlant((5,), 4, gain=4, correlation=0.8, flips=0.02)


def assert_near(found, truth):
    assert abs(found.value - truth) <= 3.5 * found.stderr + 1e-9, (found, truth)


def assert_learnt(plant, estimate, name="u"):
    response = estimate.responses[name]
    for kind, truth in truths(plant).items():
        assert_near(getattr(response, kind), truth)
    assert response.response_time.stderr < 0.1 * plant.response_time() + 0.1


def codes(estimate):
    return [warning.code for warning in estimate.warnings]


def with_dynamics(**dynamics):
    return PLAIN.definition(inputs=[{"name": "u", "dynamics": dynamics}])


@pytest.mark.parametrize(
    "plant",
    [
        DynamicPlant((1,), 0, dwell=1),
        DynamicPlant((2,), 27.6, dwell=1),
        DynamicPlant((60,), 12, dwell=40),
        DynamicPlant((0.3, 0.2), 7.5),
    ],
    ids=str,
)
def test_the_stream_ends_where_the_batch_fit_does(plant):
    log = plant.open_loop(12_000, 1)
    estimate = fitted(plant.definition(), log)
    assert_learnt(plant, estimate)
    assert codes(estimate) == []
    response = estimate.responses["u"]
    for found, batch in zip(
        (response.gain, response.response_time), plant.batch_fit(log), strict=True
    ):
        assert abs(found.value - batch) < found.stderr


def test_correlation_flips_and_dynamics_are_learnt_together():
    estimate = fitted(NOISY.definition(), NOISY.open_loop(6000, 0))
    assert_learnt(NOISY, estimate)
    assert_near(estimate.correlation, 0.8)
    assert_near(estimate.flips, 0.02)


def test_hysteresis_is_told_from_correlation():
    draw, s, noise = np.random.default_rng(0), [True], 0.0
    u = np.repeat(draw.normal(size=1500), 4)
    for x in first_order(u, 3, 2):
        noise = 0.8 * noise + 0.6 * draw.normal()
        s.append(2 * x + noise <= s[-1] - 0.5)
    more = {"noise": {"correlation": "estimate"}, "output": {"hysteresis": "estimate"}}
    estimate = fitted(PLAIN.definition(**more), {"u": u, "s": np.array(s[1:], float)})
    assert_near(estimate.hysteresis, 1.0)
    assert_near(estimate.correlation, 0.8)
    assert_near(estimate.responses["u"].time_constant, 3)


def test_following_the_fix_of_feedback_identifies_a_closed_loop():
    plant = DynamicPlant((5,), 4, correlation=0.9)
    log, estimator = plant.closed_loop(12_000, 0), Estimator(PLAIN.definition())
    estimator.update(log)
    (warning,) = estimator.estimate().warnings
    assert (warning.code, warning.fix) == ("feedback", {"noise": {"correlation": "estimate"}})
    estimate = fitted(patched(estimator.definition, warning.fix), log)
    assert codes(estimate) == []
    assert_learnt(plant, estimate)


def test_following_the_fix_of_misfit_allows_for_flipped_bits():
    draw = np.random.default_rng(0)
    x = draw.uniform(-10, 30, 50_000)
    log = {
        "x": x,
        "s": 1.0 * ((x - 2 + draw.normal(size=len(x)) <= 0) ^ (draw.random(len(x)) < 0.01)),
    }
    estimator = Estimator({"intercept": True, "inputs": [{"name": "x"}]})
    estimator.update(log)
    (warning,) = estimator.estimate().warnings
    assert (warning.code, warning.fix) == ("misfit", {"noise": {"flips": "estimate"}})
    estimator = Estimator(patched(estimator.definition, warning.fix))
    estimator.update(log)
    estimate = estimator.estimate()
    assert codes(estimate) == []
    assert_near(estimate.flips, 0.01)
    assert_near(estimator.switch_point("x"), 2)
    far = estimator.predict({"x": 12})
    assert (far.probability, *far.ci95) == pytest.approx(
        (estimate.flips.value, *estimate.flips.ci95)
    )
    assert abs(estimate.theta[1] - 1) < 3.5 * estimate.stderr[1]


def test_two_dynamic_inputs_and_an_ordinary_one_in_any_units():
    draw, slow = np.random.default_rng(0), DynamicPlant((15,), 17.5, gain=-0.002)
    u, v = (np.repeat(draw.normal(size=8000 // dwell), dwell) for dwell in (5, 10))
    load = draw.normal(size=8000)
    y = 2 * PLAIN.response(u) - 2 * slow.response(v) + 0.5 * load + draw.normal(size=8000)
    inputs = [{"name": "v", "dynamics": {}}, {"name": "load"}, {"name": "u", "dynamics": {}}]
    log = {"u": u, "v": 1e6 + 1000 * v, "load": load, "s": 1.0 * (y <= 0)}
    estimate = fitted({"intercept": True, "inputs": inputs}, log)
    assert_learnt(PLAIN, estimate)
    assert_learnt(slow, estimate, "v")


def test_times_are_in_seconds_with_a_period_and_a_given_delay_is_kept():
    plant = DynamicPlant((2,), 4.5)
    log = plant.open_loop(5000, 0) | {"time": 1e9 + 0.25 * np.arange(5000)}
    response = fitted(with_dynamics(delay=1.125) | {"period": 0.25}, log).responses["u"]
    assert (response.delay.value, response.delay.stderr) == (1.125, 0)
    assert_near(response.time_constant, 0.5)
    assert_near(response.response_time, plant.response_time() / 4)


def test_memory_follows_a_time_constant_that_grows():
    young, old = DynamicPlant((3,), 4, gain=3), DynamicPlant((12,), 4, gain=3)
    estimator = Estimator(PLAIN.definition(memory=1000))
    for plant in (young, old):
        estimator.update(plant.open_loop(8000, 0))
        assert_near(estimator.estimate().responses["u"].time_constant, plant.shape[0])
    times = [point.response_times["u"] for point in estimator.history().points]
    assert times[-1].ci95[0] > 1.5 * min(time.ci95[1] for time in times if time)


def test_an_input_that_first_moves_late_is_still_learnt():
    plant, estimator = DynamicPlant((2,), 21, dwell=1), Estimator(PLAIN.definition())
    estimator.update({"u": np.zeros(20_000), "s": np.random.default_rng(0).random(20_000) < 0.382})
    estimator.update(plant.open_loop(15_000, 0))
    assert_learnt(plant, estimator.estimate())


def test_gaps_are_waited_out_and_frequent_ones_are_named():
    log = PLAIN.open_loop(12_000, 0)
    for length, expected in ((400, []), (20, ["irregular_sampling"])):
        estimator = Estimator(PLAIN.definition())
        for start in range(0, 12_000, 2 * length):
            estimator.restart_lags()
            estimator.update({name: x[start : start + length] for name, x in log.items()})
        assert codes(estimator.estimate())[:1] == expected
        if not expected:
            assert_learnt(PLAIN, estimator.estimate())


def test_an_input_without_effect_gets_no_response_time():
    log = PLAIN.open_loop(3000, 0) | {
        "u": PLAIN.open_loop(3000, 1)["u"],
        "s": np.random.default_rng(2).random(3000) < 0.5,
    }
    estimate = fitted(PLAIN.definition(), log)
    assert estimate.responses["u"].response_time is None
    assert codes(estimate) == ["weak_excitation"]


@pytest.mark.parametrize("shape", [(8,), (0.3, 0.4)], ids=str)
def test_a_periodic_input_leaves_the_delay_open_until_it_moves_freely(shape):
    plant = DynamicPlant(shape, 14, gain=4)
    definition = with_dynamics(order=len(shape), max_delay=16)
    u = np.r_[np.arange(9000) // 10 % 2 * 2 - 1, np.repeat(np.sin(np.arange(700) ** 2), 5)]
    s = plant.gain * plant.response(u) + np.random.default_rng(0).normal(size=len(u)) <= 0
    estimator = Estimator(definition)
    estimator.update({"u": u[:9000], "s": s[:9000]})
    estimate = estimator.estimate()
    assert "too regularly" in estimate.warnings[-1].message
    assert_near(estimate.responses["u"].gain, plant.gain)
    estimator.update({"u": u[9000:], "s": s[9000:]})
    assert "weak_excitation" not in codes(estimator.estimate())
    assert_learnt(plant, estimator.estimate())


@pytest.mark.parametrize(
    ("poor_input", "seed"),
    [("random walk", 3), ("random walk", 7), ("slow sine", 4), ("smooth", 12), ("quick sine", 1)],
)
def test_a_poor_input_gives_a_delay_that_covers_or_a_warning(poor_input, seed):
    """Each has another minimum, or a ringing response that fits the noise."""
    plant, rows = drawn_plant(seed)
    estimate = fitted(plant.definition(), plant.open_loop(rows, seed, poor_input))
    delay = estimate.responses["u"].delay
    assert "weak_excitation" in codes(estimate) or delay is None or covers(delay, plant.delay)


def test_a_plant_that_really_rings_is_not_held_back():
    plant = DynamicPlant((0.3, 0.03), 7.5, gain=1)
    estimate = fitted(plant.definition(), plant.open_loop(4000, 0))
    assert_near(estimate.responses["u"].delay, 7.5)
    assert_near(estimate.responses["u"].gain, 1)


def test_a_delay_beyond_its_limit_is_named_and_the_fix_finds_it():
    plant = DynamicPlant((8,), 14, dwell=10)
    estimator, log = Estimator(with_dynamics(max_delay=10)), plant.open_loop(4000, 0)
    estimator.update(log)
    (warning,) = estimator.estimate().warnings
    assert "max_delay" in warning.message
    assert_learnt(plant, fitted(patched(estimator.definition, warning.fix), log))


def test_correlation_that_is_not_modelled_widens_the_intervals():
    plain, correlated = (
        fitted(
            PLAIN.definition(), DynamicPlant((20,), 4, dwell=20, correlation=rho).open_loop(8000, 0)
        )
        for rho in (0, 0.9)
    )
    assert correlated.responses["u"].gain.stderr > 2 * plain.responses["u"].gain.stderr


@pytest.mark.parametrize("step", [{"rule": "constant", "beta": 20}, {"rule": "adaptive"}], ids=str)
def test_scalar_gains_follow_the_same_gradient(step):
    estimate = fitted(PLAIN.definition(step=step), PLAIN.open_loop(30_000, 0))
    assert_learnt(PLAIN, estimate)


@pytest.mark.parametrize("plant", [DynamicPlant((5,), 4.5), DynamicPlant((0.3, 0.2), 7.5)], ids=str)
def test_the_step_response_is_the_plants_within_its_band(plant):
    estimator = Estimator(plant.definition())
    estimator.update(plant.open_loop(4000, 0))
    found = estimator.response()
    truth = plant.gain * plant.response(np.ones(int(found.time[-1]) + 1))[np.int_(found.time)]
    half = np.diff(found.ci95).ravel() / 2
    assert (abs(found.response - truth) <= 2 * half + 0.01).all()
    assert half.max() < 0.25
    assert found.response[-1] == pytest.approx(estimator.theta[1], rel=0.01)


def test_an_input_with_lags_has_a_response_too():
    draw = np.random.default_rng(0)
    u = draw.normal(size=5000)
    s = np.convolve(u, [0, 0, 1, 0.5, 0, 0.5])[:5000] + draw.normal(size=5000) <= 0
    estimator = Estimator({"inputs": [{"name": "u", "lags": [2, 3, 5]}]})
    estimator.update({"u": u, "s": s})
    response, step = estimator.estimate().responses["u"], estimator.response("u")
    assert_near(response.gain, 2)
    assert_near(response.response_time, 3)
    assert step.time == [0, 1, 2, 3, 4, 5, 6]
    assert step.response == pytest.approx([0, 0, 1, 1.5, 1.5, 2, 2], abs=0.15)


@pytest.mark.parametrize(
    "definition",
    [
        PLAIN.definition(memory=100),
        PLAIN.definition(step={"rule": "normalized", "beta": 20}),
        NOISY.definition(inputs=[{"name": "u", "dynamics": {"order": 2, "max_delay": 5}}]),
    ],
    ids=["memory", "scalar", "noisy"],
)
def test_state_does_not_depend_on_batching_or_on_being_saved(definition):
    log, whole, parts = NOISY.open_loop(4500, 0), Estimator(definition), Estimator(definition)
    whole.update(log)
    for rows in np.split(np.arange(4500), [1, 2, 63, 64, 700, 4001, 4089, 4090]):
        parts.update({name: values[rows] for name, values in log.items()})
        parts = Estimator.restore(json.loads(json.dumps(parts.save())))
    assert parts.save() == whole.save()


def test_memory_is_bounded_and_a_damaged_window_is_refused():
    estimator, sizes = Estimator(PLAIN.definition()), []
    for count in (5000, 60_000):
        estimator.update(PLAIN.open_loop(count, 0))
        sizes.append(len(estimator.save()["state"]["window"]))
    assert sizes[0] == sizes[1]
    saved = estimator.save()
    saved["state"]["window"].pop()
    with pytest.raises(InvalidInputError, match="window"):
        Estimator.restore(saved)


@pytest.mark.parametrize("plant", [PLAIN, NOISY], ids=["plain", "noisy"])
def test_values_far_in_the_tails_leave_a_sound_state(plant):
    log, estimator = plant.open_loop(600, 0), Estimator(plant.definition())
    log["u"][[100, 200, 300, 400]] = 1e3, -1e6, 1e12, -1e30
    estimator.update(log)
    estimate = Estimator.restore(estimator.save()).estimate()
    assert np.isfinite(estimate.theta).all()
    assert "outlier" in codes(estimate)


def test_an_error_code_is_left_out_and_named():
    log = PLAIN.open_loop(5000, 0)
    log["u"][1000] = -999
    estimate = fitted(PLAIN.definition(), log)
    assert codes(estimate) == ["outlier"]
    assert_learnt(PLAIN, estimate)


def test_a_short_log_of_a_sharp_switch_gives_its_response_time():
    plant = DynamicPlant((2,), 3.6, gain=12, dwell=6)
    for seed in range(5):
        found = fitted(plant.definition(), plant.open_loop(300, seed)).responses["u"].response_time
        assert found.value == pytest.approx(plant.response_time(), rel=0.1)


PLAIN_PYTHON = """if True:
    import json
    from benchmarks.dynamic_plants import DynamicPlant
    from thetastream import Estimator
    plant = DynamicPlant((2,), 1, correlation=0.5, flips=0.02)
    estimator = Estimator(plant.definition(inputs=[{"name": "u", "dynamics": {"max_delay": 2}}]))
    estimator.update(plant.open_loop(24, 0))
    print(json.dumps(estimator.save()))
"""


def test_as_plain_python_it_gives_the_same_bits():
    plain, compiled = (
        subprocess.check_output(
            [sys.executable, "-c", PLAIN_PYTHON],
            cwd=ROOT,
            env=os.environ | {"NUMBA_DISABLE_JIT": flag},
        )
        for flag in "10"
    )
    assert json.loads(plain) == json.loads(compiled)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"inputs": [{"name": "u", "lags": [1], "dynamics": {}}]}, "lags or dynamics"),
        ({"inputs": [{"name": "u", "dynamics": {"order": 3}}]}, "order"),
        ({"inputs": [{"name": "u", "dynamics": {"delay": 5, "max_delay": 4}}]}, "above max_delay"),
        ({"inputs": [{"name": "u", "dynamics": {"max_delay": 1001}}]}, "1000 samples"),
        ({"noise": {"kind": "laplace", "correlation": 0.5}}, "gaussian"),
        ({"noise": {"flips": 0.5}}, "flips"),
        ({"noise": {"flips": "estimate"}, "threshold": [0, 1]}, "single threshold"),
        ({"noise": {"flips": 0.1}, "step": {"rule": "adaptive"}}, "newton"),
    ],
)
def test_invalid_combinations_are_refused_with_the_reason(change, reason):
    with pytest.raises(InvalidInputError, match=reason):
        Estimator(PLAIN.definition(**change))
