"""Creating and watching one sensor, in a real browser."""

import re
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from tests.support.examples import PAPER, paper_observations
from tests.support.service import Service, clean_environment, new_id, wait_until

pytestmark = pytest.mark.system

MARKUP = '<b>x</b>"'
SHELL = "it's $(echo no) `echo no` \\ ! é"

# How many pixels of a canvas have the light scheme's accent, the colour of the estimate's line.
LINE_PIXELS = """canvas => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const accent = [0x27, 0x57, 0xd6, 0xff];
    let found = 0;
    for (let i = 0; i < data.length; i += 4) {
        found += accent.every((value, j) => Math.abs(data[i + j] - value) < 24);
    }
    return found;
}"""


def run_shown_command(page, **variables):
    command = page.locator("pre", has_text="curl").text_content()
    environment = clean_environment(no_proxy="127.0.0.1", **variables)
    done = subprocess.run(["sh", "-c", command], env=environment, capture_output=True, text=True)
    assert '"applied":1' in done.stdout.replace(" ", ""), done


def expect_line(chart):
    chart.scroll_into_view_if_needed()
    canvas = chart.locator("canvas")
    wait_until(lambda: canvas.evaluate(LINE_PIXELS) > 100, what="a line in the chart")


def number_in(locator):
    return float(re.match(r"[-\d.,e]+", locator.inner_text().replace("−", "-"))[0].replace(",", ""))


def switching(count, *, name="u"):
    """A switch that flips at an input of 2."""
    random = np.random.default_rng(0)
    u = random.uniform(0, 4, count)
    return {name: u.tolist(), "s": (u - 2 + random.normal(size=count) <= 0).astype(int).tolist()}


def test_sensor_is_created_fed_charted_and_warned_about(page, service):
    sensor = new_id()
    page.goto(service.url)
    page.get_by_role("link", name="New sensor").click()
    page.get_by_label("Sensor id").fill(sensor)
    page.get_by_label("Input name").fill(MARKUP)
    page.get_by_role("button", name="Create sensor").click()

    run_shown_command(page)
    assert service.estimate(sensor)["count"] == 1
    service.post(sensor, switching(3000, name=MARKUP)).raise_for_status()
    expect(page.get_by_role("definition").first).to_have_text("3,001")
    card = page.get_by_role("article").filter(has=page.get_by_text(MARKUP, exact=True))
    expect_line(card.get_by_role("img"))
    expect_line(page.get_by_role("img", name="The switching curve"))
    expect(page.get_by_text("Error against the bound")).to_be_hidden()
    theta = service.estimate(sensor)["theta"]
    assert number_in(card.locator(".reading")) == pytest.approx(theta[1], abs=0.001)
    expect(page.get_by_role("region", name="Warnings")).to_be_hidden()
    answer = page.get_by_role("region", name="Answer")
    expect(answer).to_contain_text(f"The output switches at {MARKUP} = ")

    service.post(sensor, switching(2000, name=MARKUP) | {"s": [1] * 2000}).raise_for_status()
    warnings = page.get_by_role("region", name="Warnings")
    expect(warnings).to_contain_text("Output is stuck")
    expect(warnings).to_contain_text(service.estimate(sensor)["warnings"][0]["message"])
    expect(answer).to_contain_text("These data cannot say where the output switches.")
    assert page.locator("b").count() == 0

    page.get_by_role("link", name="All sensors").click()
    page.get_by_label("Search sensors").fill(sensor)
    row = page.get_by_role("row").filter(has_text=sensor)
    expect(row).to_contain_text(MARKUP)
    expect(row).to_contain_text("Unreliable")
    expect(row).to_contain_text("Cannot say")
    assert page.locator("b").count() == 0

    families = text_string_to_metric_families(service.http.get("/metrics").text)
    labels = [s.labels for f in families if f.name == "thetastream_theta" for s in f.samples]
    assert {"sensor": sensor, "parameter": MARKUP} in labels
    assert page.errors == []
    assert [url for url in page.requested if not url.startswith(f"{service.url}/")] == []


@pytest.mark.parametrize(
    "definition",
    [
        {"inputs": [{"name": SHELL}, {"name": "__proto__"}], "output": {"name": "a' b"}},
        {"inputs": [{"name": "u"}], "threshold": [0, 1], "output": {"name": "v", "cut": [2, 3]}},
        {"dimension": 3},
    ],
)
def test_shown_command_feeds_the_sensor(page, service, definition):
    sensor = service.create(definition, f"plant:{new_id()}")
    page.goto(f"{service.url}/#/sensors/{sensor}")
    run_shown_command(page)
    assert service.estimate(sensor)["count"] == 1


