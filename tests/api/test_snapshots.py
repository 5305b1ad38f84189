"""Many snapshots in one request."""

import json

import pytest

from tests.support.examples import PAPER, paper_observations, snapshot
from tests.support.service import Service, new_id


def send(service, documents, **options):
    lines = [each if isinstance(each, str) else json.dumps(each) for each in documents]
    return service.http.post("/v1/snapshots", content="\r\n".join(lines) + "\r\n", **options)


def refusals(response):
    return {each["line"]: each["error"]["code"] for each in response.json()["refused"]}


def test_each_line_is_checked_as_it_would_be_alone_and_stops_no_other(api):
    source, first, last, never = api.create(PAPER), new_id(), new_id(), new_id()
    api.post(source, paper_observations(200))
    saved = snapshot(api, source)
    state = saved["state"] | {"history": [[-1.0] * len(saved["state"]["history"][0])]}
    damaged = saved | {"sensor": never, "state": state}
    lines = [saved | {"sensor": sensor} for sensor in (first, source, first, "a b", last)]

    answer = send(api, [*lines[:4], "{", damaged, lines[4]])
    assert answer.json()["imported"] == 2
    assert refusals(answer) == {
        2: "sensor_exists",
        3: "invalid_input",
        4: "invalid_snapshot",
        5: "invalid_json",
        6: "invalid_snapshot",
    }
    alone = api.http.put(f"/v1/sensors/{never}/snapshot", json=damaged)
    assert answer.json()["refused"][-1]["error"] == alone.json()
    assert [snapshot(api, sensor) for sensor in (first, last)] == [lines[0], lines[4]]
    assert api.http.get("/v1/sensors", params={"search": last}).json()["sensors"]

    api.post(first, paper_observations(1))
    assert refusals(send(api, lines[:1], params={"overwrite": True})) == {}
    assert snapshot(api, first) == lines[0]


@pytest.mark.parametrize("value", [True, "1", None, [1.0], 10**400, float("nan")])
def test_a_number_that_is_none_is_named_wherever_it_stands(service, value):
    saved = snapshot(service, service.create(PAPER))
    for field, wrong in (("count", value), ("parameters", [0.0, value, 1.0])):
        state = saved["state"] | {"fit": saved["state"]["fit"] | {field: wrong}}
        [refused] = send(service, [saved | {"sensor": new_id(), "state": state}]).json()["refused"]
        assert f"fit.{field} must hold finite numbers only" in refused["error"]["detail"]


def test_pages_keep_to_the_key_and_imports_to_the_key_and_the_limit(tmp_path):
    def pages(key):
        after = ""
        while after is not None:
            headers = {"Authorization": f"Bearer {key}"}
            text = service.http.get("/v1/snapshots", params={"after": after}, headers=headers).text
            head, *snapshots = map(json.loads, text.splitlines())
            after = head["next"]
            yield snapshots

    keys = "admin:all,admin[b*]:some,read:reader"
    with Service(tmp_path, api_keys=keys, max_sensors=521) as service:
        service.http.headers["Authorization"] = "Bearer all"
        saved = snapshot(service, service.create(PAPER, "a"))
        lines = [saved | {"sensor": f"b{number:03}"} for number in range(522)]
        assert send(service, lines).status_code == 413
        assert (
            send(service, lines[:1], headers={"Authorization": "Bearer reader"}).status_code == 403
        )

        others = [saved | {"sensor": "c"}, *lines[:499]]
        assert refusals(send(service, others, headers={"Authorization": "Bearer some"})) == {
            1: "forbidden"
        }
        assert refusals(send(service, lines[499:])) == dict.fromkeys([22, 23], "too_many_sensors")
        first, *rest = pages("some")
        assert rest
        assert sum(rest, first) == lines[:520]
        assert next(pages("reader"))[0] == saved
