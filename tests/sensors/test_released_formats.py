"""What any release has stored opens whole, and goes on as it would have there."""

import shutil

import numpy as np
import pytest

from tests.fixtures.batch_fit import batch_fit
from tests.fixtures.record import REPEATED, SPOOLED, send
from tests.fixtures.recorded import FOLDERS, WITH_STREAMS
from tests.fixtures.streams import FEW, MANY, SENSORS, stream
from tests.support.examples import samples, snapshot
from tests.support.service import new_id, run
from tests.support.thermostat import NAIVE
from thetastream import Estimator
from thetastream.estimation.state import FORMAT
from thetastream.store.states import key_of
from thetastream_client import Client

every_folder = pytest.mark.parametrize("recorded", FOLDERS, ids=lambda r: r.name)
with_streams = pytest.mark.parametrize("recorded", WITH_STREAMS, ids=lambda r: r.name)

#: In standard errors: how far `newton` may end from the recording release, or from the batch fit.
NEAR = 0.5
KEPT = ("count", "names", "theta", "stderr", "noise_scale")


def assert_kept(estimate, history, recorded, sensor):
    answers = recorded.sensors[sensor]["answers"]
    for field in KEPT:
        assert estimate[field] == answers["/estimate"][field], (sensor, field)
    for field in ("count", "theta", "stderr"):
        expected = [point[field] for point in answers["/history"]["points"]]
        assert [point[field] for point in history["points"]] == expected, (sensor, field)


def assert_goes_on_alike(found, expected, recorded, sensor):
    """Scalar rules give the recording release's θ bit for bit. `newton` may have been improved."""
    assert found["count"] == expected["count"], sensor
    if recorded.snapshots[sensor]["definition"]["step"]["rule"] != "newton":
        assert found["theta"] == expected["theta"], sensor
        return
    stderr = expected.get("stderr") or recorded.estimate(sensor)["stderr"]
    if (recorded.name, sensor) == ("format-1", "tracking"):
        # Its definition does not suit its stream, and Student's likelihood has three maxima. The
        # release jumped to another. It must stay by the one at which it was stored, which scipy
        # finds here, though a summary that was taken so far from the data is a rough one.
        assert np.abs(np.subtract(found["theta"], [15.92, 19.89]) / stderr).max() < 2
        return
    assert np.abs(np.subtract(found["theta"], expected["theta"]) / stderr).max() < NEAR, sensor
    # Format 1's errors were too small under correlated noise, and too large with `memory`.
    if "stderr" in found and not (
        recorded.format == 1 and sensor.startswith(("correlated", "memory"))
    ):
        assert found["stderr"] == pytest.approx(stderr, rel=0.25), sensor


def formats_in(store, recorded):
    return {int(store.client.hget(key_of(sensor), "format")) for sensor in recorded.sensors}


def test_the_current_format_has_a_fixture():
    assert FORMAT in [recorded.format for recorded in WITH_STREAMS]


def test_every_older_format_has_a_fixture():
    assert {recorded.format for recorded in WITH_STREAMS} >= set(range(1, FORMAT))


@every_folder
@pytest.mark.parametrize("source", ["store", "backup", "snapshots"])
def test_sensors_read_the_same_and_go_on(source, recorded, shared_store, replica):
    shared_store.client.flushall()
    if source == "store":
        recorded.fill(shared_store.client)
    elif source == "backup":
        run("restore", recorded.backup, "--url", replica.url).check_returncode()
    else:
        for sensor, saved in recorded.snapshots.items():
            replica.http.put(f"/v1/sensors/{sensor}/snapshot", json=saved).raise_for_status()

    for sensor, expected in recorded.sensors.items():
        path, estimate = f"/v1/sensors/{sensor}", replica.estimate(sensor)
        assert_kept(estimate, replica.http.get(f"{path}/history").json(), recorded, sensor)
        for field in ("updated_at", "observed_at"):
            assert estimate[field] == recorded.estimate(sensor)[field]
        producers = recorded.snapshots[sensor]["ledger"]["producers"]
        numbers = {name: producer["next_seq"] for name, producer in producers.items()}
        assert replica.http.get(f"{path}/producers").json()["producers"] == numbers
        if "resent" in expected:
            answer = replica.post(sensor, expected["resent"]).json()
            assert answer["duplicates"] == REPEATED
            assert_goes_on_alike(answer, expected["then"], recorded, sensor)
            assert int(shared_store.client.hget(key_of(sensor), "format")) == FORMAT
            assert replica.estimate(sensor)["theta"] == answer["theta"]
            assert snapshot(replica, sensor)["format"] == FORMAT


@every_folder
def test_points_that_the_release_had_seen_are_still_known(recorded, shared_store, replica):
    recorded.fill(shared_store.client)
    lines = recorded.document["lines"]
    sensor = lines.split()[0]
    count = recorded.estimate(sensor)["count"]
    if left_out := recorded.sensors[sensor]["answers"].get("/left-out"):
        found = replica.http.get(f"/v1/sensors/{sensor}/left-out").json()
        assert (found["refused"], found["waiting"]) == (left_out["refused"], left_out["waiting"])
    assert replica.http.post("/write", content=lines).status_code == 204
    assert replica.estimate(sensor)["count"] == count
    if rest := recorded.document.get("rest_of_sample"):
        replica.http.post("/write", content=rest).raise_for_status()
        assert replica.estimate(sensor)["count"] == count + 1


