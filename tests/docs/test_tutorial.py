"""The tutorial's commands run as written and in order, and print what it quotes."""

import io
from contextlib import chdir, redirect_stdout

import numpy as np
import pytest
from matplotlib import pyplot

from tests.deploy.compose import resolve
from tests.deploy.prometheus import scraping
from tests.support.manual import assert_says, fenced, run_shell
from tests.support.service import Service

pytestmark = pytest.mark.system


def test_the_tutorial(tmp_path, monkeypatch):
    # The first two blocks start the service and fill .venv, as tests/packaging and this run do.
    (_, serve), (_, activate), *steps = fenced("docs/tutorial.md")
    assert serve + activate == "scripts/serve\nscripts/environment test\n. .venv/bin/activate\n"
    printed, charted, names = "", [], {}
    with (
        Service(tmp_path / "service") as service,
        scraping([service], resolve(), tmp_path) as prometheus,
        chdir(tmp_path),
    ):
        monkeypatch.setenv("THETASTREAM_URL", service.url)
        for language, text in steps:
            if language == "sh":
                printed = run_shell(text, tmp_path, service=service)
            elif language == "python":
                with redirect_stdout(io.StringIO()) as output:
                    exec(text, names)
                printed = output.getvalue()
            elif language == "promql":
                prometheus.wait_for_scrapes()
                charted += prometheus.query(text).values()
            else:
                assert language == "text"
                assert_says(printed, text)
    pyplot.close("all")
    assert charted == pytest.approx([2.08, 0.6], abs=0.05)
    assert {file.name for file in tmp_path.glob("*.png")} == {"model.png", "loop.png"}
    # After ten seconds the advice is centred on the true switch point, and moves with it.
    advised, needed = names["trims"][100:], names["needed"][100:]
    assert np.mean(advised) == pytest.approx(np.mean(needed), abs=0.2)
    assert np.corrcoef(advised, needed)[0, 1] > 0.6
