"""Changing a definition, against a fresh sensor that is fed the same observations."""

import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

from tests.support.service import Service, new_id, wait_until
from tests.support.stores import Store
from tests.support.thermostat import NAIVE, START, reports
from thetastream import Estimator
from thetastream_client import Client, ConflictError

FIRST = {
    "intercept": True,
    "inputs": [{"name": "trim"}, {"name": "rpm"}],
    "output": {"name": "o2", "cut": 0.45},
}
LAGGED = {"inputs": [{"name": "trim", "lags": [0, 1, 2]}, {"name": "rpm"}]}


def columns(count, start=0):
    trim, rpm, noise = np.random.default_rng(0).normal(size=(start + count, 3)).T
    o2 = 0.45 + 0.2 * (trim + 0.5 * np.roll(trim, 1) * (np.arange(len(trim)) > 0) + noise)
    whole = {"trim": trim, "rpm": rpm, "o2": o2, "time": START + np.arange(start + count)}
    return {name: column[start:].tolist() for name, column in whole.items()}


def patch(service, sensor, changes, **params):
    return service.http.patch(f"/v1/sensors/{sensor}", json=changes, params=params)


def outcome(service, sensor):
    estimate = service.estimate(sensor)
    return estimate["count"], estimate["theta"]


def fresh(definition, sent):
    estimator = Estimator(definition)
    estimator.update(sent)
    return estimator.count, estimator.theta.tolist()


@pytest.mark.parametrize(
    "changes",
    [
        LAGGED,
        {"output": {"cut": 0.5}},
        {"output": {"invert": True}},
        {"period": 3},
        {"threshold": 2, "noise": {"kind": "logistic"}},
        {"threshold": [0, 1], "output": {"cut": [0.45, 0.65]}},
        {"inputs": [{"name": "rpm"}, {"name": "trim", "range": [-2, 2]}]},
        {"inputs": [{"name": "trim", "range": [-2, 2]}, {"name": "rpm"}]},
        {"inputs": [{"name": "trim"}], "when": [{"name": "rpm", "min": -1}]},
        {"inputs": [{"name": "trim"}, {"name": "o2", "lags": [1]}]},
    ],
    ids=str,
)
def test_a_refit_gives_the_theta_of_a_fresh_sensor_and_goes_on(service, changes):
    sensor = service.create(FIRST)
    service.post(sensor, columns(700), producer="p", seq=0)
    definition = patch(service, sensor, changes).raise_for_status().json()
    assert service.http.get(f"/v1/sensors/{sensor}").json() == definition
    assert outcome(service, sensor) == fresh(definition, columns(700))
    assert service.post(sensor, columns(300, 600), producer="p", seq=600).json()["applied"] == 200
    assert outcome(service, sensor) == fresh(definition, columns(900))


def test_patching_back_gives_the_first_theta_again(api):
    sensor = api.create(FIRST)
    api.post(sensor, columns(500))
    before = outcome(api, sensor)
    patch(api, sensor, {"period": 5, "output": {"cut": 0.6}}).raise_for_status()
    patch(api, sensor, {"period": None, "output": {"cut": 0.45}}).raise_for_status()
    assert outcome(api, sensor) == before


def test_memory_words_and_ranges_change_in_place_without_a_record(service):
    sensor = service.create(
        FIRST | {"record": 0, "inputs": [{"name": "trim"}, {"name": "rpm", "hold": True}]}
    )
    service.post(sensor, columns(3000))
    before = outcome(service, sensor)
    inputs = [{"name": "trim", "range": [-9, 9]}, {"name": "rpm", "hold": True}]
    changes = {"memory": 500, "inputs": inputs, "output": {"words": {"lean": 0.1}}}
    patch(service, sensor, changes).raise_for_status()
    assert outcome(service, sensor) == before
    sent = [{"trim": 0.1, "o2": "Lean"}, {"trim": 99, "o2": "lean"}]
    assert service.post(sensor, sent).json()["count"] == 3001
    moved = columns(4000)
    service.post(sensor, moved | {"trim": [trim + 1 for trim in moved["trim"]]})
    intercept, slope, _ = outcome(service, sensor)[1]
    assert -intercept / slope == pytest.approx(1, abs=0.2)


def test_nothing_is_forgotten_unless_that_is_allowed(service):
    sensor = service.create(FIRST | {"record": 300})
    service.post(sensor, columns(500))
    before = service.http.get(f"/v1/sensors/{sensor}/snapshot").json()
    refused = patch(service, sensor, LAGGED)
    assert (refused.status_code, refused.json()["code"]) == (409, "would_forget")
    assert service.http.get(f"/v1/sensors/{sensor}/snapshot").json() == before
    patch(service, sensor, LAGGED, forget=True).raise_for_status()
    assert outcome(service, sensor) == fresh(FIRST | LAGGED, columns(300, 200))


