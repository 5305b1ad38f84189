"""Writing to a sensor that is stored in another format than today's."""

import asyncio
import copy
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

from tests.fixtures.record import SPOOLED, send
from tests.fixtures.recorded import WITH_STREAMS
from tests.fixtures.streams import DEFINITIONS, FEW, SENSORS, stream
from tests.support.examples import ONE, PAPER, snapshot
from tests.support.service import run
from thetastream import Definition, Estimator
from thetastream.errors import InvalidInputError
from thetastream.estimation import migration
from thetastream.estimation.state import FORMAT
from thetastream.sensors import migration as ledgers
from thetastream.sensors.stored import ALL_FIELDS
from thetastream.store.fields import seal
from thetastream.store.router import Router
from thetastream.store.states import States, Verdict, Write, Writer, key_of, version_of

OLDER = [recorded for recorded in WITH_STREAMS if recorded.format < FORMAT]


@pytest.fixture(params=OLDER, ids=lambda recorded: recorded.name)
def recorded(request, shared_store):
    request.param.fill(shared_store.client)
    return request.param


def stored_format(store, sensor):
    return int(store.client.hget(key_of(sensor), "format"))


def commit(store, write):
    async def send_it():
        router = Router(store.url, timeout=60, replicas=0)
        try:
            return await States(router).commit([write])
        finally:
            await router.topology.close()

    return asyncio.run(send_it())[0]


@pytest.mark.parametrize("writer", ["put", "release", "restore"])
def test_a_writer_stores_todays_format_and_keeps_all_else(writer, recorded, shared_store, replica):
    for sensor, (kind, _) in SENSORS.items():
        path, expected = f"/v1/sensors/{sensor}", snapshot(replica, sensor)
        shared_store.client.hset(key_of(sensor), "abandoned", "a field of the older format")
        if writer == "put":
            response = replica.http.put(path, json=DEFINITIONS[kind])
        elif writer == "release":
            response = replica.http.delete(f"{path}/producers/a")
            del expected["ledger"]["producers"]["a"]
        else:
            saved = recorded.snapshots[sensor]
            response = replica.http.put(f"{path}/snapshot?overwrite=true", json=saved)
        assert response.status_code in (200, 204), response.text
        assert stored_format(shared_store, sensor) == FORMAT
        assert set(shared_store.client.hkeys(key_of(sensor))) == {*ALL_FIELDS, b"names"}
        assert snapshot(replica, sensor) == expected


def test_it_records_nothing_until_it_is_asked_to(recorded, replica):
    for sensor in SENSORS:
        path = f"/v1/sensors/{sensor}"
        before = replica.estimate(sensor)
        assert snapshot(replica, sensor)["record"] == {}
        replica.http.patch(path, json={"record": 100}).raise_for_status()
        assert replica.estimate(sensor) == before
        assert snapshot(replica, sensor)["record"]["capacity"] == 100
        if before["count"]:
            refused = replica.http.patch(path, json={"period": 1})
            assert refused.json()["code"] == "would_forget"


def test_after_a_reset_it_is_a_new_sensor_that_knows_its_producers(recorded, shared_store, replica):
    for sensor, (kind, age) in SENSORS.items():
        assert replica.http.post(f"/v1/sensors/{sensor}/reset").json()["count"] == 0
        assert stored_format(shared_store, sensor) == FORMAT
        rows, fresh = stream(kind).rows(0, 50), replica.create(DEFINITIONS[kind])
        replica.post(sensor, rows, producer="a", seq=age - SPOOLED).raise_for_status()
        replica.post(fresh, rows).raise_for_status()
        assert snapshot(replica, sensor)["state"] == snapshot(replica, fresh)["state"]


def test_a_refusal_is_given_and_stores_nothing(recorded, shared_store, replica):
    before = shared_store.client.hgetall(key_of("newton-young"))
    assert replica.post("newton-young", {"u": 1, "v": 1, "s": 7}).status_code == 422
    assert replica.http.put("/v1/sensors/newton-young", json=PAPER).status_code == 409
    assert shared_store.client.hgetall(key_of("newton-young")) == before
    assert send(replica, "newton-young", 150, 150 + FEW)["count"] == 150 + FEW
    assert stored_format(shared_store, "newton-young") == FORMAT


def test_writers_that_migrate_at_once_lose_nothing(recorded, replica):
    def write(task):
        sensor, turn = task
        kind, age = SENSORS[sensor]
        if turn % 2:
            replica.http.put(f"/v1/sensors/{sensor}", json=DEFINITIONS[kind]).raise_for_status()
        else:
            replica.post(sensor, stream(kind).rows(age, age + 1)).raise_for_status()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, [(sensor, turn) for sensor in SENSORS for turn in range(4)]))
    for sensor in SENSORS:
        assert replica.estimate(sensor)["count"] == recorded.estimate(sensor)["count"] + 2


