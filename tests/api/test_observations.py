import gzip
import itertools
import json
import math
from contextlib import ExitStack, closing
from functools import partial
from http.client import HTTPConnection

import pytest
from websockets.sync.client import connect

from tests.support.examples import (
    NAMED,
    ONE,
    PAPER,
    as_binary,
    as_columns,
    named_observations,
    paper_observations,
    snapshot,
    theta_after,
)
from tests.support.service import Service
from tests.support.stores import Store

BINARY = "application/octet-stream"
RULES = {
    "constant": {"rule": "constant", "beta": 20, "k0": 20},
    "adaptive": {"rule": "adaptive"},
    "normalized": {"rule": "normalized", "beta": 60},
    "newton": {"rule": "newton"},
}


def send(service, sensor, content, content_type=None, **headers):
    headers |= {"content-type": content_type} if content_type else {}
    return service.http.post(f"/v1/sensors/{sensor}/observations", content=content, headers=headers)


def test_a_resent_batch_is_counted_once(api):
    rows, sensor = paper_observations(30), api.create(PAPER)
    first = api.post(sensor, rows[:20], producer="a", seq=0).json()
    again = api.post(sensor, as_columns(rows[:20]) | {"producer": "a", "seq": 0}).json()
    assert (again["applied"], again["duplicates"], again["theta"]) == (0, 20, first["theta"])

    overlap = api.post(sensor, {"producer": "a", "seq": 15, "observations": rows[15:]}).json()
    assert (overlap["applied"], overlap["duplicates"], overlap["next_seq"]) == (10, 5, 30)
    assert overlap["theta"] == theta_after(api, PAPER, rows)
    assert api.post(sensor, ONE, producer="b", seq=0).json()["count"] == 31


def test_a_gap_is_refused_unless_declared_and_then_restarts_the_lags(api):
    rows, sensor = named_observations(10), api.create(NAMED)
    assert api.post(sensor, rows[:5], producer="a", seq=0).json()["count"] == 4

    gap = api.post(sensor, rows[5:], producer="a", seq=9)
    assert (gap.status_code, gap.json()["code"], gap.json()["next_seq"]) == (409, "sequence_gap", 5)
    for applied in (5, 0):
        reply = api.post(sensor, rows[5:], producer="a", seq=9, skip=True).json()
        assert (reply["applied"], reply["count"]) == (applied, 8)
    assert api.post(sensor, rows[0], producer="a", seq=14).json()["count"] == 9


def test_a_refused_message_takes_no_number(api):
    sensor = api.create(PAPER)
    assert api.post(sensor, [ONE, {"phi": [1], "s": 1}], producer="a", seq=0).status_code == 422
    assert api.post(sensor, [ONE, ONE], producer="a", seq=0).json()["applied"] == 2
    assert api.http.get(f"/v1/sensors/{sensor}/producers").json() == {"producers": {"a": 2}}
    api.http.delete(f"/v1/sensors/{sensor}/producers/a")
    assert api.http.get(f"/v1/sensors/{sensor}/producers").json() == {"producers": {}}


def test_several_sensors_each_get_their_own_result(api):
    rows = paper_observations(20)
    good, other, bad = (api.create(PAPER) for _ in range(3))
    body = [row | {"sensor": sensor} for row in rows for sensor in (good, other)]
    body += [ONE | {"sensor": bad}, {"sensor": bad, "phi": [1, 2], "s": 7}, ONE | {"sensor": "nil"}]

    response = api.http.post("/v1/observations", json=body)
    results = {result["sensor"]: result for result in response.json()["results"]}
    assert response.status_code == 207
    assert results[good]["theta"] == results[other]["theta"] == theta_after(api, PAPER, rows)
    assert results[bad]["error"]["detail"] == "row 41: s must be 0 or 1"
    assert results["nil"]["error"]["code"] == "unknown_sensor"
    assert api.estimate(bad)["count"] == 0
    assert api.http.post("/v1/observations", json=body[-1:]).status_code == 404


def test_several_sensors_are_each_numbered(api):
    a, b = api.create(PAPER), api.create(PAPER)
    body = [ONE | {"sensor": a, "producer": "p", "seq": seq} for seq in (0, 1)]
    body += [{"sensor": b, "producer": "p", "seq": 0, "observations": [ONE] * 3}]
    for applied in ([2, 3], [0, 0]):
        results = api.http.post("/v1/observations", json=body).json()["results"]
        assert [result["applied"] for result in results] == applied
    jumps = [ONE | {"sensor": a, "producer": "p", "seq": seq} for seq in (2, 4)]
    assert "row 1: seq" in api.http.post("/v1/observations", json=jumps).json()["detail"]


