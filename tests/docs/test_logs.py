"""The commands in the pages on logs and definitions run as they are written."""

import json
import re

import numpy as np
import pytest

from tests.support.manual import blocks, run_shell
from tests.support.service import Service
from thetastream.estimation.definition import Definition
from thetastream.sample import sample_csv


def run_page(page, folder, service):
    (folder / "drive.csv").write_text(sample_csv())
    return run_shell("\n".join(blocks(page, "sh")), folder, service=service)


def test_page_on_logs(service, tmp_path):
    (tmp_path / "readings.csv").write_text(*blocks("docs/logs.md", "csv"))
    printed = run_page("docs/logs.md", tmp_path, service)
    fitted = json.loads(re.search(r"^\{.*", printed, re.MULTILINE)[0])
    assert service.estimate("o2-drive")["theta"] == fitted["theta"]


@pytest.fixture
def own_service(tmp_path):
    """The page's sensor has a name that other tests use too."""
    with Service(tmp_path / "service") as running:
        yield running


def test_page_on_definitions(own_service, tmp_path):
    own_service.create({"inputs": [{"name": "temp", "hold": True}]}, "hall")
    page = "docs/defining-a-sensor.md"
    u, setpoint, noise = np.random.default_rng(0).normal(
        [[5], [50], [0]], [[2], [5], [8]], (3, 4000)
    )
    y = 10 * u + noise
    for name, header, columns in (
        ("oven.csv", "power,setpoint,heating", [u, setpoint, y <= setpoint]),
        ("tank.csv", "inflow,level", [u, np.searchsorted([20, 50, 80], y)]),
    ):
        np.savetxt(tmp_path / name, np.column_stack(columns), "%.5g", ",", header=header)
    scales = re.findall(r"noise scale (\S+) \(estimated\)", run_page(page, tmp_path, own_service))
    assert list(map(float, scales)) == pytest.approx([8, 8], rel=0.15)
    shown, saved = blocks(page, "json")[0], (tmp_path / "o2.json").read_text()
    assert Definition.parse(json.loads(shown)) == Definition.parse(json.loads(saved))
