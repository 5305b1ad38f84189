"""The counts of the fleet, with several workers in this process and a real store."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from tests.fixtures.recorded import FOLDERS
from tests.support.examples import PAPER
from thetastream.estimation.definition import Definition
from thetastream.metrics.service import ServiceMetrics
from thetastream.sensors import census, rounds
from thetastream.sensors.backend import Backend
from thetastream.sensors.permit import EVERY_SENSOR
from thetastream.sensors.rounds import Progress, Rounds
from thetastream.sensors.survey import find_ids
from thetastream.settings import Settings
from thetastream.store.index import Index
from thetastream.store.router import Router
from thetastream.store.states import key_of
from thetastream.store.tally import Tally


@pytest.fixture
def store(shared_store, monkeypatch):
    """Empty, with rounds of short stretches that follow each other closely."""
    shared_store.client.flushall()
    for name, value in {"STRETCH": 3, "INTERVAL": 0.01}.items():
        monkeypatch.setattr(rounds, name, value)
    for name, value in {"_PAUSE": 0.005, "_LONG_PAUSE": 0.005, "_SHARE": 1.0}.items():
        monkeypatch.setattr(census, name, value)
    return shared_store


@asynccontextmanager
async def workers(store, count):
    async with AsyncExitStack() as stack:
        started = [Backend(Settings(redis_url=store.url), ServiceMetrics()) for _ in range(count)]
        for worker in started:
            await stack.enter_async_context(worker.running())
        yield started


async def after_a_round(worker):
    """The counts, once their lag says that they hold all that has happened until now."""
    clock = asyncio.get_running_loop().time
    began = clock()
    async with asyncio.timeout(60):
        while True:
            waited = clock() - began
            counts = await worker.census.counts(EVERY_SENSOR)
            if counts.lag is not None and counts.lag < waited:
                return counts
            await asyncio.sleep(0.005)


async def listed(worker, status=None, warning=None):
    return await find_ids(await worker.census.having(status, warning), EVERY_SENSOR, limit=1000)


@pytest.mark.parametrize("recorded", FOLDERS, ids=lambda r: r.name)
def test_sensors_that_no_worker_has_written_are_counted_and_left_as_they_are(store, recorded):
    recorded.fill(store.client)
    store.client.delete("thetastream:census")
    before = [store.client.hgetall(key_of(sensor)) for sensor in recorded.sensors]

    async def check():
        async with workers(store, 3) as (first, second, _):
            counts = await after_a_round(first)
            found = {s: (await first.fleet.reading(s)).estimate() for s in sorted(recorded.sensors)}
            codes = {sensor: {w.code for w in each.warnings} for sensor, each in found.items()}
            assert +Counter(counts.statuses) == Counter(each.status for each in found.values())
            assert +Counter(counts.warnings) == Counter(c for own in codes.values() for c in own)
            for status in census.STATUSES:
                own = [sensor for sensor in found if found[sensor].status == status]
                assert await listed(second, status) == own
                for code in +Counter(counts.warnings):
                    assert await listed(second, status, code) == [
                        s for s in own if code in codes[s]
                    ]

    asyncio.run(check())
    assert [store.client.hgetall(key_of(sensor)) for sensor in recorded.sensors] == before


def test_rounds_mend_whatever_a_crash_or_damage_has_left(store):
    async def check():
        async with workers(store, 2) as (first, second):
            for sensor in "abcdefgh":
                await first.fleet.create(sensor, Definition.parse(PAPER))
            assert (await first.census.counts(EVERY_SENSOR)).statuses["waiting"] == 8

            # A deleter that died half way, one that died just before its recount, and a bad disk.
            store.client.delete(key_of("a"), key_of("h"))
            store.client.zremrangebylex("thetastream:sensors", "[h ", "(h!")
            store.client.hset(key_of("d"), "live", "?")
            counts = await after_a_round(second)
            assert +Counter(counts.statuses) == {"waiting": 5, "unreadable": 1}
            assert await listed(second, "waiting") == list("bcefg")

            store.client.delete("thetastream:census")
            assert (await after_a_round(first)).statuses == counts.statuses

    asyncio.run(check())


def test_a_round_is_complete_only_once_a_dead_workers_stretch_has_been_done(store, monkeypatch):
    async def check():
        router = Router(store.url, timeout=60, replicas=0)
        index, tally = Index(router), Tally(router)
        shared = Rounds(tally, index.ids)
        assert (await shared.claim(), store.client.keys()) == (None, [])
        for sensor in "abcdefg":
            await index.enrol(sensor)

        dead, *others = [await shared.claim() for _ in range(3)]
        assert [stretch[:2] for stretch in (dead, *others)] == [
            ("", "c"),
            ("c", "f"),
            ("f", "\x7f"),
        ]
        for stretch in others:
            await shared.finish(stretch)
        assert Progress.of(await tally.totals()).complete_since is None
        assert await shared.claim() is None

        monkeypatch.setattr(rounds, "LEASE", 0.0)
        assert await shared.claim() == dead
        await shared.finish(dead)
        monkeypatch.setattr(rounds, "INTERVAL", 0.0)
        again = await shared.claim()
        await shared.finish(dead)  # It was only slow, and must not finish the new round's stretch.
        progress = Progress.of(await tally.totals())
        assert (progress.complete_since, list(progress.claims)) == (dead.began, [again.after])
        await router.topology.close()

    asyncio.run(check())