def test_an_interrupted_restore_of_an_older_backup_can_be_run_again(recorded, replica):
    replica.http.delete("/v1/sensors/newton-settled").raise_for_status()
    done = run("restore", recorded.backup, "--url", replica.url)
    assert done.returncode == 0, done.stderr
    assert replica.estimate("newton-settled")["count"] == SENSORS["newton-settled"][1]


@pytest.mark.parametrize("field", ["live", "kept", "history", "ledger"])
def test_an_older_sensor_that_is_damaged_is_left_untouched(field, recorded, shared_store, replica):
    key = key_of("newton-young")
    shared_store.client.hset(key, field, seal(shared_store.client.hget(key, field)[:-12]))
    before = shared_store.client.hgetall(key)
    assert replica.post("newton-young", {"u": 1, "v": 1, "s": 1}).json()["code"] == "corrupt_state"
    assert shared_store.client.hgetall(key) == before


@pytest.mark.parametrize(
    "damage",
    [
        {"parameters": [[1, 2]]},
        {"parameters": [[1e300, 0, 0]]},
        {"kept": [[1, 2]]},
        {"tally": {}},
        {"extra": 1},
        {"format": 0},
        {"format": [1]},
    ],
    ids=str,
)
def test_an_older_snapshot_that_is_damaged_is_refused(damage, recorded):
    saved = recorded.snapshots["newton-young"]
    with pytest.raises(InvalidInputError, match="the state cannot be used"):
        Estimator.restore(saved | {"state": saved["state"] | damage})


def test_a_wild_number_in_an_older_snapshot_is_refused_or_harmless(recorded):
    draw, opened = random.Random(0), 0
    for sensor, (kind, age) in SENSORS.items():
        saved = recorded.snapshots[sensor]
        for name in [name for name, part in saved["state"].items() if part and name != "format"]:
            part = copy.deepcopy(saved["state"][name])
            row = part if name == "tally" else draw.choice(part)
            if row:
                place = draw.choice(list(row) if name == "tally" else range(len(row)))
                row[place] = draw.choice([0, -1, 0.5, 1e-300, 1e300, -1e300])
            with suppress(InvalidInputError):
                estimator = Estimator.restore(saved | {"state": saved["state"] | {name: part}})
                estimator.update(stream(kind).between(age, age + FEW))
                assert np.isfinite(estimator.estimate().theta).all(), (sensor, name)
                opened += 1
    assert opened > len(SENSORS)


@pytest.mark.parametrize(
    ("stored", "whole", "lands"),
    [
        (FORMAT - 1, False, False),
        (FORMAT - 1, True, True),
        (FORMAT, False, True),
        (FORMAT + 1, False, False),
        (FORMAT + 1, True, False),
    ],
)
def test_the_store_never_mixes_formats_nor_goes_back(stored, whole, lands, shared_store, replica):
    sensor = replica.create(PAPER)
    shared_store.client.hset(key_of(sensor), "format", stored)
    before = shared_store.client.hgetall(key_of(sensor))
    fields = [b"format", b"%d" % FORMAT] * whole + [b"live", b"new"]
    write = Write(sensor, version_of(before), Writer().next_version(), fields)
    assert commit(shared_store, write) == (Verdict.STORED if lands else before)
    after = shared_store.client.hgetall(key_of(sensor))
    assert after[b"live"] == b"new" if lands else after == before
    if lands:  # As after a lost reply.
        assert commit(shared_store, write) is Verdict.STORED
        assert shared_store.client.hgetall(key_of(sensor)) == after


def test_every_sender_is_told_to_resend_to_a_newer_replica(shared_store, replica):
    sensor = replica.create(PAPER)
    shared_store.client.hset(key_of(sensor), "format", FORMAT + 1)
    lines = replica.http.post("/write", content=f"{sensor} phi0=1,phi1=2,s=1")
    for response, status in ((replica.post(sensor, ONE), 409), (lines, 503)):
        assert (response.status_code, response.json()["code"]) == (status, "newer_format")
        assert response.headers["retry-after"]


def test_steps_are_chained_from_the_stored_format_on(monkeypatch):
    def appending(number):
        return migration.OlderFormat(
            (),
            lambda _, arrays: {"steps": arrays["live"]},
            lambda _, document: document,
            lambda _, named: {"steps": np.append(named["steps"], number)},
        )

    for module in (migration, ledgers):
        monkeypatch.setattr(module, "FORMAT", 4)
    monkeypatch.setattr(migration, "OLDER_FORMATS", {n: appending(n) for n in (1, 2, 3)})
    steps = {1: lambda ledger: {"one": ledger}, 3: lambda ledger: {"three": ledger}}
    monkeypatch.setattr(ledgers, "LEDGER_STEPS", steps)

    for number, live in ((1, [0.0]), (3, [0.0, 1, 2])):
        named = migration.migrate(Definition(dimension=1), number, {"live": np.array(live)})
        assert named["steps"].tolist() == [0, 1, 2, 3]
    assert ledgers.migrate_ledger(1, {}) == {"three": {"one": {}}}
    assert ledgers.migrate_ledger(2, {}) == {"three": {}}