@pytest.mark.parametrize("recorded", [r for r in FOLDERS if r.format > 1], ids=lambda r: r.name)
def test_a_patched_sensor_keeps_its_record_and_its_clock(recorded, shared_store, replica):
    recorded.fill(shared_store.client)
    path, sent = "/v1/sensors/patched", recorded.sensors["patched"]["observations"]
    assert replica.http.get(f"{path}/observations").json() == sent
    assert replica.http.put(path, json=NAIVE).json()["period"] == 60
    count = replica.post("patched", {"time": sent["time"][-1] + 600}).json()["count"]
    assert count == recorded.estimate("patched")["count"] + 10
    replica.http.patch(path, json={"output": {"invert": True}}).raise_for_status()
    assert replica.estimate("patched")["count"] == count


@pytest.mark.parametrize("recorded", [r for r in FOLDERS if r.format > 1], ids=lambda r: r.name)
def test_a_controlled_sensor_keeps_its_advice_and_its_model(recorded, shared_store, replica):
    recorded.fill(shared_store.client)
    advice = replica.http.post("/v1/sensors/controlled/next-input").json()
    assert advice["value"] == recorded.sensors["controlled"]["next"]["value"]
    answer = replica.post("controlled", stream("newton").rows(300, 301)).json()
    assert (advice["mode"], answer["mode"], answer["count"]) == ("holding", "holding", 301)


@every_folder
def test_every_reader_reads_it_and_stores_nothing(recorded, shared_store, replica, tmp_path):
    recorded.fill(shared_store.client)
    listed = replica.http.get("/v1/sensors").json()["sensors"]
    counts = {sensor: recorded.estimate(sensor)["count"] for sensor in recorded.sensors}
    assert {summary["sensor"]: summary["count"] for summary in listed} == counts
    thetas = [sample for sample in samples(replica) if sample.name == "thetastream_theta"]
    for sensor in recorded.sensors:
        scraped = [sample.value for sample in thetas if sample.labels["sensor"] == sensor]
        assert scraped == recorded.estimate(sensor)["theta"]
    estimates = {sensor: replica.estimate(sensor) for sensor in recorded.sensors}
    run("backup", tmp_path / "backup.gz", "--url", replica.url).check_returncode()
    assert formats_in(shared_store, recorded) == {recorded.format}

    # An estimate is migrated from `live` alone, and a backup from the whole state.
    shared_store.client.flushall()
    run("restore", tmp_path / "backup.gz", "--url", replica.url).check_returncode()
    assert {sensor: replica.estimate(sensor) for sensor in recorded.sensors} == estimates


@with_streams
def test_further_rows_end_near_the_release_and_the_batch_fit(recorded, shared_store, replica):
    recorded.fill(shared_store.client)
    for sensor, (kind, age) in SENSORS.items():
        for stage, start, end in (("after_few", 0, FEW), ("after_many", FEW, MANY)):
            send(replica, sensor, age + start, age + end)
            found, expected = replica.estimate(sensor), recorded.sensors[sensor][stage]
            assert_goes_on_alike(found, expected, recorded, sensor)
            if recorded.snapshots[sensor]["definition"]["step"]["rule"] == "newton":
                theta, stderr = batch_fit(kind, age + end)
                assert np.abs((found["theta"] - theta) / stderr).max() < NEAR, (sensor, stage)
                if kind not in ("correlated", "memory"):  # The fit's errors do not hold for these.
                    assert found["stderr"] == pytest.approx(stderr, rel=0.25), (sensor, stage)


@with_streams
def test_a_spool_is_delivered_under_its_old_numbers(recorded, shared_store, replica, tmp_path):
    recorded.fill(shared_store.client)
    with Client(replica.url) as client:
        with client.stream(spool=shutil.copy(recorded.spool, tmp_path)) as sender:
            assert sender.checkpoint == list(SENSORS)[-1]
        for sensor in SENSORS:
            expected = recorded.sensors[sensor]
            assert_goes_on_alike(client.estimate(sensor), expected["after_few"], recorded, sensor)
            before = expected["answers"]["/producers"]["producers"]
            [name] = before.keys() - {"a"}
            assert before[name] >= SPOOLED
            assert client.producers(sensor) == before | {name: before[name] + FEW}


@with_streams
@pytest.mark.parametrize("sensor", SENSORS)
def test_a_saved_estimator_reads_the_same_and_goes_on(recorded, sensor):
    (kind, age), expected = SENSORS[sensor], recorded.sensors[sensor]
    for saved in (expected["saved"], recorded.snapshots[sensor]):
        estimator = Estimator.restore(saved)
        results = (result.model_dump() for result in (estimator.estimate(), estimator.history()))
        assert_kept(*results, recorded, sensor)
        again = Estimator.restore(estimator.save())
        for one in (estimator, again):
            one.update(stream(kind).between(age, age + MANY))
        assert estimator.save() == again.save()
        assert again.save()["state"]["format"] == FORMAT
        found = again.estimate().model_dump()
        assert_goes_on_alike(found, expected["after_many"], recorded, sensor)


def test_the_first_saved_estimator_opens():
    library = FOLDERS[0].document["library"]
    assert Estimator.restore(library["saved"]).theta.tolist() == library["theta"]


def test_the_largest_snapshot_fits_the_default_limits(service):
    sensor, random = service.create({"dimension": 128}), np.random.default_rng(0)
    rows = np.column_stack([random.standard_normal((3000, 128)), random.integers(0, 2, 3000)])
    path, binary = f"/v1/sensors/{sensor}/observations", "application/octet-stream"
    service.http.post(path, content=rows.tobytes(), headers={"Content-Type": binary})
    saved, copy = snapshot(service, sensor), new_id()
    saved["state"]["kept"] = (2 * saved["state"]["kept"])[:1023]
    assert service.http.put(f"/v1/sensors/{copy}/snapshot", json=saved).is_success
    assert service.estimate(copy)["count"] == 3000
