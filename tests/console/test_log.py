"""From a dropped log to a live sensor, and the page that `--report` writes, in a real browser."""

import re

import pytest
from playwright.sync_api import expect

from tests.console.test_sensor import expect_line
from tests.support.commands import call
from tests.support.hostile_log import INPUT, OUTPUT, hostile_csv
from tests.support.service import Service, new_id
from thetastream.sample import DELAY, SWITCH_TRIM, TIME_CONSTANT, sample_csv

pytestmark = pytest.mark.system

DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    const event = new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true});
    document.querySelector("h1").dispatchEvent(event);
}"""
COUNT_CLICKS = "window.clicks = 0; addEventListener('pointerdown', () => window.clicks++)"


def drop(page, text, name="bench.csv"):
    page.evaluate(DROP, [name, text])


def column(page, name):
    return page.locator(".face").filter(has=page.get_by_text(name, exact=True))


def expect_pictures(page):
    expect_line(page.get_by_role("img", name="The switching curve"))
    expect_line(page.get_by_role("img", name="Chance that"))


def expect_no_markup(page):
    assert page.locator("b, main img").count() == 0
    assert page.evaluate("window.hacked") is None


def test_the_sample_log_becomes_a_live_sensor_in_three_clicks(page, empty_service):
    page.goto(empty_service.url)
    expect(page.get_by_text("up to 32 MB")).to_be_visible()
    page.evaluate(COUNT_CLICKS)
    drop(page, sample_csv(), "drive.csv")
    column(page, "o2").click()
    page.get_by_role("button", name="Find the model").click()
    answer = page.get_by_role("region", name="Answer").locator("p").first
    expect(answer).to_contain_text("o2 switches at trim", timeout=130_000)
    sentence = answer.text_content()
    page.get_by_role("button", name="Make it a live sensor").click()

    expect(page.get_by_role("heading", name="drive", exact=True)).to_be_visible()
    expect(answer).to_have_text(sentence)
    expect_pictures(page)
    expect_line(page.get_by_role("img", name="Step response to trim"))
    assert page.evaluate("window.clicks") == 3
    stated = [float(value) for value in re.findall(r"([\d.]+)(?: s)? \(95%", sentence)]
    assert stated == pytest.approx([SWITCH_TRIM, DELAY, TIME_CONSTANT], rel=0.1)

    page.get_by_role("link", name="All sensors").click()
    expect(page.locator(".switch-point")).to_have_attribute("title", sentence)
    expect(page.locator(".switch-point")).to_contain_text(re.compile(r"^2\.\d+ ± .*trim$"))


def test_the_cut_is_dragged_a_search_is_cancelled_and_names_stay_text(page, service):
    page.goto(f"{service.url}/#/log")
    drop(page, hostile_csv(), "<b>log.csv")
    column(page, OUTPUT).click()
    cut, plot = page.get_by_label("Cut", exact=True), page.locator(".draggable .u-over")
    before, box = float(cut.input_value()), plot.bounding_box()
    plot.hover()
    page.mouse.down()
    page.mouse.move(box["x"] + 50, box["y"] + 0.4 * box["height"])
    page.mouse.up()
    assert before + 0.03 < (dragged := float(cut.input_value())) < before + 0.2

    # The first search is held back, so that it cannot end before it is cancelled.
    page.route("**/logs/identify?*", lambda _: None, times=1)
    page.get_by_role("button", name="Find the model").click()
    with page.expect_event("requestfailed"):
        page.get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="Find the model").click()
    expect(page.locator(".headline")).to_contain_text(f"{OUTPUT} switches at {INPUT} = ")
    expect_no_markup(page)

    page.get_by_label("Sensor id").fill(service.create({"dimension": 1}))
    page.get_by_role("button", name="Make it a live sensor").click()
    expect(page.get_by_text("Choose another id")).to_be_visible()
    page.get_by_label("Sensor id").fill(sensor := new_id())
    page.get_by_role("button", name="Make it a live sensor").click()
    expect(page.get_by_role("heading", name=sensor)).to_be_visible()
    expect_pictures(page)
    expect_no_markup(page)
    assert service.http.get(f"/v1/sensors/{sensor}").json()["output"]["cut"] == dragged


def test_the_readers_questions_are_buttons(page, service):
    rows = [f"{k};{('heat', 'idle')[k % 2]}" for k in range(40)]
    page.goto(f"{service.url}/#/log")
    drop(page, "\n".join(["temp;mode", *rows[:20], "1;heat;2;3", *rows[20:], ""]))
    expect(page.get_by_role("alert").filter(has_text="Line 22")).not_to_contain_text("--")
    page.get_by_role("button", name="Skip rows that cannot be read").click()
    expect(page.get_by_text("41 rows. Note: skipped 1 × the wrong number")).to_be_visible()
    page.get_by_text("1 other column").click()
    page.get_by_role("button", name="Use it all the same").click()
    page.get_by_role("button", name=re.compile("heat means ., idle means .")).click()
    expect(column(page, "mode")).to_contain_text("0 to 1")


def test_a_log_needs_a_key_and_is_not_sent_if_it_is_too_large(page, tmp_path):
    with Service(tmp_path, api_keys="read:look-only-1", max_log_bytes=50_000) as service:
        page.goto(f"{service.url}/#/log")
        page.get_by_label("API key").fill("look-only-1")
        page.get_by_role("button", name="Use this key").click()
        page.get_by_role("button", name="Try a simulated log").click()
        expect(page.get_by_text("the service takes up to 0.0477 MB")).to_be_visible()
    assert not any("preview" in url for url in page.requested)


def test_a_report_stands_alone_and_names_stay_text_in_it(page, tmp_path):
    log, report = tmp_path / "<b>.csv", tmp_path / "report.html"
    log.write_text(hostile_csv())
    flags = "--input", f"{INPUT}:2-4", "--output", OUTPUT, "--cut", 0.45
    status, printed, _ = call("fit", log, *flags, "--report", report)
    assert not status
    page.goto(report.as_uri())
    expect(page.locator(".answer")).to_have_text(printed.split("\n\n")[0])
    expect(page.get_by_role("heading", name=f"Response to {INPUT}")).to_be_visible()
    expect_pictures(page)
    expect_line(page.get_by_role("img", name="Step response"))
    expect_no_markup(page)
    assert page.errors == []
    assert [url for url in page.requested if not url.startswith("data:")] == [report.as_uri()]
