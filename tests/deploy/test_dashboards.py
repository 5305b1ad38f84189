import re
from typing import get_args

import pytest
import yaml

from deploy.grafana.generator import health, render
from tests.deploy.grafana import DASHBOARDS, FOLDER
from thetastream.estimation.results import Status, WarningCode


def test_committed_dashboards_equal_the_generators_output():
    committed = {path.name: path.read_text(encoding="utf-8") for path in FOLDER.iterdir()}
    assert committed == render(), "run: python -m deploy.grafana.generator"


def test_every_status_has_a_colour_and_every_warning_has_advice():
    assert set(health.STATUS_COLORS) == set(get_args(Status))
    assert set(health.WARNINGS) == set(get_args(WarningCode))


@pytest.mark.parametrize("name", sorted(DASHBOARDS))
def test_panels_fill_the_grid_without_overlap(name):
    cells = [
        (x, y)
        for place in (panel["gridPos"] for panel in DASHBOARDS[name]["panels"])
        for x in range(place["x"], place["x"] + place["w"])
        for y in range(place["y"], place["y"] + place["h"])
    ]
    height = 1 + max(y for _, y in cells)
    assert sorted(cells) == [(x, y) for x in range(24) for y in range(height)]


def test_band_is_filled_between_series_that_its_panel_draws():
    (panel,) = (p for p in DASHBOARDS["sensor"]["panels"] if p.get("repeat") == "parameter")
    fills = [
        (override["matcher"]["options"], option["value"])
        for override in panel["fieldConfig"]["overrides"]
        for option in override["properties"]
        if option["id"] == "custom.fillBelowTo"
    ]
    high, _, low = (target["legendFormat"] for target in panel["targets"])
    assert fills == [(high, low)]


def test_fleet_links_to_the_sensor_dashboard():
    linked = re.findall(r"/d/([\w-]+)\?var-sensor=", render()["fleet.json"])
    assert set(linked) == {DASHBOARDS["sensor"]["uid"]}


def test_data_source_knows_the_scrape_interval():
    source = FOLDER.parent / "provisioning" / "datasources" / "prometheus.yml"
    scraper = yaml.safe_load((FOLDER.parents[1] / "prometheus" / "prometheus.yml").read_text())
    (provisioned,) = yaml.safe_load(source.read_text())["datasources"]
    assert provisioned["jsonData"]["timeInterval"] == scraper["global"]["scrape_interval"]
