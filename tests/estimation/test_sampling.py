"""Sampling by time, words, ranges and conditions, against samples formed in the tests."""

import json
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import thermostat
from tests.support.thermostat import NAIVE, OUTAGE, SAMPLED, START, as_columns, reports
from thetastream import Estimator, InvalidInputError
from thetastream.errors import ConflictError
from thetastream.estimation.definition import Definition
from thetastream.estimation.model import Model
from thetastream.estimation.observations import rows_of

PLAIN = {"intercept": True, "inputs": [{"name": "u", "lags": [0, 1]}]}
HELD = {
    "intercept": True,
    "period": 1,
    "max_gap": 100,
    "inputs": [{"name": "u", "hold": True}],
    "output": {"hold": True},
}


def fed(definition, *messages):
    estimator = Estimator(definition)
    for message in messages:
        estimator.update(message)
    return estimator


def left_out(definition, observations):
    model = Model(Definition.parse(definition))
    rows = np.concatenate([rows_of(model.layout, o, None, None, None) for o in observations])
    state, _ = model.advance(model.start(), rows)
    return model.count(state), dict(model.sampling.left_out(state.live))


def warnings_of(estimator):
    return {warning.code: warning for warning in estimator.estimate().warnings}


def stream(count, seed=0):
    u, noise = np.random.default_rng(seed).normal(size=(2, count))
    return u, (u + 0.5 * np.roll(u, 1) + noise <= 0).astype(int)


def steady(times):
    return [{"time": START + t, "u": np.sin(t), "s": int(t % 3 == 0)} for t in times]


def test_reports_on_change_give_the_theta_of_a_reading_each_minute():
    observations = reports(2000)
    temp, state = thermostat.minutes(2000)
    sampled = fed(SAMPLED, as_columns(observations))
    assert sampled.count == round((observations[-1]["time"] - START) / 60)
    every_minute = fed(NAIVE, {"temp": temp[: sampled.count], "state": state[: sampled.count]})
    assert sampled.theta.tolist() == every_minute.theta.tolist()
    assert "irregular_sampling" not in warnings_of(sampled)


def test_intervals_cover_the_slope_and_the_switch_point_in_spite_of_an_outage():
    slopes = points = 0
    for seed in range(100):
        estimator = fed(SAMPLED, as_columns(reports(seed=seed, heartbeat=60, outage=OUTAGE)))
        low, high = estimator.estimate().ci95[1]
        slopes += low <= thermostat.SLOPE <= high
        low, high = estimator.switch_point("temp").ci95
        points += low <= thermostat.SWITCH_POINT <= high
    assert min(slopes, points) >= 90


@pytest.mark.parametrize("phase", [0, 0.05, 0.033])
def test_steady_readings_with_jitter_each_make_one_sample(phase):
    u, s = stream(1000)
    times = (
        START + phase + 0.1 * np.arange(1000) + np.random.default_rng(1).uniform(-0.02, 0.02, 1000)
    )
    sampled = fed(PLAIN | {"period": 0.1}, {"u": u, "s": s, "time": times})
    assert sampled.theta.tolist() == fed(PLAIN, {"u": u[:-1], "s": s[:-1]}).theta.tolist()


def test_lags_do_not_reach_across_a_gap():
    u, s = stream(600)
    times = np.arange(600) + 3600 * (np.arange(600) >= 300)
    sampled = fed(PLAIN | {"period": 1, "max_gap": 5}, {"u": u, "s": s, "time": times})
    expected = fed(PLAIN, {"u": u[:300], "s": s[:300]})
    expected.restart_lags()
    expected.update({"u": u[300:-1], "s": s[300:-1]})
    assert (sampled.count, sampled.theta.tolist()) == (597, expected.theta.tolist())


def test_by_default_a_switch_may_rest_for_a_night_but_not_for_a_week():
    definition = SAMPLED | {"max_gap": None}
    first = {"time": START, "temp": 20, "state": "heat"}
    for hours, count in ((8, 480), (7 * 24, 1)):
        later = [{"time": START + 3600 * hours + t, "temp": 21} for t in (0, 1)]
        assert fed(definition, first, *later).count == count


def test_the_held_output_is_not_carried_over_a_gap():
    after = [{"time": START + t, "u": 1.0} for t in range(500, 510)]
    assert left_out(HELD, [*steady(range(10)), *after]) == (10, {"no_reading": 9})


