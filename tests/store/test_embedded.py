import json
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support.examples import ONE, PAPER, metric, paper_observations
from tests.support.service import Service, free_port, run, wait_until
from tests.support.stores import embedded_client


def is_gone(service):
    return not (service.data_dir / "store.sock").exists()


def test_sixteen_clients_on_two_workers_are_all_counted_and_survive_a_restart(tmp_path):
    with Service(tmp_path, workers=2) as service:
        wait_until(lambda: service.log.count('"ready"') == 2)
        service.http.headers["Connection"] = "close"
        sensor = service.create(PAPER)

        def client(seed):
            rows, applied = paper_observations(120, seed), 0
            # A new connection for each request, so that both workers get their share.
            with httpx.Client(headers={"Connection": "close"}, verify=False, timeout=60) as http:
                for start in range(0, 120, 3):
                    url = f"{service.url}/v1/sensors/{sensor}/observations"
                    applied += http.post(url, json=rows[start : start + 3]).json()["applied"]
            return applied

        with ThreadPoolExecutor(16) as pool:
            acknowledged = sum(pool.map(client, range(16)))
        assert service.estimate(sensor)["count"] == acknowledged == 1920
        # The system chooses the worker. With the other one frozen, each must take its turn.
        entries = map(json.loads, service.log.splitlines())
        first, second = (entry["pid"] for entry in entries if entry["message"] == "ready")
        for frozen in (first, second, first):
            os.kill(frozen, signal.SIGSTOP)
            try:
                service.post(sensor, ONE).raise_for_status()
            finally:
                os.kill(frozen, signal.SIGCONT)
        wait_until(lambda: metric(service, "commit_conflicts_total") > 0)
        before = service.estimate(sensor)
        assert before["count"] == 1923

        assert service.stop() == 0
        assert is_gone(service)
        assert service.start().estimate(sensor) == before


@pytest.mark.parametrize("workers", [1, 2])
def test_a_restart_after_kill_9_recovers_by_itself(tmp_path, workers):
    with Service(tmp_path, workers=workers) as service:
        sensor = service.create(PAPER)
        theta = service.post(sensor, paper_observations(500)).json()["theta"]
        service.kill()
        assert service.start().estimate(sensor)["theta"] == theta
        service.kill()
        wait_until(lambda: is_gone(service), what="the orphaned store to stop")


def test_the_store_is_private_durable_and_restarted_if_it_dies(tmp_path):
    with Service(tmp_path) as service:
        store, sensor = embedded_client(service), service.create(PAPER)
        assert store.config_get("appendfsync", "port") == {"appendfsync": "always", "port": "0"}
        assert stat.S_IMODE((service.data_dir / "store.sock").stat().st_mode) == 0o700
        service.post(sensor, ONE)

        os.kill(store.info()["process_id"], signal.SIGKILL)
        wait_until(lambda: "restarting" in service.log and service.ready())
        assert service.post(sensor, ONE).json()["count"] == 2

        lines = service.log.splitlines()
        assert all({"time", "level", "message"} <= json.loads(line).keys() for line in lines)
        for _ in range(20):
            service.post(sensor, ONE)
        assert service.log.splitlines() == lines
        assert service.stop(signal.SIGINT) == 0


def test_a_second_service_on_the_same_folder_or_port_is_refused(service, tmp_path):
    result = run("serve", "--data-dir", service.data_dir, "--port", free_port())
    assert result.returncode == 1
    assert f"already using {service.data_dir}" in result.stderr

    result = run("serve", "--data-dir", tmp_path, "--port", service.port)
    assert result.returncode == 1
    assert f"cannot listen on 127.0.0.1:{service.port}" in result.stderr
    assert service.ready()


def test_on_windows_the_module_imports_and_says_what_to_do(tmp_path):
    program = """
import pathlib, sys
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios"]))
from thetastream.store.embedded import embedded_store
sys.platform = "win32"
embedded_store(pathlib.Path("data")).__enter__()
"""
    command = [sys.executable, "-c", program]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert "SetupError: the embedded store does not run on Windows: pass --redis-url" in said
    assert list(tmp_path.iterdir()) == []


def test_a_folder_with_a_long_and_odd_name_works(tmp_path):
    with Service(tmp_path / ("a b%20#é " * 12)) as service:
        assert service.post(service.create(PAPER), ONE).json()["count"] == 1
