"""`newton` on streams shaped as real ones are, judged in the batch fit's standard errors."""

import numpy as np
import pytest
import statsmodels.api as sm

from benchmarks import generated
from benchmarks.batch_fit import batch_fit, log_cdf_and_pdf
from tests.estimation.test_kernel import NOISES, law
from thetastream import Estimator
from thetastream.estimation.kernel.newton.retention import FIRST_RELEASE
from thetastream.estimation.sections import Noise
from thetastream.simulation.systems import draw_noise

SWITCH = {"intercept": True, "inputs": [{"name": "x"}], "output": {"name": "on", "invert": True}}
WILD = [-999, 65535, 2**32 - 1, 1e30]


def fed(x, on, **settings):
    estimator = Estimator(SWITCH | settings)
    estimator.update({"x": x, "on": on})
    return estimator


def warnings(estimator):
    return {warning.code: warning.message for warning in estimator.estimate().warnings}


def thermostat(count, slope=0.5, noise=None, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(20, 2, count)
    return x, slope * (x - 21) + draw_noise(Noise(**noise or {}), random, count) > 0


def assert_equals_the_batch_fit(estimator, x, on, noise=None, within=0.25):
    estimate = estimator.estimate()
    fit = batch_fit(np.column_stack([np.ones(len(x)), x]), ~on, noise)
    assert (np.abs(estimate.theta - fit.theta) / fit.stderr).max() < within
    assert estimate.stderr == pytest.approx(fit.stderr, rel=0.15)


def test_the_batch_fit_equals_statsmodels():
    x, on = thermostat(2000)
    phi = sm.add_constant(x)
    for noise, model in (({}, sm.Probit), ({"kind": "logistic"}, sm.Logit)):
        ours, theirs = batch_fit(phi, ~on, noise), model(on, phi).fit(disp=0)
        assert ours.theta == pytest.approx(theirs.params, rel=1e-4)
        assert ours.stderr == pytest.approx(theirs.bse, rel=0.02)


@pytest.mark.parametrize("noise", NOISES, ids=str)
def test_the_batch_fit_has_the_same_laws(noise):
    points = np.array([-4, -1.1, -0.3, 0.2, 0.9, 3])
    expected = np.array([law(noise, x) for x in points]).T
    assert np.exp(log_cdf_and_pdf(noise, points)) == pytest.approx(expected, rel=1e-6)


def test_generated_streams_equal_the_batch_fit():
    """A quick sample of `python -m benchmarks.accuracy streams`."""
    found = [comparison for _, comparison in generated.comparisons(range(150), 10_000)]
    assert len(found) > 100
    assert np.mean([comparison.agrees for comparison in found]) >= 0.95
    assert 0.93 <= np.concatenate([comparison.covered for comparison in found]).mean() <= 0.97
    assert np.mean([bool(comparison.false_warnings) for comparison in found]) < 0.03
    assert not any(comparison.silently_wrong for comparison in found)


@pytest.mark.parametrize("seed", [440, 760, 872, 905])
def test_a_stream_still_equals_the_batch_fit_once_its_groups_have_begun_to_settle(seed):
    """In these, some groups join the summary at the moment when the rows must make room."""
    [(stream, comparison)] = generated.comparisons([seed])
    assert len(stream.s) > FIRST_RELEASE
    assert comparison.distances.max() < 0.25
    assert comparison.error_ratios == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("count", [5000, 200_000])
def test_an_input_that_spans_decades_is_no_outlier(count):
    random = np.random.default_rng(1)
    x = 10 ** random.uniform(-1, 5, count)
    on = 0.5 * x - 0.5 + random.standard_normal(count) > 0
    assert_equals_the_batch_fit(estimator := fed(x, on), x, on)
    assert not warnings(estimator)


@pytest.mark.parametrize("noise", NOISES, ids=str)
@pytest.mark.parametrize("value", WILD)
@pytest.mark.parametrize("agrees", [False, True])
@pytest.mark.parametrize("at", [0, 700, 1499])
def test_one_wild_value_changes_nothing(noise, value, agrees, at):
    x, on = thermostat(1500, noise=noise)
    x[at], on[at] = value, (value > 0) == agrees
    estimator = fed(x, on, noise=noise)
    assert_equals_the_batch_fit(estimator, np.delete(x, at), np.delete(on, at), noise)
    if agrees:
        assert "outlier" not in warnings(estimator) or noise.get("df") == 1
    else:
        assert f"x read {value:.12g}," in warnings(estimator)["outlier"]


@pytest.mark.parametrize("slope", [0, 0.1, 300])
@pytest.mark.parametrize("count", [300, 100_000])
def test_a_wild_value_is_named_whatever_the_slope_and_for_good(slope, count):
    x, on = thermostat(count, slope)
    clean = fed(np.delete(x, count // 3), np.delete(on, count // 3)).estimate()
    x[count // 3], on[count // 3] = -999, clean.theta[1] > 0
    estimator = fed(x, on)
    estimate = estimator.estimate()
    assert (np.abs(np.subtract(estimate.theta, clean.theta)) / clean.stderr).max() < 0.25
    assert estimate.stderr == pytest.approx(clean.stderr, rel=0.1)
    assert "x read -999," in warnings(estimator)["outlier"]


def test_an_error_code_that_recurs_is_left_out_each_time():
    x, on = thermostat(20_000)
    wild = np.random.default_rng(3).random(len(x)) < 0.03
    estimator = fed(np.where(wild, 65535, x), on)
    assert_equals_the_batch_fit(estimator, x[~wild], on[~wild])
    assert "x read 65535," in warnings(estimator)["outlier"]


@pytest.mark.parametrize("at", [0, 2000])
def test_a_wild_value_does_not_move_the_point_at_which_other_inputs_are_held(at):
    x, on = thermostat(3000)
    load = np.random.default_rng(5).normal(50, 5, 3000)
    load[at] = 1e30
    estimator = Estimator(SWITCH | {"inputs": [{"name": "x"}, {"name": "load", "lags": [0, 1]}]})
    estimator.update({"x": x, "load": load, "on": on})
    point = estimator.switch_point("x")
    assert point.at["load"] == pytest.approx(50, abs=0.5)
    assert abs(point.value - 21) < 3 * point.stderr < 0.3


def test_with_memory_a_wild_value_is_gone_within_five_memories():
    x, on = thermostat(10_000)
    x[4999], on[4999] = 2**32 - 1, False
    estimator = fed(x[:5100], on[:5100], memory=1000)
    assert "outlier" in warnings(estimator)
    estimator.update({"x": x[5100:], "on": on[5100:]})
    assert not warnings(estimator)
    assert estimator.theta[1] == pytest.approx(0.5, abs=3 * estimator.estimate().stderr[1])


@pytest.mark.parametrize("jitter", [0, 1e-9, 1e-3])
@pytest.mark.parametrize("memory", [300, 3000])
def test_with_memory_theta_stays_put_while_an_input_is_parked(jitter, memory):
    random = np.random.default_rng(4)
    x = np.r_[random.standard_normal(10_000), 1 + jitter * random.standard_normal(200_000)]
    estimator = fed(x, 0.3 + x + random.standard_normal(len(x)) > 0, memory=memory)
    assert estimator.theta == pytest.approx([0.3, 1], abs=8 / np.sqrt(memory))
    assert estimator.estimate().stderr is None


@pytest.mark.parametrize("count", [200, 1000, 100_000])
@pytest.mark.parametrize("memory", [None, 500])
def test_a_sharp_switch_is_separation_with_a_known_switch_point(count, memory):
    x = np.random.default_rng(count).uniform(0, 10, count)
    estimator = fed(x, x > 4, memory=memory)
    assert list(warnings(estimator)) == ["separation"]
    low, high = estimator.switch_point("x").ci95
    assert low < 4 < high < low + 200 / min(count, memory or count)


@pytest.mark.parametrize("later", [3000, 50_000, 1_000_000])
def test_drift_holds_while_the_rows_before_a_change_distort_theta(later):
    random = np.random.default_rng(4)
    x = random.standard_normal(10_000 + later)
    on = x - (np.arange(len(x)) >= 10_000) + random.standard_normal(len(x)) > 0
    estimator = fed(x, on)
    assert abs(estimator.theta[0] + 1) > 3 * np.sqrt(2 / len(x))
    assert "drift" in warnings(estimator)


def test_a_ramp_that_ends_far_from_the_switch_point_is_no_stuck_output():
    x = np.linspace(0, 10, 20_000)
    on = 3 * (x - 4) + np.random.default_rng(0).standard_normal(len(x)) > 0
    assert_equals_the_batch_fit(estimator := fed(x, on), x, on)
    assert not warnings(estimator)


def test_the_state_stops_growing():
    x, on = thermostat(400_000, slope=30)
    estimator, sizes = Estimator(SWITCH), []
    for part in np.split(np.arange(len(x)), 40):
        estimator.update({"x": x[part], "on": on[part]})
        state = estimator.save()["state"]
        sizes.append(np.size(state["kept"]) + np.size(state["scatters"]))
    assert 8 * max(sizes) < 26_000
    assert sizes[-1] < sizes[0]


def test_an_old_sensor_still_equals_the_batch_fit():
    x, on = thermostat(600_000)
    estimate = (estimator := fed(x, on)).estimate()
    assert_equals_the_batch_fit(estimator, x, on, within=0.1)
    fit = batch_fit(sm.add_constant(x), ~on)
    assert estimate.stderr == pytest.approx(fit.stderr, rel=0.02)
    assert sum(band.count for band in estimate.diagnostics.calibration) == pytest.approx(
        len(x), rel=0.02
    )


def test_an_old_sensor_can_be_given_a_short_memory():
    x, on = thermostat(300_000)
    estimator = fed(x[:200_000], on[:200_000], record=0)
    estimator.patch({"memory": 200})
    estimator.update({"x": x[200_000:] + 2, "on": on[200_000:]})
    point = Estimator.restore(estimator.save()).switch_point("x")
    assert abs(point.value - 23) < 3 * point.stderr < 1


def test_a_steady_stream_is_never_drift_at_any_age():
    x, on = thermostat(150_000)
    estimator = Estimator(SWITCH)
    for part in np.split(np.arange(len(x)), 15):
        estimator.update({"x": x[part], "on": on[part]})
        assert not warnings(estimator)


def test_a_long_rest_far_from_the_switch_point_is_sampled_at_no_loss():
    x, on = thermostat(3000, slope=2)
    random = np.random.default_rng(1)
    rest = random.uniform(x.min(), 18.5, 40_000)
    x, on = (
        np.r_[x, rest, x[:500]],
        np.r_[on, 2 * (rest - 21) > random.normal(size=40_000), on[:500]],
    )
    assert not on[3000:43_000].any()
    assert_equals_the_batch_fit(fed(x, on), x, on)


@pytest.mark.parametrize("is_parked", [False, True])
def test_a_stuck_output_keeps_few_rows_and_still_moves_theta_as_all_would(is_parked):
    x, on = thermostat(60_000)
    on[5000:] = True
    x[5000:] = 24 if is_parked else x[5000:]
    estimator, kept = fed(x[:-1000], on[:-1000]), []
    for k in range(-1000, 0):
        estimator.update({"x": x[k], "on": on[k]})
        kept.append(estimator._state.kept)
    assert len({id(table) for table in kept}) < 20
    assert "saturated_output" in warnings(estimator)
    fit = batch_fit(np.column_stack([np.ones(len(x)), x]), ~on)
    assert estimator.theta == pytest.approx(fit.theta, rel=0.1)


def test_an_output_that_rests_from_the_start_is_sampled_and_the_fit_stays_exact():
    rest = np.random.default_rng(1).normal(5, 1, 150_000)
    x, on = thermostat(5000)
    estimator, kept = fed(rest[:-1000], np.zeros(149_000)), []
    for value in rest[-1000:]:
        estimator.update({"x": value, "on": False})
        kept.append(estimator._state.kept)
    assert len({id(table) for table in kept}) < 20
    assert "saturated_output" in warnings(estimator)
    estimator.update({"x": x, "on": on})
    assert_equals_the_batch_fit(estimator, np.r_[rest, x], np.r_[np.zeros(len(rest), bool), on])
