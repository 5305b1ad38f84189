"""A million sensors on a three-node Cluster, or as many as fit, beside a Cluster with 10,000.

Every sensor has dimension 2 and no record, and is settled. To fill the Cluster in minutes, one is
fed through the service and copied in the store, and the copies are entered in the census directly.
"""

import asyncio
import random
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil
import redis

from benchmarks.speed import load, traffic
from benchmarks.speed.copies import copy_sensor, counted
from benchmarks.speed.rig import Fleet, Rig
from benchmarks.speed.table import Row, compare
from tests.support.service import wait_until
from tests.support.stores import Store
from thetastream.store.router import Router
from thetastream.store.states import key_of
from thetastream.store.tally import Tally

_FEW, _SETTLED = 10_000, 200_000
#: The sensors may take this share of the free memory. The rest is for rewrites and the page cache.
_MEMORY_SHARE = 0.65
#: Bytes for each sensor in the index and the census.
_LISTING_BYTES = 400
#: A sensor with a stuck output, which comes last in the list.
_STUCK = "z-stuck"
_CONSOLE_PAGE = 500
_SHARD_SIZE = 8000


class ClusterFleet:
    def __init__(self, rig: Rig, name: str, size: int) -> None:
        self.cluster, self._seconds = rig.cluster(name), rig.seconds
        service = rig.service(name, redis_url=self.cluster.url, record=0, max_sensors=2 * size)
        self.fleet, self.http = Fleet(service, 1, _SETTLED), service.http
        [source], empty = self.fleet.sensors, self.memory("used_memory")
        each = self._server_of(key_of(source)).memory_usage(key_of(source), samples=0)
        fits = _MEMORY_SHARE * psutil.virtual_memory().available / (each + _LISTING_BYTES)
        self.size = min(size, int(fits) // 1000 * 1000)
        self._ids = [f"s{number:07}" for number in range(self.size - 2)]
        self._fill(source)
        self.bytes_a_sensor = (self.memory("used_memory") - empty) / self.size
        random.Random(0).shuffle(self._ids)
        self._singles, self.posted = traffic.requests(self._ids, traffic.singles()), 0

    def memory(self, name: str) -> int:
        return sum(node.client.info("memory")[name] for node in self.cluster.nodes)

    def posts(self) -> float:
        """To each sensor in turn, in a random order."""
        run = self.fleet.counted(load.post(self.fleet.port, self._singles, self._seconds))
        self.posted += run.statuses[200]
        return run.rate

    def get(self, path: str, **params: object) -> float:
        """Milliseconds."""
        return 1000 * _timed(lambda: self.http.get(path, params=params).raise_for_status())

    def console(self) -> float:
        """The two requests after which the console draws its list."""
        return self.get("/v1/fleet") + self.get("/v1/sensors", limit=_CONSOLE_PAGE)

    def restart_service(self) -> float:
        self.fleet.service.stop()
        return _timed(self.fleet.service.start)

    def restart_store(self) -> float:
        """Seconds from killing every node until the service takes writes again."""

        def restart(node: Store) -> None:
            node.kill()
            node.start(patience=3600)

        started = time.perf_counter()
        with ThreadPoolExecutor() as pool:
            list(pool.map(restart, self.cluster.nodes))
        wait_until(self.fleet.service.ready, timeout=600)
        return time.perf_counter() - started

    def check(self) -> None:
        """Nothing acknowledged is missing, of every hundredth sensor that was posted to."""
        for place in range(0, min(self.posted, len(self._ids)), 100):
            expected = _SETTLED + len(range(place, self.posted, len(self._ids)))
            assert self.fleet.service.estimate(self._ids[place])["count"] == expected
        assert self.http.get("/v1/fleet").json()["total"] == counted(self.fleet) == self.size
        found = self.http.get("/v1/sensors", params={"warning": "saturated_output"}).json()
        assert [each["sensor"] for each in found["sensors"]] == [_STUCK]

    def _fill(self, source: str) -> None:
        servers = [node.client for node in self.cluster.nodes]
        for server in servers:
            server.config_set("appendonly", "no")
        status = self.fleet.service.estimate(source)["status"]
        self.fleet.service.stop()  # It would set about counting the copies.
        copy_sensor(source, self._ids, self._server_of)
        asyncio.run(self._enter_in_census(f"{status}/"))
        self.fleet.service.start()
        stuck = {"phi": [[1, k % 2] for k in range(300)], "s": [1] * 300}
        self.fleet.service.post(self.fleet.create(_STUCK, 2), stuck).raise_for_status()
        for server in servers:
            server.config_set("appendonly", "yes")
            wait_until(partial(_has_rewritten, server), timeout=3600)

    async def _enter_in_census(self, label: str) -> None:
        router = Router(self.cluster.url, timeout=60, replicas=0)
        for start in range(0, len(self._ids), 1000):
            await Tally(router).label(dict.fromkeys(self._ids[start : start + 1000], (label,)))
        await router.topology.close()

    def _server_of(self, key: str) -> redis.Redis:
        return self.cluster.node_of(key).client


def _has_rewritten(server: redis.Redis) -> bool:
    state = server.info("persistence")
    return not (state["aof_rewrite_in_progress"] or state["aof_rewrite_scheduled"])


def _timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def million(rig: Rig) -> Iterator[Row]:
    few, many = ClusterFleet(rig, "few", _FEW), ClusterFleet(rig, "many", rig.sensors)
    yield from in_use(many, few)
    yield from restarted(many, few)


def in_use(many: ClusterFleet, few: ClusterFleet) -> Iterator[Row]:
    def row(name: str, work: Callable[[ClusterFleet], float], unit: str, **target: float) -> Row:
        sides = partial(work, many), partial(work, few)
        return compare(f"{many.size:,} sensors: {name}", *sides, _units(unit), **target)

    sizes = [many.bytes_a_sensor], [few.bytes_a_sensor]
    yield Row.of(f"{many.size:,} sensors: Redis memory for each", *sizes, _units("bytes"))
    resident, used = ([many.memory(name) / 1e9] for name in ("used_memory_rss", "used_memory"))
    yield Row.of("the nodes' resident memory", resident, used, ("{} GB", "in use: {} GB"))
    while few.posted < few.size:  # Until its worker holds every state.
        few.posts()
    yield row("single POSTs, spread over all", ClusterFleet.posts, "requests/s", least=0.7)
    for name, path, params in (
        ("the counts by status and warning", "/v1/fleet", {}),
        ("a page of 100", "/v1/sensors", {"after": "s0005000"}),
        ("the list of those with one warning", "/v1/sensors", {"warning": "saturated_output"}),
        ("a search that only the last id matches", "/v1/sensors", {"search": "stuck"}),
    ):
        yield row(name, partial(ClusterFleet.get, path=path, **params), "ms")
    yield row("the console's first page", ClusterFleet.console, "ms")

    def shard(fleet: ClusterFleet) -> float:
        return fleet.get("/metrics", shard=0, shards=max(fleet.size // _SHARD_SIZE, 1))

    for fleet in (many, few):
        shard(fleet)
    yield row("a scrape of one shard, none changed", shard, "ms")


def restarted(many: ClusterFleet, few: ClusterFleet) -> Iterator[Row]:
    for name, restart in (
        ("a restart of the service", ClusterFleet.restart_service),
        ("a restart of all three nodes after kill -9", ClusterFleet.restart_store),
    ):
        yield Row.of(f"{many.size:,} sensors: {name}", [restart(many)], [restart(few)], _units("s"))
    many.check()
    few.check()


def _units(unit: str) -> tuple[str, str]:
    return f"{{}} {unit}", f"{_FEW:,} sensors: {{}} {unit}"
