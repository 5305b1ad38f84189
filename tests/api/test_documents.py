"""Bounds on what is not observations, and on replies."""

import json
import sys

import pytest
from websockets.sync.client import connect

from tests.support.examples import ONE, PAPER
from tests.support.oversized import capped_service, exchange, oversized_requests
from thetastream.estimation.screening import new_definition
from thetastream.estimation.sections import MAX_DIMENSION
from thetastream.settings import Settings


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can cap another process")
def test_oversized_requests_get_a_short_refusal_within_1_gib(tmp_path):
    with capped_service(tmp_path) as service:
        for name, (request, *expected) in oversized_requests(service).items():
            status, body = exchange(service.port, request)
            assert [status, json.loads(body)["code"]] == expected, name
            assert len(body) < 4000, name
        assert service.post("known", ONE).json()["count"] == 2
        assert service.http.get("/v1/sensors").json()["total"] == 1
        assert "Traceback" not in service.log


def test_the_widest_definition_is_within_the_bounds():
    names = [f"{number:03}" + "🌡" * 125 for number in range(MAX_DIMENSION)]
    widest = {"inputs": [{"name": name} for name in names], "theta0": [1 / 3] * MAX_DIMENSION}
    written_out = new_definition(widest).model_dump()
    assert len(json.dumps(written_out, indent=4)) < Settings().max_document_bytes
    assert new_definition(written_out).names == names


def test_a_socket_refuses_a_message_for_too_many_sensors_and_goes_on(service):
    own = ONE | {"sensor": service.create(PAPER)}
    with connect(f"{service.ws_url}/v1/stream") as stream:
        stream.send(json.dumps([own, *({"sensor": f"u{n}"} for n in range(10_000))]))
        stream.send(json.dumps([own]))
        assert json.loads(stream.recv())["error"]["limit"] == "max_message_sensors"
        assert json.loads(stream.recv())["results"][0]["count"] == 1