@pytest.mark.parametrize(("date", "reason"), [(4e9, "wrong_time"), (86400.0, "late")])
def test_one_wrong_date_costs_only_itself(date, reason):
    observations = steady(range(200))
    with_error = [*observations[:100], observations[99] | {"time": date}, *observations[100:]]
    assert left_out(HELD, with_error) == (199, {reason: 1})
    assert fed(HELD, *with_error).theta.tolist() == fed(HELD, *observations).theta.tolist()


@pytest.mark.parametrize(
    "times",
    [
        [10**9, *range(300)],
        [*range(100), 10**9, 10**9 + 1, 2 * 10**9, 2 * 10**9 + 1, *range(100, 300)],
        [*range(100), 190, *range(100, 300)],
        [*range(10**9, 10**9 + 1000), *range(400)],
    ],
    ids=["first", "several", "within max_gap", "a clock that is put right"],
)
def test_wrong_dates_do_not_block_what_follows(times):
    before = fed(HELD, *steady(times[:-190])).count
    assert fed(HELD, *steady(times)).count - before == 190


def test_late_observations_are_counted_and_change_nothing():
    observations = steady(range(200))
    late = [*observations[:150], *steady(range(20, 70)), *observations[150:]]
    assert left_out(HELD, late) == (199, {"late": 50})
    assert fed(HELD, *late).theta.tolist() == fed(HELD, *observations).theta.tolist()


def test_a_late_change_of_the_output_still_holds_from_then_on():
    inputs = [{"time": START + t, "u": float(t)} for t in range(1, 40)]
    first, change = {"time": START, "u": 0, "s": 0}, {"time": START + 10, "s": 1}
    late = fed(HELD, first, *inputs[:20], change, *inputs[20:])
    expected = fed(
        {"intercept": True, "inputs": [{"name": "u"}]}, {"u": range(39), "s": np.arange(39) >= 20}
    )
    assert late.theta.tolist() == expected.theta.tolist()


EVENTS = st.lists(
    st.tuples(
        st.sampled_from([0, 0.3, 1, 1, 1, 7, -3, 70, -70, 500, 1e8, -1e8]),
        st.sampled_from([None, -1.0, 0.5, 2.0, 99.0, "unavailable"]),
        st.sampled_from([None, 0, 1, "unavailable"]),
    ),
    min_size=1,
    max_size=40,
)


@settings(max_examples=60)
@given(EVENTS, st.data())
def test_the_state_depends_neither_on_batching_nor_on_saving(events, data):
    signal = {"name": "u", "hold": True, "lags": [0, 1], "range": [-5, 5], "max_age": 20}
    definition = HELD | {"inputs": [signal]}
    steps, u, s = zip(*events, strict=True)
    columns = {"time": START + np.cumsum(steps), "u": u, "s": s}
    cuts = data.draw(st.lists(st.integers(0, len(events)), max_size=4))
    parts = Estimator(definition)
    for start, end in pairwise(sorted({0, len(events), *cuts})):
        parts.update({name: column[start:end] for name, column in columns.items()})
        parts = Estimator.restore(json.loads(json.dumps(parts.save())))
    assert parts.save() == fed(definition, columns).save()


def test_long_silences_are_sampled_in_pieces_with_the_same_result():
    definition = HELD | {"max_gap": 90_000}
    observations = [{"time": START + 80_000 * k, "u": k % 3, "s": k % 2} for k in range(4)]
    together = fed(definition, as_columns(observations))
    assert together.count == 240_000
    assert together.save() == fed(definition, *observations).save()


def test_a_dead_thermometer_expires_and_the_warning_says_since_when():
    definition = HELD | {"inputs": [{"name": "u", "hold": True, "max_age": 30}]}
    alone = [{"time": START + t, "s": t % 2} for t in range(100, 200)]
    estimator = fed(definition, *steady(range(100)), *alone)
    assert estimator.count == 130
    message = warnings_of(estimator)["stale_input"].message
    assert message.startswith("u ") and "2025-01-06 00:01:39 UTC" in message
    estimator.update({"time": START + 200, "u": 1})
    assert "stale_input" not in warnings_of(estimator)


def test_without_a_period_max_age_counts_samples():
    definition = {"inputs": [{"name": "u", "hold": True, "max_age": 3}]}
    assert left_out(definition, [{"u": 1}, *[{"s": 1}] * 10]) == (4, {"no_reading": 6})


