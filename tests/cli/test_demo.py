import signal
import subprocess

import pytest

from tests.support.paths import THETASTREAM
from tests.support.service import Service, clean_environment, run, wait_until

DEMO_SENSORS = 10


def counts(service):
    sensors = service.http.get("/v1/sensors").json()["sensors"]
    return {sensor["sensor"]: sensor["count"] for sensor in sensors}


def wait_for_feeding(service):
    """Until every demo sensor has been seen to change, and has observations."""
    before = counts(service)

    def fed():
        return [
            name for name, count in counts(service).items() if count and count != before.get(name)
        ]

    wait_until(lambda: len(fed()) == DEMO_SENSORS, timeout=60, what="the demo to feed its sensors")


def test_demo_runs_twice_on_one_folder_with_keys_on(tmp_path):
    with Service(tmp_path, command=(THETASTREAM, "demo"), api_keys="read:look-only-1") as demo:
        demo.http.headers["Authorization"] = "Bearer look-only-1"
        wait_for_feeding(demo)
        assert demo.stop(signal.SIGINT) == 0
        demo.start()
        wait_for_feeding(demo)
        assert demo.stop() == 0
    assert "Traceback" not in demo.log
    assert "not fed" not in demo.log


def test_demo_feeds_a_running_service_through_its_restart(tmp_path):
    with Service(tmp_path, api_keys="admin:all-powers-2,write:feed-only-3") as service:
        service.http.headers["Authorization"] = "Bearer all-powers-2"
        refused = run("demo", "--url", service.url, "--api-key", "feed-only-3")
        assert refused.returncode == 1
        assert refused.stderr.startswith("error: the demo needs an admin key")

        demo = subprocess.Popen(
            [THETASTREAM, "demo", "--url", service.url],
            env=clean_environment(THETASTREAM_API_KEY="all-powers-2"),
            stderr=subprocess.PIPE,
            text=True,
        )
        said = ""
        try:
            wait_for_feeding(service)
            service.stop()
            while "waiting for the service" not in said:
                said += demo.stderr.readline()
                assert demo.poll() is None, said
            service.start()
            wait_for_feeding(service)
        finally:
            demo.terminate()
            demo.wait(timeout=60)
    said += demo.stderr.read()
    assert demo.returncode == 0
    assert "Traceback" not in said


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--url", "nowhere", "--port", "1"], "--port has no use"),
        (["--url", "nowhere"], "URL must look like"),
        (["--url", ""], "--url is empty"),
    ],
)
def test_unusable_options_are_refused(arguments, cause):
    done = run("demo", *arguments)
    assert done.returncode == 1
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
