"""Data frames of pandas and polars, with and without missing values."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.support.commands import call
from thetastream import Estimator, InvalidInputError, InvalidRowError, sample_log

LAGGED = {
    "intercept": True,
    "inputs": [{"name": "trim", "lags": [4, 8]}, {"name": "load", "hold": True}],
    "output": {"name": "o2", "cut": 0.45},
}
CLOCKED = LAGGED | {"period": 0.1}
LOG = {name: column[:600] for name, column in sample_log().items()}


def nullable(columns):
    return pd.DataFrame(columns).convert_dtypes()


def of_objects(columns):
    return nullable(columns).astype(object)


each_library = pytest.mark.parametrize("frame", [pd.DataFrame, nullable, of_objects, pl.DataFrame])


def fitted(definition, *given, **options):
    estimator = Estimator(definition)
    estimator.update(*given, **options)
    return estimator


def with_holes(**rows):
    return {
        name: [None if row in rows.get(name, ()) else cell for row, cell in enumerate(column)]
        for name, column in LOG.items()
    }


@each_library
@pytest.mark.parametrize("definition", [LAGGED, CLOCKED], ids=["by row", "by time"])
def test_a_frame_gives_what_its_columns_give(frame, definition):
    assert fitted(definition, frame(LOG)).save() == fitted(definition, LOG).save()


@each_library
def test_bits_and_words_with_holes(frame):
    columns = {
        "heater": ["on", "off", None, "on", "off"],
        "warm": [True, False, True, None, True],
    }
    definition = {"inputs": [{"name": "heater"}], "output": {"name": "warm"}, "record": 10}
    estimator = Estimator(definition)
    assert estimator.update(frame(columns), skip_missing=True) == 2
    assert estimator.theta == fitted(definition, {"heater": [1, 0, 0], "warm": [1, 0, 1]}).theta


def test_dates_in_a_column_or_an_index_with_or_without_a_zone():
    dates = pd.Timestamp("2026-03-01", tz="UTC") + pd.to_timedelta(np.arange(600) * 100, "ms")
    expected = fitted(CLOCKED, LOG | {"time": dates[0].timestamp() + np.array(LOG["time"])})
    signals = pd.DataFrame(LOG).drop(columns="time")
    naive = pl.DataFrame(LOG | {"time": dates.tz_localize(None).to_numpy()})
    for frame in (
        signals.set_index(dates.tz_convert("Asia/Tokyo")),
        signals.assign(time=dates),
        naive,
        naive.with_columns(pl.col("time").dt.convert_time_zone("Asia/Tokyo")),
    ):
        assert fitted(CLOCKED, frame).estimate() == expected.estimate()


@each_library
@pytest.mark.parametrize(
    ("definition", "holes", "skipped"),
    [
        (LAGGED, {"trim": (50, 51, 300), "load": (51, 70), "o2": (51, 300, 400)}, 3),
        (CLOCKED, {"time": (50, 90), "trim": (20,), "o2": (30,)}, 2),
    ],
    ids=["by row", "by time"],
)
def test_missing_values_are_skipped_and_counted_as_fit_does(
    frame, definition, holes, skipped, tmp_path
):
    columns, estimator = with_holes(**holes), Estimator(definition)
    with pytest.raises(InvalidRowError, match=f"skip_missing=True .* value: {skipped}"):
        estimator.update(frame(columns))
    assert estimator.count == 0
    assert estimator.update(frame(columns), skip_missing=True) == skipped

    pd.DataFrame(columns).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "o2.json").write_text(json.dumps(definition))
    _, printed, said = call("fit", tmp_path / "log.csv", "--config", tmp_path / "o2.json", "--json")
    assert f"skipped {skipped} rows" in said
    assert estimator.estimate().theta == json.loads(printed)["theta"]


@pytest.mark.parametrize("name", ["trim", "o2"])
def test_a_single_observation_may_be_skipped(name):
    row = {"trim": 1, "load": 2, "o2": 0.1, name: None}
    assert Estimator(LAGGED).update(row, skip_missing=True) == 1


def test_no_lag_reaches_across_a_skipped_row():
    by_hand = fitted(LAGGED, {name: column[:300] for name, column in LOG.items()})
    by_hand.restart_lags()
    by_hand.update({name: column[301:] for name, column in LOG.items()})
    skipping = fitted(LAGGED, with_holes(o2=[300]), skip_missing=True)
    assert (skipping.count, skipping.theta.tolist()) == (583, by_hand.theta.tolist())


@pytest.mark.parametrize(
    ("wrong", "said"),
    [({"trim": np.inf}, "trim must be a finite"), ({"o2": "rich"}, "o2 must be a number")],
)
def test_only_missing_values_are_skipped(wrong, said):
    with pytest.raises(InvalidRowError, match=said):
        fitted(LAGGED, {"trim": 1, "load": 2, "o2": 0.1} | wrong, skip_missing=True)


def test_an_unreadable_time_is_not_taken_for_a_missing_one():
    with pytest.raises(InvalidRowError, match="row 1: time must be"):
        fitted(CLOCKED, {"time": [None, "soon"], "trim": 1, "o2": [0, 1]}, skip_missing=True)


@each_library
def test_a_frame_serves_as_a_ready_made_regressor(frame):
    holed, s = with_holes(load=[7]), np.array(LOG["o2"]) <= 0.45
    phi = np.array([holed["trim"], holed["load"]], float).T
    expected = fitted({"dimension": 2}, np.delete(phi, 7, 0), np.delete(s, 7)).theta.tolist()
    for columns in (
        {"a": holed["trim"], "b": holed["load"]},
        {"phi[1]": holed["load"], "phi[0]": holed["trim"], "rpm": LOG["rpm"]},
    ):
        estimator = fitted({"dimension": 2}, frame(columns), s, skip_missing=True)
        assert estimator.theta.tolist() == expected


@pytest.mark.parametrize(
    ("frame", "said"),
    [
        (pl.DataFrame(LOG).lazy(), "call its collect"),
        (pd.DataFrame([[1, 2, 0]], columns=["a", "a", "s"]), 'two columns are named "a"'),
        (pd.DataFrame(LOG), "phi has 2 values, but the frame has 5 columns"),
    ],
    ids=["lazy", "twice", "too wide"],
)
def test_an_unusable_frame_is_refused_with_the_reason(frame, said):
    with pytest.raises(InvalidInputError, match=said):
        fitted({"dimension": 2}, frame)
