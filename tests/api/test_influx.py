import gzip

import influxdb
import influxdb_client
import pytest
from influxdb_client.client.write_api import SYNCHRONOUS

from tests.support.examples import NAMED, PAPER, metric, named_observations, theta_after
from tests.support.service import Service

START = 1_700_000_000


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("influx"), api_keys="admin:a-key,write:w-key") as service:
        service.http.headers["Authorization"] = "Bearer a-key"
        yield service


def lines(sensor, rows, times):
    return [
        f"{sensor} " + ",".join(f"{name}={value!r}" for name, value in row.items()) + f" {time}"
        for row, time in zip(rows, times, strict=True)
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
