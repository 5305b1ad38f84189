"""Fixes, searches, changes of definition and the record, in a real browser."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.service import new_id
from tests.support.thermostat import NAIVE, reports
from tests.support.unknown_plant import GUESS, observations

pytestmark = pytest.mark.system


def test_a_warning_is_fixed_from_its_notice_and_the_record_is_shown(page, service):
    sensor = service.create(NAIVE)
    service.post(sensor, reports(1500))
    page.goto(f"{service.url}/#/sensors/{sensor}")
    notice = page.locator(".notice", has_text="Samples are not evenly spaced")
    expect(page.locator(".headline")).to_contain_text("These data cannot say")
    notice.get_by_role("button", name="Review the fix").click()
    expect(page.get_by_role("dialog").get_by_role("row", name="period")).to_have_text(
        "periodnot set60"
    )
    page.get_by_role("button", name="Apply", exact=True).click()
    expect(notice).to_be_hidden()
    expect(page.locator(".headline")).to_contain_text("switches at")
    expect(page.locator(".figures").get_by_text("Period")).to_be_visible()

    page.get_by_text("Latest observations").click()
    expect(page.locator(".record tbody tr")).to_have_count(12)
    with page.expect_download() as download:
        page.get_by_role("button", name="Download all as CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 1 + len(reports(1500))
    assert page.errors == []


def test_an_edit_that_would_forget_asks_first(page, service):
    sensor = service.create(NAIVE | {"record": 100, "memory": 5000})
    service.post(sensor, reports(500))
    page.goto(f"{service.url}/#/sensors/{sensor}")
    page.locator("summary", has_text="Definition").click()
    page.get_by_role("button", name="Change definition").click()
    text = page.get_by_role("dialog").get_by_role("textbox")
    edited = json.loads(text.input_value()) | {"period": 60}
    del edited["memory"]
    text.fill(json.dumps(edited))
    page.get_by_role("button", name="Apply", exact=True).click()
    expect(page.get_by_text("Earlier observations would be lost")).to_be_visible()
    page.get_by_role("button", name="Forget them, and apply").click()
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert service.http.get(f"/v1/sensors/{sensor}").json() == edited


def test_the_form_makes_a_sensor_for_reports_on_change(page, service):
    page.goto(f"{service.url}/#/new")
    page.get_by_label("Sensor id").fill(sensor := new_id())
    page.get_by_label("Input name").fill("temp")
    page.get_by_label("Words").fill("heat=1, idle=0")
    page.get_by_text("Sampling", exact=True).click()
    page.get_by_label("reported only when it changes").check()
    page.get_by_label("Period").fill("60")
    page.get_by_label("Count only while").fill("door")
    page.get_by_label("and at most").fill("0")
    page.get_by_role("button", name="Create sensor").click()
    expect(page.get_by_text("Send observations")).to_be_visible()
    made = service.http.get(f"/v1/sensors/{sensor}").json()
    assert (made["period"], made["when"]) == (60, [{"name": "door", "max": 0}])
    assert (made["output"]["hold"], made["output"]["words"]) == (True, {"heat": 1, "idle": 0})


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
