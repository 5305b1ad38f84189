"""Logs that are sent whole, and a sensor's answer."""

import gzip
import json
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.service import Service
from tests.support.unknown_plant import GUESS, observations
from thetastream import InvalidInputError
from thetastream.formats.tables.options import ReadingOptions, choices_in
from thetastream.identification import jobs
from thetastream_client import Client

LINES = {"accept": "application/x-ndjson"}


def previewed(log, needed=(), **options):
    reading = ReadingOptions(**options).reading()
    return json.loads(jobs.preview(log.encode(), reading, list(needed), print))


def searched(log, output, cut=None, **options):
    reading = ReadingOptions(**options).reading()
    return json.loads(jobs.search_file(log, reading, output, cut, [], True, lambda _: None))


def test_a_preview_has_traces_cuts_and_the_reasons_to_pass_a_column_over(service):
    rows = (f"{k};{k % 2};{k % 3 * 4},5;7;idle\n" for k in range(100))
    log = gzip.compress(("n;door;volts;flat;mode\n" + "".join(rows)).encode())
    found = service.http.post("/v1/logs/preview", content=log).json()
    n, door, volts = found["columns"]
    assert (found["rows"], n["trace"], door["cut"]) == (100, list(range(100)), None)
    assert "only counts" in n["left_out"] and volts["left_out"] is None
    assert (volts["low"], volts["high"]) == (0.5, 8.5) and 0.5 < volts["cut"] < 8.5
    assert found["others"] == {"flat": "never changes", "mode": "does not hold numbers"}


def test_progress_comes_line_by_line_and_a_refusal_has_choices(service):
    log = "u;y\n" + "".join(f"1,{k}00;{k % 2}\n860;1\n" for k in range(10))

    def lines(**options):
        query = {"output": "y", "input": "u"} | options
        answer = service.http.post("/v1/logs/identify", content=log, params=query, headers=LINES)
        return [json.loads(line) for line in answer.text.splitlines()]

    first, last = lines()
    assert first == {"progress": "Reading the log"}
    assert (last["problem"]["status"], last["problem"]["line"]) == (422, 2)
    assert last["problem"]["choices"] == [{"decimal": ["comma"]}, {"decimal": ["point"]}]
    assert "it has 20 samples" in lines(decimal="comma")[-1]["result"]["answer"]["sentence"]


def test_any_key_may_send_a_log_within_the_limit(tmp_path):
    keys = "read[line1-*]:only-line-1"
    with Service(tmp_path, api_keys=keys, max_log_bytes=1000) as service:
        log = gzip.compress(b"u,y\n" + b"1,0\n" * 300)
        assert service.http.post("/v1/logs/preview", content=log).status_code == 401
        service.http.headers["authorization"] = "Bearer only-line-1"
        assert service.http.get("/v1/logs").json() == {"max_bytes": 1000}
        for _ in range(2):  # A refusal gives the turn back.
            refusal = service.http.post("/v1/logs/preview", content=log).json()
            assert (refusal["status"], refusal["limit"]) == (413, "max_log_bytes")


@pytest.mark.parametrize(
    ("remedy", "choices"),
    [
        ("Pass --no-header if it is data, or --skip-lines 3.", ["header=false", "skip_lines=3"]),
        ("Pass --missing n/a --missing 'no go'. Or --word WORD=X.", ["missing=n/a,no go", "word="]),
        ("Choose one, as in --where 'room=Al'\"'\"'s, --long'.", ["where=room=Al's, --long"]),
        ("if it is no measurement, pass --missing -99.5", ["missing=-99.5"]),
        ("Name the columns with --long-columns TIME,NAME,VALUE.", ["long_columns="]),
        ("If each row is a whole observation, leave out --long. Or give --cut 3.", []),
    ],
)
def test_a_remedy_becomes_choices(remedy, choices):
    found = [option for choice in choices_in(remedy) for option in choice.items()]
    assert [f"{name}={','.join(values)}" for name, values in found] == choices


@pytest.mark.parametrize("log", ["", "u,y\n", "\x1f\x00\x00\x01", "%PDF-1.7\n"])
def test_what_is_no_log_is_refused(log):
    with pytest.raises(InvalidInputError):
        previewed(log)


CELLS = st.sampled_from(
    ["u", "y", "time", "name", "value", "", "0", "1", "2,5", "1e308", "-1e308", "on", '"', "--long"]
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        **dict.fromkeys(
            ["column", "word", "where"], st.lists(st.builds("{}={}".format, CELLS, CELLS))
        ),
        **dict.fromkeys(["long", "header", "pad_rows", "skip_bad_rows"], st.booleans()),
        **dict.fromkeys(["newest_first", "index_column"], st.booleans()),
        "skip_lines": st.integers(0, 2),
        "encoding": st.sampled_from(["utf-16", "hex", "\0"]),
    },
)


