"""What a sensor has left out, on its page in a real browser."""

import pytest
from playwright.sync_api import expect

from tests.support.examples import NAMED

pytestmark = pytest.mark.system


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
