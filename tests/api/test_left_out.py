import json

from websockets.sync.client import connect

from tests.support.examples import NAMED, ONE, PAPER, metric, snapshot
from tests.support.service import Service, new_id, wait_until


def left_out(service, sensor):
    return service.http.get(f"/v1/sensors/{sensor}/left-out").raise_for_status().json()


def counts(service, sensor):
    return {entry["reason"]: entry["count"] for entry in left_out(service, sensor)["reasons"]}


def post_table_with_two_holes(service, sensor, **numbering):
    table, csv = "trim,rpm,o2\n1,2,0\n,2,1\n1,2,1\n,2,0\n", {"Content-Type": "text/csv"}
    path = f"/v1/sensors/{sensor}/observations"
    service.http.post(path, content=table, headers=csv, params=numbering).raise_for_status()


def test_refusals_and_skips_of_every_transport_are_counted_on_their_sensor(api):
    sensor, other = api.create(NAMED), api.create(NAMED)
    answer = api.post(sensor, {"trim": "high", "o2": 1})
    assert left_out(api, sensor)["latest"]["detail"] == answer.json()["detail"]
    api.http.post("/v1/observations", json=[{"sensor": sensor, "o2": 1}])
    api.post(sensor, {"trim": 1, "o2": 1}, producer="a", seq=5)
    with connect(f"{api.ws_url}/v1/sensors/{sensor}/stream") as socket:
        socket.send("{")
        socket.recv()
    for _ in range(2):
        post_table_with_two_holes(api, sensor, producer="b", seq=0)
    api.http.post("/write", content=f"{sensor} trim=1, o2=1")

    report = left_out(api, sensor)
    assert (report["refused"], report["skipped"], report["doubtful"]) == (4, 3, 0)
    assert list(counts(api, sensor).items()) == [
        ("invalid_line", 1),
        ("missing_value", 2),
        ("invalid_json", 1),
        ("sequence_gap", 1),
        ("invalid_observation", 2),
    ]
    assert report["latest"] == report["reasons"][0]
    assert metric(api, "sensor_left_out_total", sensor=sensor, kind="refused") == 4
    assert metric(api, "sensor_left_out_total", sensor=sensor, reason="missing_value") == 2
    assert left_out(api, other)["latest"] is None


def test_skips_move_with_a_snapshot_and_a_reset_clears_them(service):
    sensor, copy = service.create(NAMED), new_id()
    post_table_with_two_holes(service, sensor)
    saved = snapshot(service, sensor)
    service.http.put(f"/v1/sensors/{copy}/snapshot", json=saved).raise_for_status()
    assert left_out(service, copy) == left_out(service, sensor) | {"sensor": copy}
    service.http.post(f"/v1/sensors/{sensor}/reset")
    assert counts(service, sensor) == {}


def test_counts_are_logged_and_survive_a_kill(tmp_path):
    with Service(tmp_path) as service:
        sensor = service.create(PAPER)
        service.post(sensor, [ONE, {"phi": [1, "\x1b[2J"], "s": 1}])
        for _ in range(3):
            service.http.post("/write", content=f"{sensor} phi0=1,phi1=1,s=1 5")
        wait_until(lambda: "stale_timestamp" in service.log)
        said = {e["message"]: e for e in map(json.loads, service.log.splitlines())}
        assert said["skipped observations: stale_timestamp"]["sensor"] == sensor
        assert "row 1" in said["refused observations: invalid_observation"]["detail"]
        service.kill()
        service.start()
        assert counts(service, sensor) == {"stale_timestamp": 2, "invalid_observation": 1}