def test_a_signal_that_was_never_recorded_means_starting_again(service):
    sensor = service.create(FIRST)
    service.post(sensor, columns(100))
    changes = {"when": [{"name": "coolant", "min": 70}]}
    assert '"coolant" has not been recorded' in patch(service, sensor, changes).json()["detail"]
    patch(service, sensor, changes, forget=True).raise_for_status()
    assert service.post(sensor, columns(5) | {"coolant": 80}).json()["count"] == 5


def test_a_record_that_is_turned_on_later_is_not_whole(service):
    sensor = service.create(FIRST | {"record": 0})
    service.post(sensor, columns(100))
    patch(service, sensor, {"record": 1000}).raise_for_status()
    service.post(sensor, columns(50, 100))
    assert patch(service, sensor, LAGGED).json()["recorded"] == 50


@pytest.mark.parametrize(
    "changes", [[], {"memory": 1}, {"nonsense": 1}, {"output": {"cut": None}}, {"record": 10**8}]
)
def test_a_bad_patch_changes_nothing(service, changes):
    sensor = service.create(FIRST)
    service.post(sensor, columns(50))
    before = service.http.get(f"/v1/sensors/{sensor}/snapshot").json()
    assert patch(service, sensor, changes).status_code == 422
    assert service.http.get(f"/v1/sensors/{sensor}/snapshot").json() == before
    assert patch(service, new_id(), {"memory": 100}).status_code == 404


def test_a_gateway_may_go_on_putting_its_first_definition_and_packing_by_it(service):
    sensor, copy, sent = service.create(FIRST), new_id(), columns(400)
    rows = np.column_stack([sent["trim"], sent["rpm"], sent["o2"]])
    with Client(service.url) as client:
        client.observe_raw(sensor, rows[:200].tobytes())
        for memory in range(1000, 1012):
            client.patch(sensor, {"memory": memory})
        current = client.patch(sensor, {"memory": None, "inputs": FIRST["inputs"][::-1]})
        client.import_snapshot(copy, client.export_snapshot(sensor))
        for each in (sensor, copy):
            assert client.create(each, FIRST) == current
            client.observe_raw(each, rows[200:].tobytes())
            assert outcome(service, each) == fresh(current, sent)
        with pytest.raises(ConflictError):
            client.create(sensor, FIRST | LAGGED)

        with client.stream(sensor) as stream:
            stream.send(dict(zip(("trim", "rpm", "o2"), row, strict=True)) for row in rows.tolist())
        client.create(sensor, current)
        client.observe_raw(sensor, rows[:, [1, 0, 2]].tobytes())
        assert client.observations(sensor)["trim"] == sent["trim"] * 3
        assert client.observations_csv(sensor, limit=1).startswith('"time","rpm","trim","o2"')


def test_the_fix_of_a_warning_is_a_patch(service):
    sensor = service.create(NAIVE)
    service.post(sensor, reports(2000, heartbeat=15))
    [fix] = [
        w["fix"] for w in service.estimate(sensor)["warnings"] if w["code"] == "irregular_sampling"
    ]
    patch(service, sensor, fix).raise_for_status()
    low, high = service.estimate(sensor)["ci95"][1]
    assert low < 1 / 0.3 < high


def test_a_patch_under_load_and_through_kill_9_loses_and_doubles_nothing(tmp_path):
    total, size, patches = 4500, 5, [{"output": {"cut": 0.4}}, LAGGED, {"output": {"cut": 0.5}}]
    sent, acknowledged, stop = columns(total), [0], threading.Event()

    def insist(request):
        while not stop.is_set():
            try:
                if (answer := request()).status_code not in (429, 503):
                    return answer.raise_for_status()
            except httpx.TransportError:
                stop.wait(0.02)
        return None

    def feed():
        for start in range(0, total, size):
            part = {name: column[start : start + size] for name, column in sent.items()}
            service = services[start // size % 2]
            insist(lambda: service.post("s", part, producer="p", seq=start))  # noqa: B023
            acknowledged[0] = start + size

    with (
        Store(tmp_path / "store") as store,
        Service(tmp_path / "a", redis_url=store.url) as first,
        Service(tmp_path / "b", redis_url=store.url) as second,
        ThreadPoolExecutor() as pool,
    ):
        services = first, second
        first.create(FIRST, "s")
        try:
            feeding = pool.submit(feed)
            for turn, changes in enumerate(patches, 1):
                wait_until(lambda: acknowledged[0] >= 1000 * turn, timeout=200)  # noqa: B023
                patching = pool.submit(insist, lambda c=changes: patch(first, "s", c))
                if victim := (None, first, store)[turn - 1]:
                    stop.wait(0.005)
                    victim.kill()
                    victim.start()
                patching.result(timeout=200)
            feeding.result(timeout=200)
        finally:
            stop.set()
        final = FIRST | LAGGED | {"output": {"name": "o2", "cut": 0.5}}
        assert outcome(second, "s") == fresh(final, sent)
        assert second.http.get("/v1/sensors/s/observations").json() == sent
