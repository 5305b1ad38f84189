"""Times, words, ranges and conditions mean the same on every transport."""

import json

import numpy as np
import pytest
from websockets.sync.client import connect

from tests.support.examples import PAPER, paper_observations
from tests.support.service import Service
from tests.support.thermostat import OUTAGE, SAMPLED, START, as_columns, reports
from thetastream import Estimator

DEFINITION = SAMPLED | {
    "inputs": [{"name": "temp", "hold": True, "lags": [0, 1], "range": [0, 40]}],
    "when": [{"name": "door", "max": 0, "words": {"open": 1, "shut": 0}}],
}


def observations():
    events = [(0, "door", "Shut"), (200, "door", "OPEN"), (260, "door", "shut")]
    events += [(400, "temp", -127), (500, "temp", "unavailable"), (600, "state", "unavailable")]
    extra = [{"time": START + 60 * minute + 10, name: value} for minute, name, value in events]
    return sorted([*reports(1500, outage=OUTAGE), *extra], key=lambda o: o["time"])


def send_rows(service, sensor, sent):
    for start in range(0, len(sent), 97):
        service.post(sensor, sent[start : start + 97]).raise_for_status()


def send_columns(service, sensor, sent):
    service.post(sensor, as_columns(sent)).raise_for_status()


def send_socket(service, sensor, sent):
    with connect(f"{service.ws_url}/v1/sensors/{sensor}/stream", max_queue=None) as socket:
        for observation in sent:
            socket.send(json.dumps(observation))
        assert all("error" not in json.loads(socket.recv()) for _ in sent)


def send_table(service, sensor, sent):
    names = ["time", "temp", "state", "door"]
    lines = [names, *([o.get(name, "") for name in names] for o in sent)]
    body = "\n".join(",".join(map(str, line)) for line in lines)
    service.http.post(f"/v1/sensors/{sensor}/observations", content=body).raise_for_status()


def send_lines(service, sensor, sent):
    lines = [
        f"{sensor} {name}={json.dumps(value)} {round(1000 * o['time'])}"
        for o in sent
        for name, value in o.items()
        if name != "time"
    ]
    for start in range(0, len(lines), 300):
        body = "\n".join(lines[start : start + 300])
        service.http.post("/write?precision=ms", content=body).raise_for_status()


def left_out(service, sensor):
    reasons = service.http.get(f"/v1/sensors/{sensor}/left-out").json()["reasons"]
    return {entry["reason"]: (entry["kind"], entry["count"]) for entry in reasons}


@pytest.mark.parametrize("send", [send_rows, send_columns, send_socket, send_table, send_lines])
def test_each_transport_gives_the_theta_of_the_library(service, send):
    sensor, estimator = service.create(DEFINITION), Estimator(DEFINITION)
    send(service, sensor, observations())
    estimator.update(as_columns(observations()))
    estimate = service.estimate(sensor)
    assert (estimate["count"], estimate["theta"]) == (estimator.count, estimator.theta.tolist())
    reasons = left_out(service, sensor)
    assert (reasons["outside_when"], reasons["out_of_range"]) == (("excluded", 60), ("skipped", 1))


def test_late_observations_are_shown(service):
    sensor = service.create(SAMPLED)
    service.post(sensor, reports(200))
    service.post(sensor, reports(200)[50:53])
    assert left_out(service, sensor) == {"late": ("skipped", 3)}
    series = f'left_out_total{{sensor="{sensor}",kind="skipped",reason="late"}} 3'
    assert series in service.http.get("/metrics").text


def test_a_sensor_whose_messages_may_have_changed_places_is_not_converged(service):
    sensor = service.create(PAPER)
    service.post(sensor, paper_observations(20_000))
    assert service.estimate(sensor)["status"] == "converged"
    service.post(sensor, [paper_observations(1)[0] | {"_unordered": True}])
    estimate = service.estimate(sensor)
    assert (estimate["status"], estimate["warnings"][0]["code"]) == ("caution", "mixed_qos")


def test_unavailable_is_a_missing_sample_and_an_unknown_word_is_refused(service):
    sensor = service.create({"inputs": [{"name": "u"}], "output": {"words": {"heat": 1}}})
    sent = [{"u": 1, "s": "HEAT"}, {"u": "unavailable", "s": 0}, {"u": 1, "s": "unknown"}]
    answer = service.post(sensor, sent).json()
    assert (answer["applied"], answer["skipped"], answer["count"]) == (1, 2, 1)
    assert "under words" in service.post(sensor, {"u": 1, "s": "cool"}).json()["detail"]


def test_an_observation_without_a_time_takes_that_of_its_gateway_or_of_its_arrival(service):
    sensor = service.create(SAMPLED)
    sent = [{"temp": 20, "state": "heat", "_received": START + t} for t in (0, 600)]
    assert service.post(sensor, sent).json()["count"] == 10
    service.post(sensor, {"temp": 21})
    times = service.http.get(f"/v1/sensors/{sensor}/observations").json()["time"]
    assert times[:2] == [START, START + 600] and times[2] > START + 86_400


def test_binary_has_conditions_and_a_batch_without_times_is_shown_as_such(service):
    when = {"inputs": [{"name": "u"}], "when": [{"name": "warm", "min": 1}]}
    rows = np.array([[0.5, 1, 1], [0.7, 0, 1], [0.1, 1, 0]]).tobytes()
    headers = {"Content-Type": "application/octet-stream"}
    plain, clocked = service.create(when), service.create(when | {"period": 1})
    for sensor, count in ((plain, 2), (clocked, 0)):
        path = f"/v1/sensors/{sensor}/observations"
        assert service.http.post(path, content=rows, headers=headers).json()["count"] == count
    assert left_out(service, clocked) == {"same_time": ("skipped", 1)}


def test_a_message_that_spans_too_many_periods_is_refused_whole(tmp_path):
    with Service(tmp_path, max_samples=200_000) as service:
        sensor = service.create(SAMPLED | {"period": 1, "max_gap": 50_000})
        sent = [{"time": START + 40_000 * k, "temp": k, "state": k % 2} for k in range(7)]
        refused = service.post(sensor, sent)
        assert (refused.status_code, refused.json()["limit"]) == (413, "max_samples")
        assert service.post(sensor, sent[:3]).json()["count"] == 80_000
