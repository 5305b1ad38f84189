"""What any release has stored opens whole: in Redis, as a backup, and as a saved estimator."""

import gzip
import json

import numpy as np
import pytest

from tests.fixtures.record import FIXTURES
from tests.support.examples import snapshot
from tests.support.service import Service, new_id, run
from tests.support.stores import Store
from thetastream import Estimator
from thetastream.estimation import state


@pytest.fixture(params=sorted(FIXTURES.glob("format-*")), ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture
def record(folder):
    return json.loads(gzip.decompress((folder / "record.json.gz").read_bytes()))


@pytest.mark.parametrize("source", ["store", "backup"])
def test_sensors_read_the_same_and_go_on(source, folder, record, tmp_path):
    with Store(tmp_path / "store") as store, Service(tmp_path, redis_url=store.url) as service:
        if source == "backup":
            run("restore", folder / "backup.jsonl.gz", "--url", service.url).check_returncode()
        else:
            for name, *words in record["store"]:
                store.client.execute_command(name, *(word.encode("latin-1") for word in words))
        assert service.http.get("/v1/sensors").json()["total"] == len(record["sensors"])
        assert service.http.post("/write", content=record["lines"]).status_code == 204

        for sensor, expected in record["sensors"].items():
            estimate, history = (expected["answers"][part] for part in ("/estimate", "/history"))
            found = service.estimate(sensor)
            for field in ("count", "names", "theta", "stderr", "noise_scale"):
                assert found[field] == estimate[field]
            points = service.http.get(f"/v1/sensors/{sensor}/history").json()["points"]
            assert [p["theta"] for p in points] == [p["theta"] for p in history["points"]]
            answer = service.post(sensor, expected["resent"]).json()
            assert (answer["duplicates"], answer["count"]) == (10, expected["then"]["count"])
            assert answer["theta"] == pytest.approx(expected["then"]["theta"], rel=1e-6)


def test_a_saved_estimator_opens(record):
    library = record["library"]
    assert Estimator.restore(library["saved"]).theta.tolist() == library["theta"]


def test_the_largest_snapshot_fits_the_default_limits(service):
    sensor, random = service.create({"dimension": 128}), np.random.default_rng(0)
    rows = np.column_stack([random.standard_normal((3000, 128)), random.integers(0, 2, 3000)])
    path, binary = f"/v1/sensors/{sensor}/observations", "application/octet-stream"
    service.http.post(path, content=rows.tobytes(), headers={"Content-Type": binary})
    saved, copy = snapshot(service, sensor), new_id()
    saved["state"]["kept"] = (2 * saved["state"]["kept"])[: 1024 - state.KEPT_SPARE]
    assert service.http.put(f"/v1/sensors/{copy}/snapshot", json=saved).is_success
    assert service.estimate(copy)["count"] == 3000
