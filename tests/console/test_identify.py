"""Finding the model from a sensor's page, in a real browser."""

import pytest
from playwright.sync_api import expect

from tests.support.unknown_plant import GUESS, observations

pytestmark = pytest.mark.system


def test_the_found_definition_is_reviewed_and_applied(page, service):
    sensor = service.create(GUESS)
    service.post(sensor, observations())
    page.goto(f"{service.url}/#/sensors/{sensor}")
    page.get_by_text("Find the model").click()
    page.get_by_role("button", name="Search the record").click()
    expect(page.get_by_text("trim acts: a higher value raises o2")).to_be_visible(timeout=130_000)
    page.get_by_text("The models that were weighed").click()
    expect(page.get_by_text("trim (lag 3) (chosen)")).to_be_visible()
    page.get_by_role("button", name="Review this definition").click()
    page.get_by_role("button", name="Apply", exact=True).click()
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert service.http.get(f"/v1/sensors/{sensor}/estimate").json()["names"][1:] == ["trim[-3]"]
    assert page.errors == []
