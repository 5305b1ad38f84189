"""What `identify` finds in simulated logs, and what it declines to claim."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.identify import idle_columns, lagged, loop, plant, wandering
from thetastream import Estimator, InvalidInputError, identify

ROWS = 2500


@pytest.fixture
def g():
    return np.random.default_rng(7)


def bits(y):
    return (y <= 0) * 1.0


def inputs(found):
    return {signal["name"]: signal for signal in (found.definition or {}).get("inputs", [])}


def about(found, code):
    return [name for f in found.findings if f.code == code for name in f.columns]


def codes(found):
    return {finding.code for finding in found.findings}


def chosen(found):
    [candidate] = [candidate for candidate in found.candidates if candidate.chosen]
    return candidate.description


def test_two_of_ten_columns_are_found_and_the_estimate_is_the_estimators(g):
    log = plant(g, ROWS, 10, 2, 0)
    found = identify(log.columns, "s")
    assert inputs(found).keys() == log.acting.keys()
    told = found.estimate.responses["u7"].response_time
    assert told.ci95[0] < log.acting["u7"] < told.ci95[1]
    # u3 is nearly a random walk. Its true delay is 14, but one of 20 fits as well.
    assert about(found, "caution") == ["u3"]
    assert "cannot tell the delay of u3 from its time constant" in str(found)
    low, high = found.estimate.responses["u3"].delay.ci95
    assert low < 14 < high
    losses = [candidate.log_loss for candidate in found.candidates]
    assert losses == sorted(losses)
    estimator = Estimator(found.definition)
    estimator.update(log.columns)
    assert estimator.estimate() == found.estimate


@pytest.mark.parametrize("pole", [0, 0.99])
def test_slow_idle_columns_are_not_taken_for_causes(g, pole):
    found = identify(plant(g, ROWS, 10, 0, pole).columns, "s")
    assert (found.verdict, found.definition, found.estimate) == ("nothing_acts", None, None)
    assert "advice" in codes(found)


def test_counters_copies_and_followers_are_not_inputs(g):
    u = g.normal(size=ROWS)
    y = lagged(u, 3, 0)[0] + g.normal(size=ROWS)
    s = bits(y)
    columns = {
        "row": np.arange(ROWS) % 256,
        "total": np.cumsum(s),
        "lamp": 5 * (1 - s),
        "volts": 2 + y,
        "warmth": lagged(s, 0, 10)[0],
        "late": lagged(s, 2, 0)[0],
        "site": ["hall"] * ROWS,
        "u": u,
        "u_percent": 100 * u,
    }
    found = identify(columns | {"s": s}, "s")
    assert inputs(found) == {"u": {"name": "u", "lags": [3]}}
    assert set(about(found, "left_out")) == {"row", "total", "lamp", "volts", "site", "u_percent"}
    assert about(found, "reacts") == ["warmth", "late"]


def test_an_earlier_reading_of_the_hidden_output_is_an_echo_and_no_cause(g):
    y = wandering(g, ROWS, 0.9)
    found = identify({"before": np.r_[0, y[:-1]], "s": bits(y)}, "s")
    assert found.definition is None
    assert about(found, "reacts") == ["before"]


def test_a_sharp_switch_is_found_with_a_caution(g):
    x = g.uniform(0, 10, 500)
    found = identify({"x": x, "other": g.normal(size=500), "on": x > 4}, "on")
    assert list(inputs(found)) == about(found, "caution") == ["x"]


def test_separate_lags_are_listed(g):
    u = g.normal(size=ROWS)
    y = lagged(u, 2, 0)[0] - lagged(u, 9, 0)[0] + g.normal(size=ROWS)
    assert inputs(identify({"u": u, "s": bits(y)}, "s"))["u"]["lags"] == [2, 9]


def test_a_response_that_overshoots_is_of_second_order(g):
    u, x = np.sign(wandering(g, ROWS, 0.8)), np.zeros(ROWS)
    for k in range(5, ROWS):
        x[k] = 1.7 * x[k - 1] - 0.8 * x[k - 2] + 0.1 * u[k - 5]
    found = identify({"u": u, "s": bits(2 * x + g.normal(size=ROWS))}, "s")
    assert chosen(found) == "u (second order)"
    assert inputs(found)["u"]["dynamics"]["order"] == 2


@pytest.mark.parametrize("feature", ["hysteresis", "correlation", "flips"])
def test_each_feature_of_the_noise_is_told_from_the_others(g, feature):
    u = wandering(g, ROWS, 0.7)
    y = 3 * u + wandering(g, ROWS, 0.85 * (feature == "correlation"))
    s = bits(y)
    for k in range(1, ROWS * (feature == "hysteresis")):
        s[k] = y[k] <= 2 * (s[k - 1] - 0.5)
    s = np.abs(s - (g.random(ROWS) < 0.03 * (feature == "flips")))
    found = identify({"u": u, "s": s}, "s")
    assert codes(found) == {"acts", feature}
    quantity, truth = getattr(found.estimate, feature), {"hysteresis": 2, "correlation": 0.85}
    assert abs(quantity.value - truth.get(feature, 0.03)) < 4 * quantity.stderr
    assert inputs(found) == {"u": {"name": "u"}}


def test_a_probed_loop_is_found_and_named(g):
    found = identify(loop(g, 4000).columns, "s")
    assert chosen(found) == "trim (first order), correlated noise"
    assert about(found, "feedback") == ["trim"]


def test_a_controller_whose_input_does_nothing_is_not_taken_for_a_plant(g):
    s = bits(wandering(g, ROWS, 0.8))
    found = identify({"trim": lagged(2 * s - 1, 0, 100)[0], "s": s}, "s")
    assert (found.verdict, found.definition) == ("cannot_answer", None)
    assert "random steps to trim" in str(found)


def test_an_input_that_repeats_itself_gets_a_caution(g):
    u = np.sign(np.sin(2 * np.pi * (np.arange(ROWS) + 0.5) / 40))
    found = identify({"u": u, "s": bits(lagged(u, 5, 0)[0] + g.normal(size=ROWS))}, "s")
    assert inputs(found)["u"]["lags"] == [5]
    assert "every 20 samples" in str(found)


def test_dynamics_are_in_seconds_where_the_log_has_times(g):
    u = np.sign(wandering(g, ROWS, 0.8))
    response, truth = lagged(u, 40, 6)
    columns = {"time": np.arange(ROWS) / 10, "u": u, "s": bits(3 * response + g.normal(size=ROWS))}
    found = identify(columns, "s")
    assert 8 <= inputs(found)["u"]["dynamics"]["max_delay"] <= 9
    assert found.estimate.responses["u"].response_time.value == pytest.approx(truth / 10, rel=0.03)


def test_a_single_step_is_too_little_to_say_that_nothing_acts(g):
    u = np.arange(ROWS) > ROWS / 2
    found = identify({"u": u, "s": bits(2 * u - 1 + wandering(g, ROWS, 0.99))}, "s")
    assert found.verdict == "cannot_answer"
    assert "too little movement in u" in str(found)


def test_error_codes_in_an_input_get_a_range(g):
    u = g.normal(size=ROWS)
    s = bits(u + g.normal(size=ROWS))
    u[[500, 2000]] = -999, 65535
    found = identify({"u": u, "s": s}, "s")
    low, high = inputs(found)["u"]["range"]
    assert -999 < low < -10 < 10 < high < 999
    assert found.estimate.theta[1] == pytest.approx(1, abs=0.15)


def test_a_frame_gives_its_period_and_cut_and_may_have_holes(g):
    frame = pd.DataFrame(
        idle_columns(g, ROWS, 2), pd.date_range("2025", periods=ROWS, freq="250ms")
    )
    frame["level"] = 50 + lagged(frame["u0"], 4, 0)[0] + g.normal(size=ROWS)
    frame.iloc[100:110, 0] = frame.iloc[500:503, 2] = np.nan
    found = identify(frame.drop(frame.index[1000:1050]), "level")
    assert found.definition["period"] == 0.25
    assert found.definition["output"]["cut"] == pytest.approx(50, abs=0.2)
    assert inputs(found) == {"u0": {"name": "u0", "lags": [4], "hold": True}}
    assert "u0 acts: a higher value raises level, after 1 s." in str(found)


@pytest.mark.parametrize(
    ("s", "reason"),
    [([0, 1] * 20, "40 samples"), ([1] * 400, "never switches"), ([0] * 200 + [1] * 200, "only 1")],
)
def test_a_log_with_too_little_in_it_says_so(g, s, reason):
    found = identify({"u": g.normal(size=len(s)), "s": s}, "s")
    assert found.verdict == "cannot_answer"
    assert reason in str(found)


@pytest.mark.parametrize(
    ("columns", "options", "problem"),
    [
        ({"S": [1]}, {}, 'no column is named "s"'),
        ({"s": [1, 0], "u": [1]}, {}, "as long as the output"),
        ({"s": ["heat", "idle"]}, {}, "must hold numbers"),
        ({"s": [np.nan]}, {}, "has no values"),
        ({"s": [1]}, {"cut": np.inf}, "cut"),
        ({"s": [1] * 50, "time": range(50, 0, -1)}, {}, "oldest row first"),
    ],
)
def test_bad_input_is_refused_with_its_cause(columns, options, problem):
    with pytest.raises(InvalidInputError, match=problem):
        identify(columns, "s", **options)
