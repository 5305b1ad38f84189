import gzip
import random
import socket
import time

import influxdb
import influxdb_client
import pytest
from influxdb_client.client.write_api import SYNCHRONOUS

from tests.support.examples import NAMED, PAPER, metric, named_observations, snapshot, theta_after
from tests.support.service import Service, wait_until
from tests.support.stores import Store

START = 1_700_000_000


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("influx"), api_keys="admin:a-key,write:w-key") as service:
        service.http.headers["Authorization"] = "Bearer a-key"
        yield service


def lines(sensor, rows, times):
    return [
        f"{sensor} " + ",".join(f"{name}={value!r}" for name, value in row.items()) + f" {stamp}"
        for row, stamp in zip(rows, times, strict=True)
    ]


def write(service, batch):
    return service.http.post("/api/v2/write?precision=s", content="\n".join(batch))


def test_a_resent_batch_counts_once_and_points_that_share_a_time_all_count(api):
    rows, sensor = named_observations(300), api.create(NAMED)
    points = lines(sensor, rows, [START + k // 70 for k in range(300)])
    for batch in (points[:100], points[:100], points[100:200], points[100:], points[:100]):
        assert write(api, batch).status_code == 204
    assert api.estimate(sensor)["count"] == 299
    assert api.estimate(sensor)["theta"] == theta_after(api, NAMED, rows)


def test_the_version_2_client_writes_and_rewrites(keyed):
    rows, sensor = named_observations(100), keyed.create(NAMED)
    points = [
        {"measurement": "engine bay", "tags": {"sensor": sensor}, "time": START * 10**9 + k}
        | {"fields": row | {"note": 'a "b", c\nd=1', "gear": 3}}
        for k, row in enumerate(rows)
    ]
    with influxdb_client.InfluxDBClient(keyed.url, "w-key", org="any", enable_gzip=True) as client:
        assert client.ping()
        for _ in range(2):
            client.write_api(SYNCHRONOUS).write("any", record=points)
    assert keyed.estimate(sensor)["theta"] == theta_after(keyed, NAMED, rows)


def test_the_version_1_client_writes_and_hears_of_errors(keyed):
    rows, sensor = named_observations(100), keyed.create(NAMED)
    client = influxdb.InfluxDBClient("127.0.0.1", keyed.port, "any", "w-key", "db", gzip=True)
    assert client.ping()
    client.create_database("db")
    points = [{"measurement": sensor, "time": START + k, "fields": r} for k, r in enumerate(rows)]
    assert client.write_points(points, time_precision="s", batch_size=30)
    assert keyed.estimate(sensor)["theta"] == theta_after(keyed, NAMED, rows)
    with pytest.raises(influxdb.exceptions.InfluxDBClientError, match="trim is missing"):
        client.write_points([{"measurement": sensor, "fields": {"o2": 0.1}}])


def test_requests_shaped_like_telegrafs(keyed):
    sensor, token = keyed.create(PAPER), {"Authorization": "Token w-key"}
    packed = gzip.compress(f"{sensor},host=pi phi0=2,phi1=-1i,s=t {START}000000000\n".encode())
    query = keyed.http.post("/query", data={"q": 'CREATE DATABASE "t"'}, headers=token)
    assert query.status_code == 200
    for path in ("/write?db=t", "/api/v2/write?bucket=b&org=o"):
        assert keyed.http.post(path, headers=token).status_code == 204
        headers = token | {"Content-Encoding": "gzip"}
        chunked = keyed.http.post(path, content=iter([packed[:9], packed[9:]]), headers=headers)
        assert chunked.status_code == 204
    assert keyed.estimate(sensor)["count"] == 1


def test_skipped_lines_are_counted_and_cost_no_others(keyed):
    def skipped():
        reasons = ("unknown_sensor", "invalid_line", "stale_timestamp")
        return [metric(keyed, "skipped_total", reason=reason) for reason in reasons]

    sensor, before = keyed.create(NAMED), skipped()
    points = lines(sensor, named_observations(6), range(START, START + 6))
    assert write(keyed, ["cpu idle=3", "# note", r"odd\ name x=1", *points[:2]]).status_code == 204

    bad_value = f"{sensor} trim=NaN,o2=0.1 {START + 3}"
    response = write(keyed, [*points[1:3], bad_value, "no fields here", *points[4:]])
    assert response.status_code == 422
    assert "line 3: trim must be a finite number" in response.json()["message"]
    # Of five good points, the first and the one after the bad value only fill the lag.
    assert keyed.estimate(sensor)["count"] == 3
    assert [now - then for now, then in zip(skipped(), before, strict=True)] == [2, 2, 1]


@pytest.mark.parametrize("wrong", [7200, -(10**9)], ids=["ahead", "long ago"])
def test_one_wrong_timestamp_costs_no_other_point(api, wrong):
    now, rows, sensor = int(time.time()), named_observations(1010), api.create(NAMED)
    first = lines(sensor, rows[:10], [*range(now - 9, now), now + wrong])
    later = range(now, now + 1000) if wrong > 0 else range(now - 2000, now - 1000)
    rest = lines(sensor, rows[10:], later)
    for batch in (first, *(rest[k : k + 250] for k in range(0, 1000, 250)), first):
        assert write(api, batch).status_code == 204
    assert api.estimate(sensor)["count"] == 1009


def test_identical_lines_sent_singly_are_shown_as_skipped(service):
    sensor = service.create(PAPER)
    for _ in range(10):
        assert write(service, [f"{sensor} phi0=1,phi1=2,s=1 {START}"]).status_code == 204
    latest = service.http.get(f"/v1/sensors/{sensor}/left-out").json()["latest"]
    assert (latest["reason"], latest["count"]) == ("stale_timestamp", 9)
    assert "timestamps fine enough" in latest["advice"]


def polls(count):
    draw = random.Random(0)
    levels = [draw.uniform(-1, 1) for _ in range(count)]
    return [{"level": u, "relay": int(1.5 * u + draw.gauss(0, 1) <= 0)} for u in levels]


def modbus(sensor, rows):
    """As Telegraf writes them: a line for each type of register, coils first."""
    for k, row in enumerate(rows):
        series = f"modbus,host=pi,name=plc,sensor={sensor},slave_id=1"
        yield f"{series},type=coil relay={row['relay']}i {START + k}"
        yield f"{series},type=discrete_input door=0i {START + k}"
        yield f"{series},type=holding_register level={row['level']!r} {START + k}"


def opc_ua(sensor, rows):
    for k, row in enumerate(rows):
        for name, value in row.items():
            series = rf"opcua,host=pi,id=ns\=3;s\={name},sensor={sensor}"
            yield f'{series} {name}={value!r},Quality="OK (0x0)" {START + k}'


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("plugin", [modbus, opc_ua])
def test_the_lines_of_one_poll_are_one_sample(api, plugin, hold):
    definition = {"inputs": [{"name": "level", "hold": hold}], "output": {"name": "relay"}}
    rows, sensor = polls(600), api.create(definition)
    points = list(plugin(sensor, rows))
    for start in range(0, len(points), 199):
        assert write(api, points[start : start + 199]).status_code == 204
    estimate = api.estimate(sensor)
    assert (estimate["count"], estimate["theta"]) == (600, theta_after(api, definition, rows))
    assert estimate["theta"][-1] == pytest.approx(1.5, abs=0.3)


def test_half_a_sample_survives_a_kill_and_moves_with_a_snapshot(tmp_path):
    definition = {"inputs": [{"name": "level", "hold": True}], "output": {"name": "relay"}}
    rows = polls(400)
    points = list(modbus("tank", rows))
    with Service(tmp_path) as service:
        service.create(definition, "tank")
        write(service, points[:901])
        waiting = service.http.get("/v1/sensors/tank/left-out").json()
        assert (waiting["waiting"], waiting["waiting_for"]) == (1, ["level"])
        assert metric(service, "sensor_waiting_samples", sensor="tank") == 1
        service.kill()
        saved = snapshot(service.start(), "tank")
        service.http.delete("/v1/sensors/tank")
        service.http.put("/v1/sensors/tank/snapshot", json=saved).raise_for_status()
        write(service, points[:900])
        write(service, points[901:])
        assert service.estimate("tank")["theta"] == theta_after(service, definition, rows)


def test_overload_is_503_for_senders_that_drop_a_batch_on_any_4xx(tmp_path):
    with Service(tmp_path, max_queue_depth=1) as service:
        body = f"{service.create(PAPER)} phi0=1,phi1=2,s=1"
        with socket.create_connection(("127.0.0.1", service.port)) as slow:
            slow.sendall(b"POST /write HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9000\r\n")
            slow.sendall(b"Expect: 100-continue\r\n\r\n")
            assert b"100 Continue" in slow.recv(99)  # so it has the only place in the queue
            assert service.http.post("/api/v2/write", content=body).status_code == 429
            for path in ("/write", "/api/v3/write_lp"):
                answer = service.http.post(path, content=body)
                assert (answer.status_code, answer.headers["Retry-After"]) == (503, "1")
                assert "max_queue_depth" in answer.json()["error"]
        wait_until(lambda: service.http.post("/write", content=body).status_code == 204)


@pytest.mark.parametrize(
    ("path", "digits"),
    [
        ("/write?db=t&precision=", 9),
        ("/api/v2/write?precision=", 9),
        ("/api/v3/write_lp?db=t&precision=millisecond&no_sync=true", 3),
        *(("/api/v3/write_lp?db=t", digits) for digits in (0, 3, 6, 9)),
    ],
)
def test_each_route_reads_timestamps_as_influxdb_does(keyed, path, digits):
    sensor = keyed.create(PAPER)
    body, key = f"{sensor} phi0=1,phi1=2,s=1 {START}{'0' * digits}", "Bearer w-key"
    assert keyed.http.post(path, content=body, headers={"Authorization": key}).status_code == 204
    assert keyed.estimate(sensor)["observed_at"] == "2023-11-14T22:13:20Z"


def test_version_3_can_ask_that_a_malformed_line_stops_all(keyed):
    sensor = keyed.create(PAPER)
    body = f"{sensor} phi0=1,phi1=2,s=1\nbroken"
    for partial, count in (("false", 0), ("true", 1)):
        answer = keyed.http.post(f"/api/v3/write_lp?accept_partial={partial}", content=body)
        assert (answer.status_code, answer.json()["line"]) == (422, 2)
        assert keyed.estimate(sensor)["count"] == count


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_health_needs_no_key_and_follows_the_store(tmp_path):
    with Store(tmp_path / "store") as store:
        with Service(tmp_path, redis_url=store.url, api_keys="admin:a-key") as service:
            with influxdb_client.InfluxDBClient(service.url, "", org="any") as client:
                assert client.health().status == "pass"
            store.kill()
            answer = service.http.get("/health")
            assert (answer.status_code, answer.json()["status"]) == (503, "fail")
