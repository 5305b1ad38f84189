import json
import os
import signal
from contextlib import ExitStack
from typing import get_args

import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

from tests.support.examples import ONE, PAPER, metric, paper_observations, samples
from tests.support.service import Service, wait_until
from thetastream.estimation.results import WarningCode
from thetastream.metrics.sensors import _escape

NAME_WITH_CONTROLS = 'a"} 1\nfake\x1b 2'


def test_a_sensors_series_equal_its_estimate_and_go_with_it(service):
    sensor = service.create(PAPER | {"step": {"rule": "constant", "beta": 20, "k0": 20}})
    service.post(sensor, paper_observations(5000))
    estimate = service.estimate(sensor)

    own = [sample for sample in samples(service) if sample.labels.get("sensor") == sensor]

    def values(name):
        return [sample.value for sample in own if sample.name == f"thetastream_{name}"]

    assert values("theta") == estimate["theta"]
    assert values("theta_stderr") == estimate["stderr"]
    assert values("sensor_observations_total") == [5000]
    assert len(values("sensor_warning")) == len(get_args(WarningCode))
    for name in ("beta", "eta", "excitation", "crlb_trace", "log_loss", "step_size"):
        assert values(f"sensor_{name}") == [estimate["diagnostics"][name]]

    service.http.delete(f"/v1/sensors/{sensor}")
    assert sensor not in service.http.get("/metrics").text


@pytest.mark.parametrize("name", ['<b>x</b>"', "back\\slash\\", 'a"} 1 fake 2', "λ"])
def test_an_inputs_name_stays_text(service, name):
    sensor = service.create({"inputs": [{"name": name}]})
    assert metric(service, "theta", sensor=sensor, parameter=name) == 0
    service.http.delete(f"/v1/sensors/{sensor}")


def test_control_characters_in_the_name_of_an_older_sensor_stay_text():
    text = f'm{{parameter="{_escape(NAME_WITH_CONTROLS)}"}} 1\n'
    [family] = text_string_to_metric_families(text)
    assert [sample.labels for sample in family.samples] == [{"parameter": 'a"} 1\nfake\\x1b 2'}]


def test_service_metrics_add_up_over_workers_also_after_one_dies(tmp_path):
    def workers():
        entries = map(json.loads, service.log.splitlines())
        return [entry["pid"] for entry in entries if entry["message"] == "ready"]

    with Service(tmp_path, workers=2, metrics_max_sensors=2) as service, ExitStack() as stack:
        service.http.headers["Connection"] = "close"
        wait_until(lambda: len(workers()) == 2)
        sensor, *_ = [service.create(PAPER) for _ in range(3)]
        for seq in range(30):
            service.post(sensor, [ONE, ONE], producer="a", seq=seq)
        service.post(sensor, {"s": 1})
        for _ in range(6):
            stack.enter_context(connect(f"{service.ws_url}/v1/stream"))

        def totals():
            route = {"route": "/v1/sensors/{id}/observations"}
            return (
                metric(service, "observations_total"),
                metric(service, "duplicates_total"),
                metric(service, "refusals_total", reason="invalid_observation"),
                metric(service, "http_requests_total", status="200", **route),
                metric(service, "http_request_duration_seconds_count", **route),
                metric(service, "http_requests_total", status="201", route="/v1/sensors/{id}"),
            )

        # A worker counts a request or a socket just after it has answered.
        wait_until(
            lambda: totals() == (31, 29, 1, 30, 31, 3) and metric(service, "open_sockets") == 6
        )
        assert {totals() for _ in range(4)} == {(31, 29, 1, 30, 31, 3)}
        assert metric(service, "open_sockets") == 6
        assert (metric(service, "sensors"), metric(service, "sensors_omitted")) == (3, 1)
        assert sum(s.name == "thetastream_sensor_status" for s in samples(service)) == 2

        for pid in workers():
            os.kill(pid, signal.SIGKILL)
        wait_until(lambda: len(workers()) == 4, timeout=90)
        assert totals() == (31, 29, 1, 30, 31, 3)
        assert metric(service, "open_sockets") == 0