def test_every_form_gives_the_same_theta(api):
    rows = paper_observations(60)
    text, lines = json.dumps(rows).encode(), "\r\n".join(map(json.dumps, rows))
    table = "phi[0],phi[1],s\n" + "".join("{!r},{!r},{}\n".format(*r["phi"], r["s"]) for r in rows)
    words = itertools.cycle([("OFF", "On"), (False, True), ("0", " 1 "), ("false", "TRUE")])
    spelt = [{"phi": [repr(x) for x in r["phi"]], "s": next(words)[r["s"]], "x": {}} for r in rows]
    forms = [
        (json.dumps(as_columns(rows)), "application/json", {}),
        (json.dumps(spelt), None, {}),
        (json.dumps(as_columns(spelt)), "text/plain", {}),
        (text, "application/x-www-form-urlencoded", {}),
        (text, BINARY, {}),
        (text, "text/csv", {}),
        (text.decode().encode("utf-8-sig"), None, {}),
        (text.decode().encode("utf-16"), None, {}),
        (gzip.compress(text), None, {"content-encoding": "gzip"}),
        (gzip.compress(text), None, {}),
        (iter([text[:100], text[100:]]), None, {}),
        (lines, "application/x-ndjson", {}),
        (lines, "application/json", {}),
        (table, "text/csv; charset=utf-8", {}),
        (table, None, {}),
        (as_binary(rows), BINARY, {}),
    ]
    expected = theta_after(api, PAPER, rows)
    for content, content_type, headers in forms:
        reply = send(api, api.create(PAPER), content, content_type, **headers).json()
        assert reply == {"applied": 60, "duplicates": 0, "count": 60, "theta": expected}


def test_named_inputs_build_the_regressor_that_a_user_would(api):
    rows = named_observations(200)
    ready_made = [
        {"phi": [1, row["trim"], before["trim"], row["rpm"]], "s": int(row["o2"] <= 0.45)}
        for before, row in itertools.pairwise(rows)
    ]
    step = {"step": {"rule": "normalized", "beta": 1}}
    expected = theta_after(api, {"dimension": 4} | step, ready_made)
    split = [part for r in rows for part in ({"rpm": r["rpm"]}, {"trim": r["trim"], "o2": r["o2"]})]
    for body in (rows, as_columns(rows), split):
        assert theta_after(api, NAMED | step, body) == expected


def post_singly(service, sensors, rows):
    """Each sensor commits each row by itself, but they share round trips."""
    with ExitStack() as stack:
        opened = partial(HTTPConnection, "127.0.0.1", service.port)
        connections = {sensor: stack.enter_context(closing(opened())) for sensor in sensors}
        for row in rows:
            for sensor, connection in connections.items():
                connection.request("POST", f"/v1/sensors/{sensor}/observations", json.dumps(row))
            for connection in connections.values():
                connection.getresponse().read()


def in_batches(service, definition, rows):
    sensor, start = service.create(definition), 0
    for size in itertools.cycle([1, 7, 333, 2, 1024, 60]):
        if not (batch := rows[start : start + size]):
            break
        service.post(sensor, as_columns(batch) if size % 2 else batch)
        start += size
    return sensor


def on_a_socket(service, definition, rows):
    sensor = service.create(definition)
    with connect(f"{service.ws_url}/v1/sensors/{sensor}/stream", max_queue=None) as socket:
        for row in rows:
            socket.send(json.dumps(row))
        assert [json.loads(socket.recv())["count"] for _ in rows] == [*range(1, len(rows) + 1)]
    return sensor


@pytest.fixture
def diskless(tmp_path):
    """A service whose commits wait for no disk."""
    with Store(tmp_path / "store", "--save", "") as store:
        with Service(tmp_path, redis_url=store.url, store_timeout=120) as service:
            yield service


def test_theta_does_not_depend_on_batching_or_transport(diskless):
    service = diskless
    rows = paper_observations(5000)
    definitions = {rule: PAPER | {"step": step, "theta0": [1, 1]} for rule, step in RULES.items()}
    singly = {rule: service.create(definition) for rule, definition in definitions.items()}
    post_singly(service, singly.values(), rows)
    for rule, definition in definitions.items():
        batched, streamed = (
            in_batches(service, definition, rows),
            on_a_socket(service, definition, rows),
        )
        states = [snapshot(service, each)["state"] for each in (singly[rule], batched, streamed)]
        assert states[0] == states[1] == states[2], rule

    theta = [1.0, 1.0]
    for k, row in enumerate(rows, 21):
        margin = 1 - sum(x * t for x, t in zip(row["phi"], theta, strict=True))
        innovation = 0.5 * math.erfc(-margin / 5 / math.sqrt(2)) - row["s"]
        theta = [t + 20 / k * x * innovation for x, t in zip(row["phi"], theta, strict=True)]
    assert service.estimate(singly["constant"])["theta"] == pytest.approx(theta, abs=1e-9)


