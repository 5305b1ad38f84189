"""The cards that only some sensors have, in a real browser."""

from itertools import islice

import pytest
from playwright.sync_api import expect

from tests.console.test_sensor import expect_line
from tests.support.examples import NAMED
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


def test_a_sensor_that_waits_says_what_it_has_refused_skipped_and_waits_for(page, service):
    sensor = service.create(NAMED)
    page.goto(f"{service.url}/#/sensors/{sensor}")
    expect(page.get_by_text("Send observations")).to_be_visible()
    card = page.locator(".left-out")
    expect(card).to_be_hidden()

    service.post(sensor, {"trim": "<b>high</b>", "o2": 1})
    expect(card.get_by_text('not "<b>high</b>"')).to_be_visible()
    for _ in range(3):
        service.http.post("/write", content=f"{sensor} trim=1,rpm=2 1\n{sensor} trim=2,rpm=2 2")
    totals = "Left out: 1 message refused, 4 observations skipped, 2 samples waiting"
    expect(card.locator("summary")).to_have_text(totals)
    expect(card.get_by_text("The first still lacks o2.")).to_be_visible()
    expect(card.get_by_text("timestamps fine enough")).to_be_visible()

    service.http.post(f"/v1/sensors/{sensor}/reset")
    expect(card).to_be_hidden()
    assert page.errors == []


def test_the_form_makes_a_sensor_whose_page_shows_its_advice(page, service):
    page.goto(f"{service.url}/#/new")
    page.get_by_label("Sensor id").fill(sensor := new_id())
    page.get_by_label("Input name").fill("trim")
    page.get_by_text("Control", exact=True).click()
    page.get_by_label("Goal").select_option("hold")
    typed = {"Input to move": "trim", "Lowest value": "-10", "Highest value": "30"}
    for label, text in (typed | {"Largest step": "2"}).items():
        page.get_by_label(label).fill(text)
    page.get_by_role("button", name="Create sensor").click()
    advice = page.get_by_role("region", name="Advice")
    expect(advice).to_contain_text("Searching")
    control = {"input": "trim", "goal": "hold", "target": 0, "limits": [-10, 30], "max_step": 2}
    assert service.http.get(f"/v1/sensors/{sensor}").json()["control"] == control

    advised = service.post(sensor, {"trim": 4, "s": 1}).json()["next"]["trim"]
    expect(advice.locator(".reading")).to_have_text(f"trim = {advised:.5g}".replace("-", "−"))
    assert page.errors == []
