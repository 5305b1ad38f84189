"""The search of a sensor's record."""

import asyncio
import socket
from functools import partial

import numpy as np
import psutil
import pytest

from tests.support.service import wait_until
from tests.support.unknown_plant import GUESS, observations
from thetastream.errors import TooLargeError
from thetastream.identification.jobs import search_record
from thetastream.identification.log import Log
from thetastream.identification.process import run_apart
from thetastream_client import Client


def search(service, sensor):
    return service.http.post(f"/v1/sensors/{sensor}/identify", timeout=150)


def is_search(process):
    return run_apart.__module__ in process.cmdline()


def test_it_finds_a_definition_that_keeps_the_settings_and_changes_nothing(service):
    sensor = service.create(GUESS)
    service.post(sensor, observations()).raise_for_status()
    with Client(service.url) as client:
        before = client.export_snapshot(sensor)
        found = client.identify(sensor)
        assert client.export_snapshot(sensor) == before
        assert found["definition"] == GUESS | {
            "inputs": [{"name": "trim", "lags": [3], "range": [-9, 9]}]
        }
        client.patch(sensor, found["definition"])
        assert client.estimate(sensor)["theta"] == found["estimate"]["theta"]


def test_ingest_goes_on_beside_a_search_which_runs_alone(service):
    sensor, empty = service.create(GUESS), service.create(GUESS)
    service.post(sensor, observations()).raise_for_status()
    request = f"POST /v1/sensors/{sensor}/identify HTTP/1.1\r\nHost: localhost\r\n\r\n"
    children = psutil.Process(service.process.pid).children
    with socket.create_connection(("127.0.0.1", service.port)) as waiting:
        waiting.sendall(request.encode())
        [searching] = wait_until(lambda: list(filter(is_search, children())))
        searching.suspend()  # So that only hanging up can end it.
        assert search(service, empty).status_code == 429
        assert service.post(sensor, {"trim": 0, "rpm": 0, "o2": 1}).json()["applied"] == 1
    wait_until(lambda: search(service, empty).json()["code"] == "no_record")


def test_a_sensor_without_named_inputs_is_refused(service):
    answer = search(service, service.create({"dimension": 2}))
    assert (answer.status_code, answer.json()["code"]) == (409, "cannot_identify")
    assert search(service, "absent").status_code == 404


def test_a_search_is_ended_at_its_time_limit():
    columns = {name: np.array(values) for name, values in observations().items()}
    job = partial(search_record, Log("o2", columns), "sensor")
    with pytest.raises(TooLargeError, match="did not end within"):
        asyncio.run(run_apart(job, lambda _: asyncio.sleep(0), time_limit=0.001))