def test_form_builds_the_definition_that_was_typed(page, service):
    sensor = new_id()
    page.goto(f"{service.url}/#/new")
    page.get_by_label("Sensor id").fill(sensor)
    page.get_by_role("button", name="Add an input").click()
    for row, name in enumerate(["trim", "trim"]):
        page.get_by_label("Input name").nth(row).fill(name)
    page.get_by_label("Lags").first.fill("0-2, 5")
    page.get_by_label("Hold", exact=True).last.check()
    page.get_by_label("Output name").fill("o2")
    page.get_by_label("Cut", exact=True).fill("0.45")
    page.get_by_text("More options").click()
    page.get_by_label("Step rule").select_option("constant")
    page.get_by_label("Gain β").fill("20")
    page.get_by_role("button", name="Create sensor").click()
    expect(page.locator("form").get_by_role("alert")).to_contain_text('"trim" is used twice')

    page.get_by_label("Input name").last.fill("rpm")
    page.get_by_role("button", name="Create sensor").click()
    expect(page.get_by_role("heading", name=sensor)).to_be_visible()
    definition = service.http.get(f"/v1/sensors/{sensor}").json()
    assert definition["inputs"] == [
        {"name": "trim", "lags": [0, 1, 2, 5], "hold": False},
        {"name": "rpm", "lags": [0], "hold": True},
    ]
    assert definition["output"] == {"name": "o2", "cut": 0.45, "invert": False}
    assert definition["step"] == {"rule": "constant", "beta": 20, "k0": 0}


def test_switch_point_follows_the_other_inputs(page, service):
    sensor = service.create({"intercept": True, "inputs": [{"name": "u"}, {"name": "load"}]})
    random = np.random.default_rng(1)
    u, load, noise = random.uniform(0, 6, 5000), random.normal(size=5000), random.normal(size=5000)
    s = (u - 2 - load + noise <= 0).astype(int)
    service.post(sensor, {"u": u.tolist(), "load": load.tolist(), "s": s.tolist()})
    page.goto(f"{service.url}/#/sensors/{sensor}")
    page.get_by_text("Ask about other inputs").click()
    for load in (0, 2):
        page.get_by_role("spinbutton", name="load").fill(str(load))
        expect(page.get_by_text(f"That holds with load at {load}.")).to_be_visible()
        stated = re.search(r"u = (\S+)", page.locator(".headline").inner_text())[1]
        assert float(stated) == pytest.approx(2 + load, abs=0.2)
    expect(page.get_by_text("mostly 0 when u is higher, and 1 when it is lower")).to_be_visible()


def test_error_is_drawn_against_the_bound_where_a_step_rule_falls_short_of_it(page, service):
    sensor = service.create(PAPER | {"step": {"rule": "constant", "beta": 100}})
    service.post(sensor, paper_observations(3000))
    page.goto(f"{service.url}/#/sensors/{sensor}")
    expect_line(page.get_by_role("img", name="Expected error"))


def test_sixty_four_parameters_in_any_units_fit_a_phone(page, service):
    sensor = service.create({"dimension": 64})
    random = np.random.default_rng(2)
    x = random.normal(size=(2000, 64))
    s = (0.2 * x.sum(axis=1) + random.normal(size=2000) <= 0).astype(int)
    service.post(sensor, {"phi": (x * np.logspace(-12, 12, 64)).tolist(), "s": s.tolist()})
    theta = service.estimate(sensor)["theta"]

    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{service.url}/#/sensors/{sensor}")
    page.get_by_role("button", name="Show all 64 parameters").click()
    for j in (0, 20, 31, 40, 63):
        card = page.get_by_role("article").nth(j)
        expect_line(card.get_by_role("img"))
        assert number_in(card.locator(".reading")) == pytest.approx(theta[j], rel=0.03, abs=0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.errors == []


def test_reset_and_delete_ask_first(page, service):
    sensor = service.create({"intercept": True, "inputs": [{"name": "u"}]})
    service.post(sensor, switching(100))
    page.goto(f"{service.url}/#/sensors/{sensor}")
    page.get_by_role("button", name="Delete").click()
    page.get_by_role("button", name="Cancel").click()
    assert service.estimate(sensor)["count"] == 100

    page.get_by_role("button", name="Reset").click()
    page.get_by_role("button", name="Reset sensor").click()
    expect(page.get_by_text("Waiting", exact=True)).to_be_visible()
    assert service.estimate(sensor)["count"] == 0

    page.get_by_role("button", name="Delete").click()
    page.get_by_role("button", name="Delete sensor").click()
    expect(page.get_by_role("heading", name="Sensors", exact=True)).to_be_visible()
    page.go_back()
    expect(page.get_by_text("No such sensor")).to_be_visible()


def test_keys_are_asked_for_and_never_shown(page, tmp_path):
    with Service(tmp_path, api_keys="read:look-only-1,admin:all-powers-2") as service:
        page.goto(service.url)
        for key in ("not-a-key", "look-only-1"):
            page.get_by_label("API key").fill(key)
            page.get_by_role("button", name="Use this key").click()
            expect(page.get_by_text(re.compile("not accepted|No sensors yet"))).to_be_visible()

        page.get_by_role("link", name="New sensor").click()
        page.get_by_label("Sensor id").fill("locked")
        page.get_by_label("Ready-made φ").check()
        page.get_by_role("button", name="Create sensor").click()
        page.get_by_role("button", name="Enter an admin key").click()
        page.get_by_role("dialog").get_by_label("API key").fill("all-powers-2")
        page.get_by_role("button", name="Use this key").click()
        expect(page.get_by_role("heading", name="locked")).to_be_visible()
        run_shown_command(page, THETASTREAM_API_KEY="all-powers-2")
        assert "all-powers-2" not in page.content() + "".join(page.requested)
        assert page.evaluate("localStorage.length") == 0

        page.get_by_role("link", name="Key").click()
        page.get_by_role("button", name="Forget the current key").click()
        page.reload()
        expect(page.get_by_role("heading", name="Enter an API key")).to_be_visible()
