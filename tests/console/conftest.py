import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.service import Service
from thetastream.identification.process import TIME_LIMIT

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


# Playwright keeps an event loop running in this thread, so it must not outlive its module.
@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these tests need chromium on PATH"
    # A search runs at low priority, so on a busy machine it may need all the time that it is given.
    expect.set_options(timeout=1000 * TIME_LIMIT)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser):
    """A tab that records `errors` and `requested`. A script's uncaught error fails the test."""
    tab = browser.new_page(viewport={"width": 1280, "height": 1400})
    tab.errors, tab.requested, crashes = [], [], []
    tab.on(
        "console", lambda line: line.type in ("error", "warning") and tab.errors.append(line.text)
    )
    tab.on("request", lambda request: tab.requested.append(request.url))
    tab.on("pageerror", lambda error: crashes.append(error.stack))
    yield tab
    tab.close()
    assert crashes == []


@pytest.fixture
def empty_service(tmp_path):
    with Service(tmp_path) as running:
        yield running
