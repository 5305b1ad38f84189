import json
import re
import subprocess
import sys
import tomllib

import pytest

from tests.support.paths import BIN, ROOT
from tests.support.service import clean_environment, new_id

EXAMPLES = ROOT / "clients" / "examples"


def output_of(*command, cwd, **variables):
    done = subprocess.run(
        command, cwd=cwd, env=clean_environment(**variables), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def check_gateway(python, service, folder):
    sensor = new_id()
    command = [EXAMPLES / "oxygen_gateway.py", "--sensor", sensor, "--samples", "800"]
    printed = output_of(python, *command, "--period", "0", cwd=folder, THETASTREAM_URL=service.url)
    low, high = map(float, re.search(r"\((\S+) to (\S+)\)", printed).groups())
    assert 1.2 < low < 1.5 < high < 1.8  # the simulated engine's true figure is 1.5
    assert service.estimate(sensor)["count"] == 798


def test_gateway_finds_the_stoichiometric_trim(service, tmp_path):
    check_gateway(sys.executable, service, tmp_path)


@pytest.mark.system
def test_client_installs_alone_and_runs_the_gateway(service, tmp_path):
    uv, python = BIN / "uv", tmp_path / "alone" / "bin" / "python"
    output_of(uv, "venv", "--python", sys.executable, "alone", cwd=tmp_path)
    output_of(uv, "pip", "install", "--python", python, ROOT / "clients" / "python", cwd=tmp_path)
    listed = output_of(uv, "pip", "list", "--python", python, "--format", "json", cwd=tmp_path)
    installed = {package["name"] for package in json.loads(listed)}
    assert "thetastream-client" in installed
    assert not installed & {"numpy", "pydantic", "thetastream"}
    assert list(tmp_path.glob("alone/lib/*/site-packages/thetastream_client/py.typed"))
    check_gateway(python, service, tmp_path)


@pytest.mark.system
def test_curl_example_counts_each_observation_once_however_often_it_runs(service, tmp_path):
    for _ in range(2):
        printed = output_of(EXAMPLES / "curl.sh", cwd=tmp_path, THETASTREAM_URL=service.url)
        assert json.loads(printed.splitlines()[-1])["count"] == 8


def test_line_in_the_telegraf_example_suits_the_example_sensor(service):
    text = (EXAMPLES / "telegraf.conf").read_text()
    [block] = tomllib.loads(text)["outputs"]["influxdb_v2"]
    line = re.search(rf"#\s+({block['namepass'][0]},.*)", text)[1]
    sensor = service.create(json.loads((EXAMPLES / "oxygen.sensor.json").read_text()))
    query = {"org": block["organization"], "bucket": block["bucket"]}
    sent = service.http.post(
        "/api/v2/write", params=query, content=line.replace("o2-bank1", sensor)
    )
    assert sent.status_code == 204
    assert service.estimate(sensor)["observed_at"].startswith("2026-01-01T12:00")


def test_code_in_the_manual_runs(service, tmp_path):
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "client.md").read_text(), re.DOTALL
    )
    output_of(sys.executable, "-c", "\n".join(blocks), cwd=tmp_path, THETASTREAM_URL=service.url)
    assert service.estimate("o2-manual")["count"] == 6
