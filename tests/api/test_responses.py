"""A dynamic sensor through the service, the client, the metrics and the command line."""

import json

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.dynamic_plants import DynamicPlant
from tests.support.commands import call
from tests.support.service import new_id
from thetastream import Estimator
from thetastream_client import Client

PLANT = DynamicPlant((5,), 4)
LOG = pd.DataFrame(PLANT.open_loop(1500, 0))


@pytest.fixture(scope="module")
def library():
    estimator = Estimator(PLANT.definition())
    estimator.update(LOG)
    return estimator


def test_the_service_gives_the_librarys_response_and_exports_it(library, service):
    sensor, rows = new_id(), LOG.to_dict("records")
    with Client(service.url, api_key="") as client:
        client.create(sensor, PLANT.definition())
        for start in range(0, len(rows), 170):
            client.observe(sensor, rows[start : start + 170])
        expected = library.estimate().model_dump(mode="json")["responses"]
        assert client.estimate(sensor)["responses"] == expected
        assert client.response(sensor, "u") == library.response("u").model_dump(mode="json")
    refused = service.http.get(f"/v1/sensors/{sensor}/response", params={"input": "v"})
    assert (refused.status_code, "the inputs are: u" in refused.text) == (422, True)

    exported = {
        (sample.name, sample.labels.get("quantity")): sample.value
        for family in text_string_to_metric_families(service.http.get("/metrics").text)
        for sample in family.samples
        if sample.labels.get("sensor") == sensor
    }
    for kind, found in expected["u"].items():
        assert exported["thetastream_response", kind] == found["value"]
        assert exported["thetastream_response_stderr", kind] == found["stderr"]
    point = library.switch_point("u")
    assert exported["thetastream_switch_point", None] == pytest.approx(point.value)
    assert exported["thetastream_switch_point_stderr", None] == pytest.approx(point.stderr)


def test_fit_takes_dynamics_as_flags_and_prints_the_response(library, tmp_path):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    command = ["fit", tmp_path / "log.csv", "--input", "u", "--response", "u", "--dynamics"]
    found = json.loads(call(*command, "u", "--json")[1])
    assert found["step_response"]["response"] == pytest.approx(library.response().response)
    printed = call(*command, "u=order:2,max_delay:8", "--correlation", "estimate")[1]
    assert all(words in printed for words in ("response time", "noise correlation", "after a step"))
    assert "name it with --input" in call(*command, "v")[0]
