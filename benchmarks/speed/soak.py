"""The service's memory under long mixed load, and under load that it must refuse."""

import signal
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from statistics import median

import psutil

from benchmarks.speed import load, traffic
from benchmarks.speed.rig import BINARY, Fleet, Rig
from benchmarks.speed.table import Row
from tests.support.frames import DeafPeer

_SECONDS = 600


def soak(rig: Rig) -> Iterator[Row]:
    """Every transport in turn at full speed, with scrapes, and sensors that come and go."""
    fleet = rig.fleet(1000)
    http, stream = fleet.service.http, f"/v1/sensors/{fleet.sensors[0]}/stream"
    columns = traffic.requests(fleet.sensors, traffic.columns(1000))
    binary = traffic.requests(fleet.sensors, [traffic.binary(1000, n) for n in range(101)], BINARY)
    sizes, end = [], time.monotonic() + _SECONDS
    while time.monotonic() < end:
        fleet.counted(load.post(fleet.port, fleet.singles, 2))
        fleet.counted(load.stream(fleet.port, stream, traffic.single_frames(), 1))
        fleet.counted(load.post(fleet.port, columns, 1), 1000)
        fleet.counted(load.post(fleet.port, binary, 1), 1000)
        http.get("/metrics").raise_for_status()
        for _ in range(20):
            passing = fleet.service.create({"dimension": 2})
            fleet.service.post(passing, {"phi": [1, 2], "s": 1}, producer=passing, seq=0)
            http.delete(f"/v1/sensors/{passing}").raise_for_status()
        sizes.append(_megabytes(fleet))
    tenth = len(sizes) // 10
    early, late = median(sizes[tenth : 2 * tenth]), median(sizes[-tenth:])
    yield _growth("memory in the tenth minute of mixed load", late, "in the second", early)


def overload(rig: Rig) -> Iterator[Row]:
    """Rounds of senders against a frozen store, and of a WebSocket peer that never reads."""
    fleet = Fleet(rig.service("overload", store_timeout=60), 1)
    store = psutil.Process(fleet.store().info()["process_id"])
    requests = traffic.requests(fleet.sensors, [traffic.binary(40_000, 0)], BINARY)
    path, sizes, statuses = f"/v1/sensors/{fleet.sensors[0]}/stream", [], Counter[int]()
    for _ in range(10):
        with ThreadPoolExecutor() as pool:
            store.send_signal(signal.SIGSTOP)
            sending = pool.submit(load.post, fleet.port, requests, 2, 200)
            time.sleep(2)
            frozen = _megabytes(fleet)
            store.send_signal(signal.SIGCONT)
            statuses += sending.result().statuses
        with DeafPeer(fleet.port, path) as peer, suppress(TimeoutError):
            peer.flood(traffic.single_frames()[0], megabytes=1000)
        sizes.append(max(frozen, _megabytes(fleet)))
    if set(statuses) != {200, 429}:
        raise RuntimeError(f"expected acknowledgements and 429s, but got {dict(statuses)}")
    measure = f"memory in round 10 of overload, {statuses[429]:,} refusals"
    yield _growth(measure, sizes[-1], "in round 3", sizes[2])


def _megabytes(fleet: Fleet) -> float:
    return float(psutil.Process(fleet.service.process.pid).memory_info().rss / 1e6)


def _growth(measure: str, late: float, when: str, early: float) -> Row:
    return Row(measure, f"{late:.0f} MB", f"{when}: {early:.0f} MB", [late / early], most=1.05)