@pytest.mark.parametrize("limits", [{}, {"range": [-9, 9]}])
def test_unavailable_ends_a_hold(limits):
    definition = {"inputs": [{"name": "u", "hold": True, **limits}]}
    observations = [{"u": 1, "s": 0}, {"u": "Unavailable"}, {"s": 1}, {"s": 0}]
    assert left_out(definition, observations) == (1, {"no_reading": 2})
    assert "stale_input" in warnings_of(fed(definition, *observations))
    assert left_out(definition, [*observations, {"u": 2, "s": 1}])[0] == 2


def test_a_value_out_of_range_is_a_missing_reading():
    u, s = stream(400)
    definition = PLAIN | {"inputs": [{"name": "u", "lags": [0, 1], "range": [-10, 10]}]}
    limited = fed(definition, {"u": np.where(np.arange(400) == 200, -127, u), "s": s})
    expected = fed(PLAIN, {"u": u[:200], "s": s[:200]})
    expected.restart_lags()
    expected.update({"u": u[201:], "s": s[201:]})
    assert limited.theta.tolist() == expected.theta.tolist()


@pytest.mark.parametrize("ready_made", [False, True])
def test_when_leaves_samples_out_while_the_lags_move_on(ready_made):
    u, s = stream(1000)
    coolant = 70 + 10 * np.sin(np.arange(1000) / 20)
    phi = np.column_stack([np.ones(1000), u, np.roll(u, 1)])
    when = {"when": [{"name": "coolant", "min": 70}]}
    if ready_made:
        estimator = fed(
            {"dimension": 3} | when, {"phi": phi[1:], "s": s[1:], "coolant": coolant[1:]}
        )
    else:
        estimator = fed(PLAIN | when, {"u": u, "s": s, "coolant": coolant})
    warm = (coolant >= 70) & (np.arange(1000) > 0)
    expected = fed({"dimension": 3}, {"phi": phi[warm], "s": s[warm]})
    assert estimator.count == warm.sum()
    assert estimator.theta == pytest.approx(expected.theta, abs=0.01)


def test_a_condition_comes_in_words_at_its_own_times():
    door = {"name": "door", "max": 0, "words": {"open": 1, "closed": 0}}
    sample = {"u": 1, "s": 1}
    observations = [sample, {"door": "CLOSED"}, sample, sample, {"door": "open"}, sample]
    definition = {"inputs": [{"name": "u"}], "when": [door]}
    assert left_out(definition, observations) == (2, {"no_reading": 1, "outside_when": 1})


@pytest.mark.parametrize("heartbeat", [None, 15, 5])
@pytest.mark.parametrize("timed", [True, False])
def test_reports_on_change_are_noticed_and_the_fix_mends_the_slope(heartbeat, timed):
    observations = reports(heartbeat=heartbeat)
    sent = observations if timed else [{**o, "time": None} for o in observations]
    naive = fed(NAIVE, *sent)
    fix = warnings_of(naive)["irregular_sampling"].fix
    assert naive.estimate().status == "unreliable"
    assert fix == {"period": 60, "output": {"hold": True}}
    mended = fed(NAIVE | {"record": 10_000}, *observations)
    mended.patch(fix)
    assert mended.theta[1] == pytest.approx(thermostat.SLOPE, rel=0.1)


def test_whole_states_on_any_change_are_noticed_and_the_fix_holds_the_inputs_too():
    temp, state = thermostat.minutes(6000)
    sent = np.r_[True, (temp[1:] != temp[:-1]) | (state[1:] != state[:-1])]
    columns = {"temp": temp[sent], "state": state[sent], "time": START + 60 * np.flatnonzero(sent)}
    estimator = fed(NAIVE | {"inputs": [{"name": "temp"}], "record": 6000}, columns)
    estimator.patch(warnings_of(estimator)["irregular_sampling"].fix)
    expected = fed(NAIVE, {"temp": temp[: estimator.count], "state": state[: estimator.count]})
    assert estimator.count > 5990 and estimator.theta.tolist() == expected.theta.tolist()


def test_a_period_without_a_held_output_is_noticed_too():
    estimator = fed(NAIVE | {"period": 60}, as_columns(reports()))
    assert warnings_of(estimator)["irregular_sampling"].fix == {"output": {"hold": True}}


def test_lags_over_uneven_times_are_noticed():
    u, s = stream(2000)
    steps = np.random.default_rng(2).choice([0.1, 0.1, 0.1, 0.1, 3], 2000)
    estimator = fed(PLAIN, {"u": u, "s": s, "time": START + steps.cumsum()})
    assert warnings_of(estimator)["irregular_sampling"].fix == {"period": 0.1}


