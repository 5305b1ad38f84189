import json

import pytest
from scipy.stats import norm

from tests.support.examples import NAMED, ONE, PAPER, paper_observations, snapshot, theta_after
from tests.support.service import new_id


def test_a_sensor_is_created_once_and_never_overwritten(api):
    path = f"/v1/sensors/{new_id()}"
    assert api.http.put(path, json=PAPER).status_code == 201
    api.http.post(f"{path}/observations", json=ONE)

    assert api.http.put(path, json=PAPER | {"step": {"rule": "newton"}}).status_code == 200
    assert api.http.put(path, json=api.http.get(path).json()).status_code == 200
    conflict = api.http.put(path, json=PAPER | {"threshold": 2})
    assert conflict.status_code == 409
    assert "threshold" in conflict.json()["detail"]
    assert api.http.get(path).json()["threshold"] == 1
    assert api.http.get(f"{path}/estimate").json()["count"] == 1


def test_a_deleted_sensor_is_gone_and_its_id_starts_afresh(api):
    sensor = api.create(PAPER)
    api.post(sensor, ONE, producer="a", seq=0)
    assert api.http.delete(f"/v1/sensors/{sensor}").status_code == 204
    assert api.http.delete(f"/v1/sensors/{sensor}").status_code == 404
    assert api.post(sensor, ONE).json()["code"] == "unknown_sensor"
    assert api.http.get("/v1/sensors", params={"search": sensor}).json()["sensors"] == []

    api.create({"dimension": 3}, sensor)
    assert api.post(sensor, {"phi": [1, 2, 3], "s": 1}, producer="a", seq=0).json()["count"] == 1


def test_a_recreated_sensor_is_not_judged_by_its_old_definition(api):
    sensor = api.create(PAPER)
    api.post(sensor, ONE)
    api.http.delete(f"/v1/sensors/{sensor}")
    api.create({"dimension": 3}, sensor)
    assert api.post(sensor, {"phi": [1, 2, 3], "s": 1}).status_code == 200
    assert api.post(sensor, ONE).status_code == 422


def test_pages_list_each_sensor_once_and_in_order(api):
    stem = new_id()
    ids = [api.create(PAPER, stem + end) for end in ("", "-", ".a", "0", ":", "Z", "_")]
    listed, query = [], {"limit": 3, "search": stem.upper()}
    while True:
        page = api.http.get("/v1/sensors", params=query).json()
        listed += [entry["sensor"] for entry in page["sensors"]]
        if page["next"] is None:
            break
        query["after"] = page["next"]
    assert listed == ids


def test_reset_starts_again_and_producers_may_go_on_or_restart(api):
    rows, sensor = paper_observations(40), api.create(PAPER)
    api.post(sensor, rows[:10], producer="goes-on", seq=0)
    api.post(sensor, rows[:10], producer="restarts", seq=0)

    assert api.http.post(f"/v1/sensors/{sensor}/reset").json()["count"] == 0
    assert api.http.get(f"/v1/sensors/{sensor}/producers").json() == {"producers": {}}
    assert api.post(sensor, rows[:20], producer="restarts", seq=0).json()["applied"] == 20
    last = api.post(sensor, rows[15:], producer="goes-on", seq=5).json()
    assert (last["applied"], last["duplicates"]) == (20, 5)
    assert last["theta"] == theta_after(api, PAPER, rows)


def test_prediction_switch_point_and_history_agree_with_the_estimate(api):
    sensor = api.create(PAPER)
    api.post(sensor, paper_observations(5000))
    path, (a, b) = f"/v1/sensors/{sensor}", api.estimate(sensor)["theta"]

    predicted = api.http.post(f"{path}/predict", json={"phi": [2, -1]}).json()
    assert predicted["probability"] == pytest.approx(norm.cdf((1 - 2 * a + b) / 5), abs=0.005)
    point = api.http.post(f"{path}/switch-point", json={"input": "phi[0]", "at": {"phi[1]": 1}})
    assert point.json()["value"] == pytest.approx((1 - b) / a)
    last = api.http.get(f"{path}/history").json()["points"][-1]
    assert (last["count"], last["theta"]) == (5000, [a, b])


def test_an_imported_snapshot_goes_on_bit_for_bit(api):
    rows, original, copy = paper_observations(3000), api.create(PAPER), new_id()
    api.post(original, rows[:700], producer="a", seq=0)
    exported, path = snapshot(api, original), f"/v1/sensors/{copy}/snapshot"

    assert api.http.put(path, json=exported).status_code == 201
    reply = api.post(copy, rows[600:], producer="a", seq=600).json()
    assert reply["duplicates"] == 100
    assert reply["theta"] == theta_after(api, PAPER, rows)

    assert api.http.put(path, json=exported).status_code == 409
    assert api.http.put(path, json=exported, params={"overwrite": True}).json()["count"] == 700
    assert api.post(copy, rows[700:], producer="a", seq=700).json()["theta"] == reply["theta"]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"format": 99}, "newer"),
        ({"state": {}}, "snapshot"),
        ({"definition": {"dimension": 3}}, "snapshot"),
        ({"updated_at": float("nan")}, "updated_at"),
        ({"ledger": {"producers": {"a": {"next_seq": -1, "seen_at": 0}}}}, "next_seq"),
    ],
)
def test_a_bad_snapshot_is_refused_and_changes_nothing(service, change, named):
    sensor = service.create(PAPER)
    service.post(sensor, paper_observations(50))
    before = snapshot(service, sensor)
    path = f"/v1/sensors/{sensor}/snapshot?overwrite=true"
    response = service.http.put(path, content=json.dumps(before | change))
    assert response.status_code == 422
    assert named in response.json()["detail"]
    assert snapshot(service, sensor) == before


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ('{"dimension": 2, "treshold": 1}', "treshold"),
        ('{"dimension": 2, "threshold": NaN}', "threshold"),
        ('{"dimension": 2, "noise": {"scale": 1e999}}', "noise.scale"),
        ('{"dimension": 2, "theta0": [1]}', "theta0"),
        ('{"dimension": 2, "threshold": [2, 1]}', "increasing"),
        ('{"inputs": [{"name": "\\ud800"}]}', "name"),
        ('{"dimension": 2,', "JSON"),
        ("{}", "dimension"),
    ],
)
def test_a_bad_definition_is_refused_with_the_field(service, body, named):
    path = f"/v1/sensors/{new_id()}"
    response = service.http.put(path, content=body)
    assert response.status_code == 422
    assert response.headers["content-type"] == "application/problem+json"
    assert named in response.json()["detail"]
    assert service.http.get(path).status_code == 404


@pytest.mark.parametrize("sensor", ["a b", "a{b}", "é", "x" * 129, "a%0A"])
def test_a_bad_id_is_refused(service, sensor):
    assert service.http.put(f"/v1/sensors/{sensor}", json=NAMED).status_code == 422
    assert service.post(sensor, ONE).status_code == 422
