"""Every name, parameter, flag, setting, route, field and metric of the first release is kept."""

import json
import re
import subprocess
import sys

import pytest

from tests.support.examples import PAPER, paper_observations, samples
from tests.support.paths import ROOT
from tests.support.release import manual, search_path
from tests.support.service import clean_environment

pytestmark = pytest.mark.usefixtures("release")


def surface_of(*, release):
    command = [sys.executable, ROOT / "tests" / "packaging" / "surface.py"]
    environment = clean_environment(PYTHONPATH=search_path(release=release))
    return json.loads(subprocess.check_output(command, env=environment))


def breaches(released, today):
    for thing, parts in released.items():
        if thing not in today:
            yield f"{thing} is gone"
            continue
        yield from (f"{thing} has lost: {part}" for part in parts.keys() - today[thing].keys())
        needed = (part for part, must in today[thing].items() if must and not parts.get(part))
        yield from (f"{thing} now needs: {part}" for part in needed)


def test_nothing_is_gone_and_nothing_more_is_needed():
    released, today = surface_of(release=True), surface_of(release=False)
    assert list(breaches(released, today)) == []
    # The comparison sees each kind of thing: read backwards, it finds what has been added.
    added = set(breaches(today, released))
    assert added >= {
        "thetastream.identify is gone",
        "thetastream.Estimator.update has lost: time",
        "thetastream fit has lost: --period",
        "PATCH /v1/sensors/{id} is gone",
        "GET /v1/sensors/{id}/estimate answers 200 application/json has lost: responses",
    }


def test_the_released_manual_of_the_library_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = manual("library.md"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["point"].value == pytest.approx(0.4, abs=0.05)
    assert names["resumed"].estimate() == names["estimator"].estimate()


def test_the_released_metrics_keep_their_types_and_labels(service):
    sensor = service.create(PAPER | {"step": {"rule": "constant", "beta": 20, "k0": 20}})
    service.post(sensor, paper_observations(500)).raise_for_status()
    page = manual("monitoring.md")
    released = re.findall(r"^\| `(thetastream_\w+)` \| (\w+) \|(.*?)\|", page, re.MULTILINE)
    assert len(released) == 29
    scrape = service.http.get("/metrics").text
    labels = {sample.name: set(sample.labels) for sample in samples(service)}
    for name, kind, listed in released:
        assert f"# TYPE {name} {kind}\n" in scrape
        if name in labels:  # A counter with labels has no series until it has counted.
            assert labels[name] == set(re.findall(r"\w+", listed)), name
