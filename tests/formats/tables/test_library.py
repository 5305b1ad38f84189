"""`read_log`, as a notebook uses it."""

import gzip
import io
import json
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.support.commands import call
from tests.support.tables import OXYGEN
from thetastream import Estimator, InvalidInputError, read_log, sample_log
from thetastream.sample import sample_csv

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(text, *columns, **options):
    return read_log(io.BytesIO(text.encode()), *columns, **options)


def listed(log):
    return {name: [x if x == x else None for x in column.tolist()] for name, column in log.items()}


def test_it_gives_the_numbers_that_pandas_reads_and_says_what_it_left_out(tmp_path):
    (file := tmp_path / "drive.csv.gz").write_bytes(gzip.compress(sample_csv().encode()))
    log, expected = read_log(file), pd.read_csv(file).drop(columns="source").astype(float)
    pd.testing.assert_frame_equal(pd.DataFrame(log), expected)
    assert pl.DataFrame(log).to_dict(as_series=False) == expected.to_dict("list")
    assert repr(log).splitlines() == [
        "3,000 rows of time, trim, load, rpm, o2",
        "source was left out: it does not hold numbers",
    ]
    with pytest.raises(KeyError, match="was left out"):
        log["source"]
    with pytest.raises(KeyError, match='did you mean "trim"'):
        log["trimm"]
    assert read_log(str(file), ["o2"]).columns == ["time", "o2"]


@pytest.mark.parametrize("period", [{}, {"period": 0.1}])
def test_an_estimator_learns_from_it_what_fit_learns_from_the_file(period, tmp_path):
    table = pd.DataFrame(sample_log())[:500].astype({"rpm": object})
    table.loc[100, "trim"], table.loc[200, "rpm"] = np.nan, "unavailable"
    table["time"] = pd.Timestamp("2026-01-05") + pd.to_timedelta(table.time, "s").dt.round("ms")
    table.to_csv(file := tmp_path / "log.csv", sep=";", decimal=",", index=False)
    (tmp_path / "o2.json").write_text(json.dumps(OXYGEN | period))
    estimator = Estimator(OXYGEN | period)
    estimator.update(read_log(file), skip_missing=True)
    fitted = json.loads(call("fit", file, "--config", tmp_path / "o2.json", "--json")[1])
    assert (estimator.count, estimator.theta.tolist()) == (fitted["count"], fitted["theta"])


def test_options_are_the_flags_of_fit():
    text = "t (ms);room;a;state\n3000;x;1.234;rich\n2000;y;5;lean\n1000;x;-99;lean\n0;x;2;rich\n"
    options = {"decimal": "comma", "word": {"rich": 0, "lean": 1}, "missing": -99}
    with pytest.warns(UserWarning, match="skipped 1 × left out by"):
        log = read(text, ["a", "state"], **options, where="room=x", newest_first=True)
    assert listed(log) == {"time": [0, 1, 3], "a": [2, None, 1234], "state": [0, 1, 0]}


def test_one_reading_a_row():
    log = read("time,name,value\n0,a,1\n0,b,2\n5,a,3\n", long=True)
    assert listed(log) == {"time": [0, 5], "a": [1, 3], "b": [2, None]}


@pytest.mark.parametrize(
    "text", ["a;b\n1.234;1\n2.345;0\n", "a,b\nrich,1\nlean,0\n", "a,b\n1,1\n2,0\n3,1,4\n5,0\n6,1\n"]
)
def test_a_refusal_names_keywords_that_get_past_it(text):
    with pytest.raises(InvalidInputError) as refused:
        read(text, ["a"])
    assert "--" not in str(refused.value)
    remedy = re.search(r"\w+=(True|'[^']*'|\[.*?\])", str(refused.value))[0]
    with warnings.catch_warnings(action="ignore"):
        assert len(read(text, ["a"], **eval(f"dict({remedy})"))["a"]) >= 2


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("time,a\n3,1\n2,0\n1,1\n0,0\n", "pass newest_first=True"),
        ("a,b\n1,1\n2,0\n3,1\nx4,0\n5,1\n", '"a" was left out: line 5'),
    ],
)
def test_a_doubt_is_a_warning(text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read(text)


@pytest.mark.parametrize(
    ("given", "options", "error", "said"),
    [
        (io.BytesIO(b"a,b\n"), {}, InvalidInputError, "no rows of data"),
        (io.BytesIO(b"a,b\nx,y\nz,w\n"), {}, InvalidInputError, "no column holds numbers"),
        (io.StringIO("a\n1\n"), {}, InvalidInputError, "open for bytes"),
        (io.BytesIO(b"a\n1\n"), {"decimals": ","}, TypeError, 'did you mean "decimal"'),
        (io.BytesIO(b"a\n1\n"), {"skip_lines": -1}, InvalidInputError, "skip_lines: "),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_reason(given, options, error, said):
    with pytest.raises(error, match=said):
        read_log(given, **options)
