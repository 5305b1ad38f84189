"""The demo's ageing oxygen sensor, in a real browser."""

from itertools import islice

import pytest
from playwright.sync_api import expect

from tests.console.test_sensor import expect_line
from tests.support.service import new_id
from thetastream.estimation.model import warm_up
from thetastream.simulation.plants import demo_plants

pytestmark = pytest.mark.system


def test_an_ageing_sensor_is_shown_slowing(service, page):
    warm_up(dynamic=True)
    plant = next(plant for plant in demo_plants() if plant.sensor == "demo.oxygen-ageing")
    sensor = new_id()
    service.http.put(f"/v1/sensors/{sensor}", json=plant.definition).raise_for_status()
    service.post(sensor, list(islice(plant.observations, 3000))).raise_for_status()
    page.goto(f"{service.url}/#/sensors/{sensor}")
    card = page.locator("section.response")
    expect(card).to_contain_text("Time constant")
    expect(card).not_to_contain_text("has slowed")
    service.post(sensor, list(islice(plant.observations, 9000))).raise_for_status()
    expect(card).to_contain_text("The response has slowed from")
    for chart in card.locator(".chart").all():
        expect_line(chart)
