"""The list of sensors, in a real browser."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.system


def test_list_goes_from_empty_through_an_outage_and_back(page, empty_service):
    page.goto(empty_service.url)
    expect(page.get_by_text("No sensors yet")).to_be_visible()
    empty_service.create({"dimension": 1}, "first")
    expect(page.get_by_role("link", name="first", exact=True)).to_be_visible()

    empty_service.stop()
    expect(page.get_by_role("alert")).to_contain_text("Nothing below is live")
    expect(page.get_by_role("link", name="first", exact=True)).to_be_visible()

    empty_service.start()
    empty_service.create({"dimension": 1}, "second")
    expect(page.get_by_role("link", name="second")).to_be_visible()
    expect(page.locator("#outage")).to_be_empty()


def test_one_bad_sensor_is_found_among_many(page, empty_service):
    names = [f"pump-{number}" for number in range(1, 1201)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: empty_service.create({"dimension": 1}, name), names))
    empty_service.post("pump-999", {"phi": [[1]] * 100, "s": [1] * 100}).raise_for_status()
    listed = page.get_by_role("rowheader")

    page.goto(empty_service.url)
    expect(page.get_by_text("1–50 of 1,200")).to_be_visible()
    page.get_by_role("button", name="Next").click()
    expect(listed).to_have_text(names[50:100])

    page.get_by_role("button", name="Status").click()
    expect(listed.first).to_have_text("pump-999")
    page.get_by_role("button", name="Unreliable 1").click()
    expect(listed).to_have_text(["pump-999"])
    listed.get_by_role("link").click()
    page.go_back()
    expect(listed).to_have_text(["pump-999"])

    page.get_by_role("button", name="All 1,200").click()
    page.get_by_label("Search sensors").fill("PUMP-120")
    expect(listed).to_have_text(["pump-120", "pump-1200"])
    page.get_by_label("Search sensors").fill("valve")
    expect(page.get_by_text("No sensor matches")).to_be_visible()
    assert page.errors == []


def test_search_and_filters_reach_sensors_past_those_a_page_holds(page, empty_service):
    def shrink(route):
        source = route.fetch().text()
        smaller = source.replace("PER_REQUEST = 500", "PER_REQUEST = 2")
        smaller = smaller.replace("MOST_LOADED = 10_000", "MOST_LOADED = 4")
        route.fulfill(body=smaller, content_type="text/javascript")

    for name in "abcdef":
        empty_service.create({"dimension": 1}, name)
    empty_service.post("e", {"phi": [[1]] * 100, "s": [1] * 100}).raise_for_status()
    page.route("**/fleet/page.js", shrink)
    page.goto(empty_service.url)
    expect(page.get_by_text("There are 6 sensors, and this page holds 4")).to_be_visible()
    page.get_by_label("Search sensors").fill("f")
    expect(page.get_by_role("rowheader")).to_have_text(["f"])
    page.get_by_label("Search sensors").fill("")
    expect(page.get_by_role("rowheader")).to_have_text(list("abcd"))

    for button in ("Unreliable 1", "Output is stuck 1"):
        page.get_by_role("button", name=button).click()
        expect(page.get_by_role("rowheader")).to_have_text(["e"])
        page.get_by_role("button", name="All 6").click()
        expect(page.get_by_role("rowheader")).to_have_text(list("abcd"))
    assert page.errors == []
