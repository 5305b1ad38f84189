"""Each cause is named, no other is, and following a fix clears its warning."""

import numpy as np
import pytest

from benchmarks import causes
from benchmarks.causes import CAUSES, SWITCH, Log, warnings_for
from benchmarks.generated import generate
from benchmarks.scenarios import PLAIN
from thetastream import Definition, Estimator, InvalidInputError
from thetastream.simulation.systems import PAPER, PAPER_STEP

ESTIMATE = {"output": {"hysteresis": "estimate"}}


def codes(estimator):
    return [warning.code for warning in estimator.estimate().warnings]


@pytest.mark.parametrize("cause", CAUSES)
def test_the_cause_is_named_and_none_of_its_symptoms(cause):
    runs, code = [warnings_for(cause, seed) for seed in range(10)], CAUSES[cause][1]
    assert code is None or sum(named for _, named in runs) >= 9
    # The slowest noise is at times too slow for a stream of this length, and is then said to be.
    true = {code, "correlated_residuals" if cause == "correlated noise" else None}
    others = [warning for warnings, _ in runs for warning in warnings if warning.code not in true]
    assert len(others) <= (code is not None)


@pytest.mark.parametrize(
    "cause",
    [
        "a deadband",
        "a controller's reaction at lag 0",
        "a missing intercept",
        "lags that end too soon",
        "a change in the system",
    ],
)
def test_following_the_fix_clears_the_warning(cause):
    log = CAUSES[cause][0](np.random.default_rng(1), 8000)
    [warning] = log.fed().estimate().warnings
    # For some memories after a large change, its trace may pass for slow noise.
    left = {"correlated_residuals"} if warning.code == "drift" else set()
    assert set(codes(log.fed(warning.fix))) <= left


@pytest.mark.parametrize(
    ("system", "settings"),
    [(PAPER, {"step": {**PAPER_STEP, "beta": 1}}), (PLAIN, {"noise": {"scale": "estimate"}})],
)
def test_so_does_the_fix_of_a_setting(system, settings):
    sample = system.sample(3000, 0)
    log = Log({"phi": sample.phi, "s": sample.s}, system.definition(**settings))
    [warning] = log.fed().estimate().warnings
    assert codes(log.fed(warning.fix)) == []


def test_a_pure_delay_at_the_longest_lag_is_not_taken_for_a_longer_response():
    random = np.random.default_rng(0)
    u = causes.wander(random, 5000, 0.8)
    s = 2 * np.roll(u, 3) + causes.wander(random, 5000, 0.9) <= 0
    definition = SWITCH | {"inputs": [{"name": "u", "lags": [0, 1, 2, 3]}]}
    assert codes(Log({"u": u, "s": s}, definition).fed()) == []


def test_rows_sorted_by_outcome_are_not_taken_for_a_sharp_switch():
    assert codes(generate(284).fed()) == ["saturated_output"]


def test_the_deadband_and_both_of_its_ends_are_covered():
    hits = []
    for seed in range(60):
        estimator = causes.deadband(np.random.default_rng(seed), 3000, 2.0, 0.0).fed(ESTIMATE)
        estimate, point = estimator.estimate(), estimator.switch_point("u")
        assert estimate.names == ["intercept", "u"]
        # s turns 1 when y falls to −1, and 0 when it rises to 1.
        truths = (estimate.hysteresis, 2), (point.to_one, -1.3 / 1.5), (point.to_zero, 0.7 / 1.5)
        hits.append([found.ci95[0] < truth < found.ci95[1] for found, truth in truths])
    assert np.mean(hits, axis=0).min() > 0.88


@pytest.mark.parametrize("step", [{}, {"rule": "constant", "beta": 30, "k0": 50}], ids=str)
def test_hysteresis_equals_the_last_state_as_an_input_or_as_a_threshold(step):
    log = causes.deadband(np.random.default_rng(0), 2000, 2.0, 0.0)
    u, s = log.columns["u"][1:], log.columns["s"][1:]
    last = log.columns["s"][:-1] - 0.5
    by_hand = Log({"phi": np.c_[np.ones(1999), u, -last], "s": s}, {"dimension": 3, "step": step})
    estimate = log.fed(ESTIMATE, {"step": step}).estimate()
    assert estimate.count == 1999
    assert estimate.theta == by_hand.fed().theta[:2].tolist()
    moved = Log({"u": u, "s": s, "threshold": 2 * last}, SWITCH | {"step": step})
    given = log.fed({"output": {"hysteresis": 2}, "step": step})
    assert given.theta == pytest.approx(moved.fed().theta, abs=1e-9)
    if not step:
        point = given.switch_point("u")
        assert point.to_zero.value - point.to_one.value == pytest.approx(2 / given.theta[1])


def test_the_last_state_does_not_span_a_gap():
    estimator = Estimator(Definition.parse({"dimension": 1, **ESTIMATE}))
    estimator.update([[1], [2], [3]], [0, 1, 1])
    estimator.restart_lags()
    estimator.update([[1], [2]], [0, 1])
    assert estimator.count == 2 + 1


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"output": {"hysteresis": -1}}, "hysteresis"),
        (ESTIMATE | {"threshold": [0, 1]}, "one threshold"),
        (ESTIMATE | {"inputs": [{"name": "s", "lags": [1]}]}, "the same effect"),
    ],
)
def test_hysteresis_that_cannot_be_is_refused(fields, said):
    with pytest.raises(InvalidInputError, match=said):
        Definition.parse(SWITCH | fields)


def test_the_calibration_table_equals_a_count_by_hand():
    log = causes.flipped_bits(np.random.default_rng(0), 50_000)
    estimate = log.fed().estimate()
    bands = estimate.diagnostics.calibration
    assert sum(band.count for band in bands) == pytest.approx(50_000, rel=0.01)
    assert all(band.low <= band.predicted <= band.high for band in bands)
    ones = sum(band.count * band.observed for band in bands)
    assert ones == pytest.approx(log.columns["s"].sum(), rel=0.01)
    assert bands[0].observed > 3 * bands[0].predicted


def test_a_switch_point_beyond_the_data_is_doubted():
    random = np.random.default_rng(0)
    u = random.uniform(0, 1, 20_000)
    noise = random.standard_normal(len(u))
    beyond, within = (
        Log({"u": u, "s": u + noise <= at}).fed().switch_point("u") for at in (1.4, 0.9)
    )
    assert beyond.extrapolated
    assert "u has only been between" in beyond.doubt
    assert (within.extrapolated, within.doubt) == (False, None)
