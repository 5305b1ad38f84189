"""Keys that are limited to some sensors."""

import fnmatch
import json

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.support.examples import ONE, PAPER, snapshot
from tests.support.service import Service
from thetastream.api.keys import Keys, Role
from thetastream.errors import ForbiddenError, SetupError

KEYS = {
    "all": "admin",
    "line": "admin[line1-*, oven]",
    "ends": "read[*:o2,line1-a*,line1-*b]",
    "nobody": "read[z*]",
}
OWN = ["line1-", "line1-a", "line1-b", "line1-c:o2", "oven"]
OTHERS = ["Line1-a", "line1", "line1.a", "line10-a", "line2-a:o2", "my-line1-a", "ove", "oven2"]
LINE_ROUTES = ["/write", "/api/v2/write", "/api/v3/write_lp"]


def bearer(key):
    return {"Authorization": f"Bearer key-{key}"}


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    keys = ",".join(f"{entry}:key-{name}" for name, entry in KEYS.items())
    with Service(tmp_path_factory.mktemp("plant"), api_keys=keys) as service:
        service.http.headers.update(bearer("all"))
        for sensor in OWN + OTHERS:
            service.create(PAPER, sensor)
            service.post(sensor, ONE, producer="gateway", seq=0)
        before = [snapshot(service, sensor) for sensor in OTHERS]
        yield service
        assert [snapshot(service, sensor) for sensor in OTHERS] == before


@pytest.fixture
def limited(plant):
    with httpx.Client(base_url=plant.url, headers=bearer("line"), trust_env=False) as client:
        yield client


def test_every_route_of_a_sensor_is_closed_whether_or_not_it_exists(plant, limited):
    paths = plant.http.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths if "{id}" in path for method in paths[path]]
    assert len(routes) >= 13
    for method, path in routes:
        answers = [
            limited.request(method, path.format(id=sensor, producer="gateway"), json=ONE)
            for sensor in [*OTHERS, "absent", "ove%6E2", "oven%0A"]
        ]
        assert {(each.status_code, each.text) for each in answers} == {(403, answers[0].text)}
        own = limited.request(method, path.format(id="line1-absent", producer="gateway"), json=ONE)
        assert own.status_code in (404, 422), (method, path)


def test_a_key_cannot_silence_another_gateway(plant, limited):
    jump = ONE | {"producer": "gateway", "seq": 10**9, "skip": True}
    assert limited.post("/v1/sensors/oven2/observations", json=jump).status_code == 403
    assert limited.post("/v1/observations", json=jump | {"sensor": "oven2"}).status_code == 403
    assert plant.http.get("/v1/sensors/oven2/producers").json() == {"producers": {"gateway": 1}}


def test_a_message_for_several_sensors_reaches_only_the_keys_own(plant, limited):
    message = [ONE | {"sensor": sensor} for sensor in ("oven2", "oven", "absent")]
    posted = limited.post("/v1/observations", json=message)
    assert posted.status_code == 207
    with connect(f"{plant.ws_url}/v1/stream", additional_headers=bearer("line")) as stream:
        stream.send(json.dumps(message))
        streamed = json.loads(stream.recv())
    for reply in (posted.json(), streamed):
        outcomes = [each.get("applied") or each["error"]["code"] for each in reply["results"]]
        assert outcomes == ["forbidden", 1, "forbidden"]


def test_a_socket_opens_only_for_the_keys_own_sensor(plant):
    with connect(
        f"{plant.ws_url}/v1/sensors/oven/stream", additional_headers=bearer("line")
    ) as own:
        own.send(json.dumps(ONE | {"sensor": "oven2"}))
        assert json.loads(own.recv())["count"] == plant.estimate("oven")["count"]
    with pytest.raises(InvalidStatus, match="403"):
        connect(f"{plant.ws_url}/v1/sensors/oven2/stream", additional_headers=bearer("line"))


@pytest.mark.parametrize("route", LINE_ROUTES)
def test_line_protocol_reaches_only_the_keys_own(plant, limited, route):
    def write(*series):
        return limited.post(route, content="\n".join(f"{s} phi0=2,phi1=1,s=1i" for s in series))

    count = plant.estimate("oven")["count"]
    assert write("oven2", "oven,sensor=oven2", "absent").status_code == 403
    mixed = write("oven2", "oven")
    assert mixed.status_code == 422
    assert "line 1: this key may" in mixed.json()["detail"]
    assert write("oven2,sensor=oven").status_code == 204
    assert plant.estimate("oven")["count"] == count + 2


@pytest.mark.parametrize("key", KEYS)
def test_the_list_and_the_metrics_show_only_the_keys_own(plant, key):
    patterns = KEYS[key].partition("[")[2].rstrip("]").replace(" ", "").split(",")
    own = sorted(s for s in OWN + OTHERS if any(fnmatch.fnmatchcase(s, p or "*") for p in patterns))

    def page(**params):
        return plant.http.get("/v1/sensors", params=params, headers=bearer(key)).json()

    listed, after = [], ""
    while after is not None:
        found = page(limit=2, after=after)
        assert found["total"] == len(own)
        listed, after = listed + [each["sensor"] for each in found["sensors"]], found["next"]
    assert listed == own
    assert [each["sensor"] for each in page(search="O2")["sensors"]] == [
        s for s in own if "o2" in s
    ]

    assert [each["sensor"] for each in page(status="waiting")["sensors"]] == own
    counts = plant.http.get("/v1/fleet", headers=bearer(key)).json()
    assert counts["total"] == counts["statuses"]["waiting"] == len(own)

    shard = plant.http.get("/metrics?shard=0&shards=1", headers=bearer(key)).text
    assert [s for s in sorted(OWN + OTHERS) if f'sensor="{s}"' in shard] == own
    text = plant.http.get("/metrics", headers=bearer(key)).text
    assert f'thetastream_fleet_sensors{{status="waiting"}} {len(own)}\n' in text
    assert [s for s in sorted(OWN + OTHERS) if f'sensor="{s}"' in text] == own
    assert f"thetastream_sensors {len(own)}\n" in text
    assert ("thetastream_observations_total" in text) == (key == "all")


def test_a_secret_may_have_one_role_for_all_sensors_and_a_higher_for_some():
    keys = Keys("read:s:[1], write[a-*]:s:[1] ,write[b]:s:[1]")
    assert not keys.permit(b"s:[1]", Role.READ).limited
    writing = keys.permit(b"s:[1]", Role.WRITE)
    assert [writing.covers(sensor) for sensor in ("a-1", "b", "b1")] == [True, True, False]
    with pytest.raises(ForbiddenError):
        keys.permit(b"s:[1]", Role.ADMIN)


@pytest.mark.parametrize(
    "entry", ["write[]:hush", "write[a?]:hush", "write[a:hush", "write[a]hush", "write[a]:", ""]
)
def test_a_mistyped_limit_is_refused_rather_than_taken_for_none(entry):
    with pytest.raises(SetupError, match="entry 2") as refused:
        Keys(f"read:other,{entry}")
    assert "hush" not in str(refused.value)
