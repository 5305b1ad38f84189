"""The library, as a program uses it."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import thetastream
from benchmarks.scenarios import PLAIN
from tests.support.paths import ROOT
from thetastream import Definition, Estimator, InvalidInputError, InvalidRowError

LAGGED = {
    "intercept": True,
    "inputs": [{"name": "trim", "lags": [0, 2]}, {"name": "rpm", "hold": True}],
    "output": {"name": "o2", "cut": 0.45},
}


def engine(count, seed=0):
    """It switches where 1.5 trim + 0.001 rpm = 2.6, for a steady trim."""
    trim, rpm, noise = np.random.default_rng(seed).normal([0, 2000, 0], [1, 500, 1], (count, 3)).T
    y = -2.6 + trim + 0.5 * np.roll(trim, 2) + 0.001 * rpm + noise
    return pd.DataFrame({"trim": trim, "rpm": rpm, "o2": np.where(y <= 0, 0.1, 0.8)})


def fitted(table, definition=LAGGED):
    estimator = Estimator(definition)
    estimator.update(table)
    return estimator


def test_public_names():
    assert set(thetastream.__all__) == {
        *("Definition", "Estimator", "Estimate", "History", "Prediction", "SwitchPoint"),
        *("StepResponse", "identify", "Identification", "read_log", "sample_log", "Answer"),
        "NextInput",
        *("ThetastreamError", "InvalidInputError", "InvalidRowError"),
    }
    assert all(getattr(thetastream, name).__name__ == name for name in thetastream.__all__)
    assert set(dir(thetastream)) == {*thetastream.__all__, "__version__"}


def test_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "library.md").read_text(), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["point"].value == pytest.approx(2, abs=0.05)
    assert names["resumed"].estimate() == names["estimator"].estimate()


def test_named_inputs_equal_a_regressor_built_by_hand():
    table = engine(500)
    phi = np.column_stack([np.ones(500), table.trim, table.trim.shift(2), table.rpm])[2:]
    ready_made, named = Estimator({"dimension": 4}), fitted(table)
    ready_made.update(phi, table.o2[2:] <= 0.45)
    assert named.count == 498
    assert named.estimate().names == ["intercept", "trim", "trim[-2]", "rpm"]
    assert named.theta.tolist() == ready_made.theta.tolist()


def test_held_inputs_may_come_alone_and_lags_do_not_span_a_gap():
    table, estimator = engine(60), Estimator(LAGGED)
    for row in table.to_dict("records"):
        estimator.update({"rpm": row.pop("rpm")})
        estimator.update(row)
    assert estimator.save() == fitted(table).save()
    estimator.restart_lags()
    estimator.update(table[:5])
    assert estimator.count == 58 + 3


@pytest.mark.parametrize(
    ("phi", "s", "said"),
    [
        ([[1, 2, 3], [1, np.nan, 3]], [0, 1], r"row 1: phi\[1]"),
        ([[1, 2, 3], [np.inf, 2, 3]], [0, 1], r"row 1: phi\[0] must be a finite"),
        ([[1, 2, 3], [1, 2, 1e200]], [0, 1], r"row 1: phi\[2] is so large"),
        ([[1, 2, 3], [1, 2, 3]], [0, 2], "row 1: s must be 0 or 1"),
        ([[1, 2, 3], [1, 2, 3]], [0, -1], "row 1: s must be 0 or 1"),
        ([[1, 2, 3], [1, 2, 3]], [0], "s has the shape"),
        ([1, 2], 1, "phi has the shape"),
        (["a", "b", "c"], 1, "phi must be a number"),
        ([1, 2, 3], None, "s is missing"),
    ],
)
def test_bad_observations_are_named_and_change_nothing(phi, s, said):
    estimator = Estimator(PLAIN.definition())
    estimator.update(*PLAIN.sample(100, 0)[:2])
    before = estimator.save()
    with pytest.raises(InvalidRowError if "row" in said else InvalidInputError, match=said):
        estimator.update(phi, s)
    assert estimator.save() == before


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"treshold": 1}, "treshold: unknown field"),
        ({"threshold": [2, 1]}, "must be increasing"),
        ({"threshold": float("nan")}, "finite"),
        ({"theta0": [1]}, "theta0 has 1 values"),
        ({"intercept": True}, "cannot be combined"),
        ({"noise": {"kind": "student_t"}}, "needs df"),
        ({"noise": {"kind": "laplace", "scale": "estimate"}}, "only the scale of gaussian"),
        ({"step": {"rule": "constant"}}, "beta"),
        (
            {"step": {"rule": "adaptive"}, "threshold": [0, 1], "noise": {"scale": "estimate"}},
            "use the newton rule",
        ),
    ],
)
def test_bad_definitions_are_refused_with_the_reason(fields, said):
    with pytest.raises(InvalidInputError, match=said):
        Definition.parse({"dimension": 2, **fields})


def test_predictions_equal_scipys():
    estimator = fitted(engine(3000))
    estimate, phi = estimator.estimate(), np.array([1, 0.3, -0.2, 2100])
    found = estimator.predict({"trim": [0.3, -0.2], "rpm": 2100})
    y, error = phi @ estimate.theta, np.sqrt(phi @ np.array(estimate.covariance) @ phi)
    assert found.probability == pytest.approx(stats.norm.cdf(-y))
    assert found.ci95 == pytest.approx(stats.norm.cdf(stats.norm.interval(0.95, -y, error)))


def test_intervals_of_the_switch_point_cover_the_truth():
    points = [fitted(engine(400, seed)).switch_point("trim", {"rpm": 2000}) for seed in range(400)]
    assert 0.92 < np.mean([low < 0.4 < high for low, high in (p.ci95 for p in points)]) < 0.98
    assert {point.one_when for point in points} == {"below"}


def test_an_input_without_effect_has_no_interval_for_its_switch_point():
    table = engine(2000).assign(rpm=np.random.default_rng(9).normal(size=2000))
    point = fitted(table).switch_point("rpm")
    assert point.ci95 is None
    assert "within its own uncertainty" in point.note


def test_history_is_bounded_and_ends_with_the_estimate():
    estimator = fitted(engine(300_000))
    points = estimator.history().points
    counts = [point.count for point in points]
    assert len(points) <= 97
    assert counts == sorted(set(counts))
    assert (counts[0], counts[-1]) == (1, estimator.count)
    assert points[-1].theta == estimator.estimate().theta


def test_a_saved_estimator_goes_on_bit_for_bit():
    table = engine(2000)
    first = fitted(table[:701])
    for copy in (
        Estimator.restore(json.loads(json.dumps(first.save()))),
        pickle.loads(pickle.dumps(first)),
    ):
        copy.update(table[701:])
        assert copy.save() == fitted(table).save()


@pytest.mark.parametrize(
    "damage",
    [
        {"format": 99},
        {"fit": {"count": 48}},
        {"history_state": {"next_point": float("nan")}},
        {"history_state": {"next_point": -1}},
        {"history_state": {"next_point": [1]}},
        {"kept": [[1, 1, 0, 1, 1, 1, 1, 0]] * 512},
        {"kept": [[-1, 1, 0, 1, 1, 1, 1, 0]]},
        {"kept": [[1, 2, 0, 1, 1, 1, 1, 0]]},
        {"kept": [], "scatters": [[1] * 20]},
        {"scatters": [[-1] * 20]},
        {"extra": 1},
    ],
    ids=lambda damage: str(damage)[:30],
)
def test_a_damaged_state_is_refused(damage):
    saved = fitted(engine(50)).save()
    with pytest.raises(InvalidInputError, match="the state cannot be used"):
        Estimator.restore({**saved, "state": saved["state"] | damage})