def test_thresholds_and_dither_are_the_same_in_rows_and_columns(service):
    definition = PAPER | {"threshold": [0, 2]}
    plain = [row | {"s": k % 3} for k, row in enumerate(paper_observations(50))]
    rows = [row | {"threshold": [-k, k + 1], "dither": k / 9} for k, row in enumerate(plain)]
    assert theta_after(service, definition, rows) == theta_after(
        service, definition, as_columns(rows)
    )
    assert theta_after(service, definition, rows) != theta_after(service, definition, plain)
    shared = as_columns(plain) | {"threshold": [1, 3]}
    moved = definition | {"threshold": [1, 3]}
    assert theta_after(service, definition, shared) == theta_after(service, moved, plain)


@pytest.mark.parametrize("time", ["2026-01-01T13:00:00+01:00", 1767268800, 1767268800000])
def test_the_latest_time_is_reported(service, time):
    sensor = service.create(PAPER)
    service.post(sensor, as_columns([ONE | {"time": 5}, ONE | {"time": time}]))
    assert service.estimate(sensor)["observed_at"] == "2026-01-01T12:00:00Z"


GOOD = json.dumps(ONE)


@pytest.mark.parametrize(
    ("body", "detail"),
    [
        (f'[{GOOD}, {{"phi": [1, 2, 3], "s": 1}}]', "row 1: phi has 3 values"),
        (f'[{GOOD}, {{"phi": [1, NaN], "s": 1}}]', "row 1: phi[1] must be finite"),
        (f'[{GOOD}, {{"phi": [1e999, 1], "s": 1}}]', "row 1: phi[0] must be finite"),
        (f'[{GOOD}, {{"phi": ["inf", 1], "s": 1}}]', "row 1: phi[0] must be a finite number"),
        (f'[{GOOD}, {{"phi": [1e200, 1], "s": 1}}]', "row 1: phi[0] is so large"),
        (f'[{GOOD}, {{"phi": [1, 2], "s": 2}}]', "row 1: s must be 0 or 1"),
        (f'[{GOOD}, {{"phi": [1, 2], "s": 0.5}}]', "row 1: s must be 0 or 1"),
        (f'[{GOOD}, {{"phi": [1, 2], "S": 1}}]', 'row 1: s is missing (there is a field "S")'),
        (f"[{GOOD}, 5]", "row 1: the observation must be an object"),
        ('{"phi": [[1, 2], [1, null]], "s": [1, 0]}', "row 1: phi[1] must be a number, not null"),
        ('{"phi": [[1, 2], [1, -Infinity]], "s": [1, 0]}', "row 1: phi[1] must be finite"),
        ('{"phi": [[1, 2], [1, 2]], "s": [1, -1]}', "row 1: s must be 0 or 1"),
        ('{"phi": [[1, 2]], "s": [1, 0]}', "row 1: the column phi has 1 rows"),
        ('{"phi": [1, 2], "s": 1, "dither": NaN}', "row 0: dither must be finite"),
        ('{"phi": [1, 2], "s": 1, "time": "noon"}', "row 0: time must be"),
        ('{"phi": [1, 2], "s": 1, "seq": 0}', "seq needs a producer"),
        ('{"phi": [1, 2], "s": 1, "producer": "a", "seq": -1}', "seq must be a whole number"),
        ('{"phi": [1, 2], "s": ', "line 1, column 22"),
        ("", "it is empty"),
        (as_binary([ONE, {"phi": [1, math.nan], "s": 1}]), "row 1: phi[1]"),
        (as_binary([ONE, {"phi": [1, 2], "s": -2}]), "row 1: s must be 0 or 1"),
        (as_binary([ONE, ONE])[:-1], "row 1: the body has 47 bytes"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(service, body, detail):
    sensor = service.create(PAPER)
    service.post(sensor, ONE)
    before = snapshot(service, sensor)
    response = send(service, sensor, body, BINARY if isinstance(body, bytes) else None)
    assert response.status_code == 422
    assert detail in response.json()["detail"]
    assert snapshot(service, sensor) == before