@settings(max_examples=300)
@given(st.lists(st.lists(CELLS, min_size=2, max_size=3), max_size=8), st.booleans(), OPTIONS)
def test_any_table_with_any_options_is_read_or_refused(rows, has_header, options):
    log = "time;u;y\n" * has_header + "".join(";".join(row) + "\n" for row in rows)
    with suppress(InvalidInputError):
        jobs.LogPreview.model_validate(previewed(log, **options))
    with suppress(InvalidInputError):
        assert searched(log.encode(), "y", **options)["verdict"] == "cannot_answer"


def test_a_long_log_is_recognised_and_its_rows_give_a_sensor_the_same_estimate(service):
    columns = observations(600)
    readings = [
        f"{k},{name},{columns[name][k]}\n"
        for k in range(600)
        for name in ("trim", "o2")
        if k % 97 != len(name)
    ]
    log = "time,name,value\n" + "".join(readings)
    assert [question["choices"] for question in previewed(log)["questions"]] == [
        [{"long": ["true"]}]
    ]
    found = searched(log.encode(), "o2", 0.45, long=True)
    sensor = service.create(found["definition"])
    service.post(sensor, found["observations"]).raise_for_status()
    assert service.estimate(sensor)["theta"] == found["estimate"]["theta"]


def test_a_log_of_two_devices_offers_to_choose_one():
    rows = "".join(f"{k // 2},temp,{k % 7},{('hall', 'shed')[k % 2]}\n" for k in range(100))
    [question] = previewed(f"time,kind,temp,room\n{rows}")["questions"]
    with pytest.raises(InvalidInputError) as refusal:
        previewed(f"time,name,value,room\n{rows}", long=True)
    assert question["choices"] == refusal.value.extra["choices"] == [{"where": ["room=hall"]}]


def test_a_rounded_thermostat_has_both_switch_points_and_no_delay():
    temp, heating, rows, random = 21.0, 1, [], np.random.default_rng(0)
    for _ in range(1500):
        heating = int(temp < (21.5 if heating else 20.5))
        rows.append(f"{temp:.1f},{heating}\n")
        temp += (0.05 if heating else -0.03) + 0.01 * random.normal()
    found = searched(("temp,heating\n" + "".join(rows)).encode(), "heating")
    assert found["definition"]["inputs"] == [{"name": "temp"}]
    stated = re.findall(r"([\d.]+) \(95%", found["answer"]["sentence"])
    assert list(map(float, stated)) == pytest.approx([20.5, 21.5], abs=0.025)


def test_the_dryer_responds_as_its_analogue_signal_does(shared_data):
    heat, temperature = np.loadtxt(shared_data / "dryer.dat").T
    lagged = np.column_stack([np.ones(970), *(heat[30 - k : 1000 - k] for k in range(31))])
    offset, *impulse = np.linalg.lstsq(lagged, temperature[30:])[0]
    answer = searched((shared_data / "dryer.dat").read_bytes(), "2", 4.9)["answer"]
    point, time = map(float, re.findall(r"([\d.]+)(?: samples)? \(95%", answer["sentence"]))
    assert "above 4.9 when column 1 is higher" in answer["sentence"]
    assert point == pytest.approx((4.9 - offset) / sum(impulse), abs=0.1)
    assert time == pytest.approx(np.arange(31) @ impulse / sum(impulse), rel=0.15)


def test_a_cars_closed_loop_gets_no_switch_point(shared_data):
    found = searched((shared_data / "evoscan_2025.11.19.csv").read_bytes(), "O2Sensor", 0.45)
    assert (found["answer"]["trust"], found["definition"]) == ("none", None)
    assert "feedback from it to O2FeedbackTrim" in found["answer"]["sentence"]


def test_a_sensors_answer_follows_the_question(service):
    sensor = service.create(GUESS | {"inputs": [{"name": "rpm"}, {"name": "trim", "lags": [3]}]})
    service.post(sensor, observations()).raise_for_status()
    with Client(service.url) as client:
        plain, held = client.answer(sensor), client.answer(sensor, at={"rpm": 2}, pictures=True)
        assert plain["pictures"] is None and plain["sentence"].startswith("o2 switches at trim")
        assert held["switch_point"] == client.switch_point(sensor, "trim", at={"rpm": 2})
        assert held["pictures"]["signals"]["analogue"][-1] == observations()["o2"][-1]
        assert client.answer(sensor, "rpm")["trust"] == "none"
    for query in ("input=load", "at=rpm", "at=rpm=nan", "at=threshold=1e99"):
        assert service.http.get(f"/v1/sensors/{sensor}/answer?{query}").status_code == 422