@pytest.mark.parametrize("seed", range(10))
def test_sampling_that_ignores_the_output_raises_no_warning(seed):
    temp, state = thermostat.minutes(3000, seed)
    rng = np.random.default_rng(seed)
    jittered = (
        START + 60 * np.arange(3000) + rng.uniform(-10, 10, 3000) + 9000 * (np.arange(3000) > 2500)
    )
    lagged = NAIVE | {"inputs": [{"name": "temp", "lags": [0, 3]}]}
    at_random = rng.random(3000) < 0.3
    for definition, times, kept in ((lagged, jittered, slice(None)), (NAIVE, jittered, at_random)):
        estimator = fed(definition, {"temp": temp[kept], "state": state[kept], "time": times[kept]})
        assert "irregular_sampling" not in warnings_of(estimator)


@pytest.mark.parametrize("record", [None, 5000])
@pytest.mark.parametrize("wild", [85, -127, 65535])
def test_the_fix_of_an_outlier_is_a_range_that_shuts_it_out(wild, record):
    temp, state = thermostat.minutes()
    readings = np.where(np.arange(3000) == 1500, wild, temp)
    state[1500] = "heat" if wild > 0 else "idle"
    estimator = fed(NAIVE | {"record": record}, {"temp": readings, "state": state})
    estimator.patch(warnings_of(estimator)["outlier"].fix)
    low, high = estimator.definition.inputs[0].range
    assert low < temp.min() - 2 and temp.max() + 2 < high and not low <= wild <= high
    assert "outlier" not in warnings_of(estimator)
    assert estimator.count == (2999 if record else 3000)


def test_the_library_keeps_a_record_on_request_and_saves_it():
    u, s = stream(300)
    scalar = PLAIN | {"step": {"rule": "constant", "beta": 5}}
    kept = fed(scalar | {"record": 300}, *({"u": a, "s": b} for a, b in zip(u, s, strict=True)))
    kept = Estimator.restore(json.loads(json.dumps(kept.save())))
    assert kept.observations(2)["u"] == u[-2:].tolist()
    changes = {"when": [{"name": "u", "min": -1}]}
    kept.patch(changes)
    assert kept.theta.tolist() == fed(scalar | changes, {"u": u, "s": s}).theta.tolist()
    kept.update({"u": 0, "s": 1})
    for short in (kept, fed(scalar | changes, {"u": u, "s": s})):
        with pytest.raises(ConflictError, match="forget"):
            short.patch({"when": None})


def test_history_has_the_times_of_its_points():
    u, s = stream(500)
    times = np.datetime64("2025-01-06") + np.arange(500) * np.timedelta64(1, "m")
    points = fed(PLAIN, {"u": u, "s": s, "time": times}).history().points
    assert [point.time.timestamp() for point in points] == [START + 60 * p.count for p in points]
    assert {point.time for point in fed(PLAIN, {"u": u, "s": s}).history().points} == {None}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"output": {"hold": True}}, "output.hold needs period"),
        ({"max_gap": 5}, "max_gap needs period"),
        ({"period": 0.001, "max_gap": 1e6}, "max_gap must be from 1 to"),
        ({"inputs": [{"name": "u", "max_age": 5}]}, "set hold"),
        ({"inputs": [{"name": "u", "range": [5, 1]}]}, "lower end first"),
        ({"output": {"words": {"Heat": 1, "heat": 0}}}, "two values"),
        ({"output": {"words": {"255": 1}}}, "cannot be blank, a number"),
        ({"output": {"words": {"heat": 2}}}, "from 0 to 1"),
        ({"when": [{"name": "door"}]}, "give min, max or both"),
        ({"when": [{"name": "s", "min": 1}]}, "is the output"),
    ],
)
def test_a_field_that_could_not_work_is_refused(change, words):
    with pytest.raises(InvalidInputError, match=words):
        Estimator(PLAIN | change)


def test_several_observations_need_their_times_and_a_bad_row_changes_nothing():
    estimator = fed(HELD, *steady(range(5)))
    before = estimator.save()
    with pytest.raises(InvalidInputError, match="time is missing"):
        estimator.update({"u": [1, 2], "s": [0, 1]})
    with pytest.raises(InvalidInputError, match="row 1: u must be a finite number"):
        estimator.update({"u": [1, np.inf], "s": [0, 1], "time": [START + 50, START + 51]})
    assert estimator.save() == before
