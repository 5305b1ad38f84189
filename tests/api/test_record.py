"""The record of a sensor's latest observations."""

import csv
import io

import numpy as np
import pytest
import redis

from tests.support.service import Service, new_id
from tests.support.thermostat import SAMPLED, START, reports
from thetastream.store.states import key_of

SIMPLE = {"intercept": True, "inputs": [{"name": "u"}], "output": {"name": "o2", "cut": 0.45}}


def numbered(start, end):
    return {
        "time": [START + k for k in range(start, end)],
        "u": [float(k) for k in range(start, end)],
        "o2": [k % 10 / 10 for k in range(start, end)],
    }


def recorded(service, sensor, **params):
    return service.http.get(f"/v1/sensors/{sensor}/observations", params=params)


@pytest.mark.parametrize("capacity", [1, 36, 100])
def test_it_holds_the_latest_observations_as_they_were_sent(api, capacity):
    sensor, sent = api.create(SIMPLE | {"record": capacity}), 0
    assert recorded(api, sensor).json() == numbered(0, 0)
    for size in (1, 1, 33, 1, 1, 70, 500, 2, 36, 1):
        api.post(sensor, numbered(sent, sent + size), producer="p", seq=sent).raise_for_status()
        sent += size
        assert recorded(api, sensor).json() == numbered(max(sent - capacity, 0), sent)
    assert recorded(api, sensor, limit=1).json() == numbered(sent - 1, sent)


def test_resent_and_refused_observations_are_not_in_it_and_a_reset_empties_it(service):
    sensor = service.create(SIMPLE)
    service.post(sensor, numbered(0, 50), producer="p", seq=0)
    service.post(sensor, numbered(40, 60), producer="p", seq=40)
    assert service.post(sensor, [{"u": 1, "o2": 1}, {"u": 1}]).status_code == 422
    assert recorded(service, sensor).json() == numbered(0, 60)
    service.http.post(f"/v1/sensors/{sensor}/reset")
    service.post(sensor, numbered(7, 9))
    assert recorded(service, sensor).json() == numbered(7, 9)


def test_its_memory_is_bounded_and_a_single_row_writes_little(service):
    store = redis.Redis(unix_socket_path=str(service.data_dir / "store.sock"))
    sensor = service.create(SIMPLE)
    service.post(sensor, numbered(0, 12_000))
    before = store.hgetall(key_of(sensor))
    pages = {name: page for name, page in before.items() if name.startswith(b"#")}
    assert sum(map(len, pages.values())) < 5000 * 40
    service.post(sensor, numbered(12_000, 12_001))
    after = store.hgetall(key_of(sensor))
    assert after.keys() == before.keys()
    assert sum(after[name] != page for name, page in pages.items()) <= 1


@pytest.mark.parametrize("form", ["json", "csv"])
def test_sent_to_another_sensor_it_gives_the_same_theta(service, form):
    first, second = service.create(SAMPLED), service.create(SAMPLED)
    sent = reports(400)
    sent.insert(100, {"time": sent[99]["time"], "temp": "unavailable"})
    service.post(first, sent)
    body = recorded(service, first, format=form).content
    service.http.post(f"/v1/sensors/{second}/observations", content=body).raise_for_status()
    assert service.estimate(second)["theta"] == service.estimate(first)["theta"]


def test_phi_dither_and_thresholds_come_back(service):
    sensor = service.create({"dimension": 2, "threshold": [0, 1]})
    sent = {"phi": [[1, 2], [3, 4]], "s": [2, 0], "dither": [0, 1], "threshold": [[0, 1], [2, 3]]}
    service.post(sensor, sent)
    columns = recorded(service, sensor).json()
    assert len(columns.pop("time")) == 2
    assert columns == sent


def test_in_csv_a_name_stays_text_and_can_be_read_back(service):
    names = ["=SUM(A1)", "+1", "-x", "@a", 'a,"b"', "température"]
    sensor = service.create({"inputs": [{"name": name} for name in names]})
    service.post(sensor, dict.fromkeys(names, -1.5) | {"s": 1, "time": START})
    answer = service.http.get(f"/v1/sensors/{sensor}/observations", headers={"Accept": "text/csv"})
    assert answer.headers["content-type"].startswith("text/csv")
    header, row = csv.reader(io.StringIO(answer.content.decode("utf-8-sig")))
    assert header == ["time", "'=SUM(A1)", "'+1", "'-x", "'@a", *names[4:], "s"]
    assert row == ["2025-01-06T00:00:00.000000Z", *["-1.5"] * 6, "1.0"]
    again = service.http.post(f"/v1/sensors/{sensor}/observations", content=answer.content)
    assert again.json()["count"] == 2


def test_a_snapshot_carries_it(service):
    sensor, copy = service.create(SIMPLE | {"record": 100}), new_id()
    service.post(sensor, numbered(0, 250))
    snapshot = service.http.get(f"/v1/sensors/{sensor}/snapshot").json()
    service.http.put(f"/v1/sensors/{copy}/snapshot", json=snapshot).raise_for_status()
    assert service.http.get(f"/v1/sensors/{copy}/snapshot").json() == snapshot | {"sensor": copy}
    service.post(copy, numbered(250, 260))
    assert recorded(service, copy).json() == numbered(160, 260)
    for damage in ({"count": 99}, {"rows": "é"}, {"count": 10**9}, {"capacity": 10**9}):
        broken = snapshot | {"record": snapshot["record"] | damage}
        assert service.http.put(f"/v1/sensors/{new_id()}/snapshot", json=broken).status_code == 422


@pytest.mark.parametrize("dimension", [32, 128])
def test_the_snapshot_of_a_wide_sensor_with_a_full_record_can_be_imported(service, dimension):
    rng = np.random.default_rng(0)
    asked = {"record": 16_000} if dimension == 32 else {}
    sensor = service.create({"dimension": dimension, **asked})
    for _ in range(3 if asked else 1):
        rows = np.column_stack([rng.normal(size=(6000, dimension)), rng.integers(0, 2, 6000)])
        path, headers = (
            f"/v1/sensors/{sensor}/observations",
            {"Content-Type": "application/octet-stream"},
        )
        service.http.post(path, content=rows.tobytes(), headers=headers).raise_for_status()
    snapshot = service.http.get(f"/v1/sensors/{sensor}/snapshot").content
    assert service.http.put(f"/v1/sensors/{new_id()}/snapshot", content=snapshot).status_code == 201


def test_the_setting_gives_new_sensors_their_size_and_bounds_what_they_ask(tmp_path):
    with Service(tmp_path, record=10, max_record_bytes=100_000) as service:
        sensor, without = service.create(SIMPLE), service.create(SIMPLE | {"record": 0})
        for each, kept in ((sensor, 10), (without, 0)):
            service.post(each, numbered(0, 30))
            assert recorded(service, each).json() == numbered(30 - kept, 30)
        assert f'recorded_observations{{sensor="{sensor}"}} 10' in service.http.get("/metrics").text
        refused = service.http.put("/v1/sensors/large", json=SIMPLE | {"record": 5000})
        assert (refused.status_code, refused.json()["limit"]) == (422, "max_record_bytes")
