"""Each measure yields its rows of the table."""

import compileall
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from subprocess import Popen

import psutil

import thetastream
from benchmarks.speed import load, traffic
from benchmarks.speed.backup import backup
from benchmarks.speed.first_use import first_use
from benchmarks.speed.isolation import fairness, refusals
from benchmarks.speed.latency import latency
from benchmarks.speed.library import library, peers
from benchmarks.speed.million import million
from benchmarks.speed.record import record
from benchmarks.speed.rig import Fleet, Rig
from benchmarks.speed.scrape import scrape, scrape_load
from benchmarks.speed.soak import overload, soak
from benchmarks.speed.streams import streams
from benchmarks.speed.table import Row, compare
from benchmarks.speed.throughput import binary, columns, singles
from benchmarks.speed.writes import writes
from tests.support.service import Service

_REQUESTS = ("{} requests/s", "empty: {} requests/s")
_ROWS = ("{} observations/s", _REQUESTS[1])


def _posts(rig: Rig, fleet: Fleet) -> float:
    return fleet.counted(load.post(fleet.port, fleet.singles, rig.seconds)).rate


def young_singles(rig: Rig) -> Iterator[Row]:
    for size, name in ((1000, "1,000 young sensors"), (1, "one sensor")):
        ours = partial(_posts, rig, rig.fleet(size))
        yield compare(f"single POSTs, {name}", ours, rig.empty_rate, _REQUESTS, least=0.8)


def websocket(rig: Rig) -> Iterator[Row]:
    fleet = rig.fleet(1)
    path, frames = f"/v1/sensors/{fleet.sensors[0]}/stream", traffic.single_frames()

    def ours() -> float:
        return fleet.counted(load.stream(fleet.port, path, frames, rig.seconds)).rate

    yield compare("WebSocket, one a message", ours, rig.empty_rate, _ROWS, least=4)


def many_sensors(rig: Rig) -> Iterator[Row]:
    """After a message to each. Five rounds would otherwise see little but first reads."""
    fleets = rig.fleet(10_000), rig.fleet(1000)
    for fleet in fleets:
        goal = fleet.acknowledged + len(fleet.sensors)
        while fleet.acknowledged < goal:
            _posts(rig, fleet)
    many, few = (partial(_posts, rig, fleet) for fleet in fleets)
    units = (_REQUESTS[0], "1,000 sensors: {}")
    yield compare("single POSTs, 10,000 sensors", many, few, units, least=0.8)


def cluster(rig: Rig) -> Iterator[Row]:
    """Three nodes, which share the machine with the service and the senders."""
    store = rig.cluster()
    fleet = rig.fleets["cluster"] = Fleet(rig.service("cluster", redis_url=store.url), 1000)
    ours, lone = (partial(_posts, rig, each) for each in (fleet, rig.fleet(1000)))
    yield compare("single POSTs, on a Cluster", ours, lone, (_REQUESTS[0], "embedded: {}"))

    def cpu_a_message(*processes: Popen[bytes]) -> float:
        def spent() -> float:
            return sum(sum(psutil.Process(each.pid).cpu_times()[:2]) for each in processes)

        seconds, messages = spent(), fleet.acknowledged
        _posts(rig, fleet)
        return 1e6 * (spent() - seconds) / (fleet.acknowledged - messages)

    nodes = partial(cpu_a_message, *(node.process for node in store.nodes))
    service = partial(cpu_a_message, fleet.service.process)
    yield compare("CPU for each of those", service, nodes, ("{} µs", "the nodes: {} µs"))


def store_memory(rig: Rig) -> Iterator[Row]:
    """Without the record, whose memory the measure `record` gives."""
    fleet = rig.fleets["memory"] = Fleet(rig.service("memory", record=0), 1)
    sizes = []
    sensor, count = fleet.add_sensor("long"), traffic.WARM_UP
    for goal in (100_000, 10_000_000):
        for _ in range((goal - count) // 10_000):
            fleet.feed(sensor, 10_000)
        count = goal
        sizes.append(fleet.stored_bytes(sensor))
    early, late = (f"{size:,} bytes" for size in sizes)
    yield Row("Redis memory of a sensor at 100,000", early, "32 KB", [sizes[0] / 32_000], most=1)
    yield Row("the same at 10 million", late, f"at 100,000: {early}", [sizes[1] / sizes[0]], most=1)
    for dimension in (2, 8, 32, 64):
        young = fleet.stored_bytes(sensor := fleet.add_sensor(f"d{dimension}", dimension))
        for _ in range(19):
            fleet.feed(sensor, 10_000, dimension)
        measure = f"Redis memory at 10,000 observations, dimension {dimension}"
        settled = fleet.stored_bytes(sensor)
        yield Row.of(measure, [young / 1e3], [settled / 1e3], ("{} KB", "at 200,000: {} KB"))


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def start(rig: Rig) -> Iterator[Row]:
    compileall.compile_dir(Path(thetastream.__file__).parent, quiet=2)  # As an install does.

    def until_ready(server: Service) -> float:
        seconds = _seconds(server.start)
        server.stop()
        return seconds

    ours, theirs = (partial(until_ready, s) for s in (Service(rig.folder / "new"), rig.new_empty()))
    ours()
    yield compare("start to ready", ours, theirs, ("{} s", "empty: {} s"), most=3)


def large_message(rig: Rig) -> Iterator[Row]:
    """The worst wait of other sensors, while one gets 100,000 rows as JSON objects."""
    fleet = rig.fleet(1000)
    body = b"[" + b",".join(traffic.singles()[:100_000]) + b"]"
    large, took = traffic.requests([fleet.add_sensor("large")], [body]), []

    def worst_wait() -> float:
        with ThreadPoolExecutor() as pool:
            others = pool.submit(load.post_at, fleet.port, fleet.singles, 2, 200)
            took.append(fleet.counted(load.post(fleet.port, large, 0, 1), 100_000).seconds)
        return 1000 * max(fleet.counted(others.result()).latencies)

    units = ("{} ms", "the message: {} ms")
    yield compare("worst wait beside a large message", worst_wait, lambda: 1000 * took[-1], units)


_INGEST = singles, columns, binary, latency, writes, library, peers, streams, first_use
_FLEET = scrape, scrape_load, backup
#: Names that stand for several measures.
GROUPS = {
    name: [measure.__name__ for measure in measures]
    for name, measures in {"ingest": _INGEST, "fleet": _FLEET}.items()
}
MEASURES = {
    measure.__name__: measure
    for measure in (
        *_INGEST,
        *_FLEET,
        *(young_singles, websocket, record),
        *(many_sensors, cluster, store_memory, start, large_message),
        *(fairness, refusals, overload, soak, million),
    )
}
