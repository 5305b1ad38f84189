"""Scrapes of 10,000 sensors: their time beside the first release's, and what they cost ingest."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice

from benchmarks.speed import load, traffic
from benchmarks.speed.copies import copied_fleet
from benchmarks.speed.rig import Fleet, Rig
from benchmarks.speed.table import Row, compare, figure, in_turns

_SIZE = 10_000
#: Prometheus's default, which it tells the service.
_TIME_OUT = 10


def _scrape(fleet: Fleet, **headers: str) -> float:
    """Seconds until the last compressed byte has come."""
    started = time.perf_counter()
    with fleet.service.http.stream("GET", "/metrics", headers=headers) as answer:
        for _ in answer.raise_for_status().iter_raw():
            pass
    return time.perf_counter() - started


def _scrape_after_changing(fleet: Fleet, count: int) -> float:
    for sensors in (fleet.sensors[at:count][:1000] for at in range(0, count, 1000)):
        pairs = zip(
            sensors, islice(traffic.singles(), fleet.acknowledged % 1000, None), strict=False
        )
        rows = [b'{"sensor": "%b", %b' % (sensor.encode(), row[1:]) for sensor, row in pairs]
        answer = fleet.service.http.post("/v1/observations", content=b"\n".join(rows))
        fleet.acknowledged += sum(each["applied"] for each in answer.json()["results"])
    return _scrape(fleet)


def scrape(rig: Rig) -> Iterator[Row]:
    """The release works out every sensor each time, so one figure of its serves all three rows."""
    ours, release = (copied_fleet(rig, _SIZE, release=each) for each in (False, True))
    _scrape(ours)
    cases = {"none has": 0, "a tenth have": _SIZE // 10, "all have": _SIZE}
    sides = [partial(_scrape_after_changing, ours, count) for count in cases.values()]
    *figures, theirs = in_turns(*sides, partial(_scrape, release))
    for (name, count), seconds in zip(cases.items(), figures, strict=True):
        measure, most = f"scrape of 10,000 sensors, {name} changed", None if count else 0.2
        yield Row.of(measure, seconds, theirs, ("{} s", "release: {} s"), most=most)


def scrape_load(rig: Rig) -> Iterator[Row]:
    fleet = copied_fleet(rig, _SIZE, release=False)

    def posts(requests: Iterator[bytes], seconds: float = rig.seconds) -> float:
        return fleet.counted(load.post(fleet.port, requests, seconds)).rate

    def posts_while_scraped(requests: Iterator[bytes]) -> float:
        with ThreadPoolExecutor() as pool:
            rate = pool.submit(posts, requests)
            while not rate.done():
                _scrape(fleet)
        return rate.result()

    to_few = traffic.requests(fleet.sensors[:100], traffic.singles())
    _scrape_after_changing(fleet, _SIZE)  # The worker now holds every state and every text.
    for name, requests in (("100 of them", to_few), ("all of them", fleet.singles)):
        measure = f"single POSTs to {name}, while scrapes run back to back"
        sides = partial(posts_while_scraped, requests), partial(posts, requests)
        yield compare(measure, *sides, ("{} requests/s", "without: {} requests/s"), least=0.7)

    with ThreadPoolExecutor() as pool:
        pool.submit(posts, fleet.singles, _TIME_OUT)
        seconds = _scrape(fleet, **{"X-Prometheus-Scrape-Timeout-Seconds": str(_TIME_OUT)})
    measure = "Prometheus's scrape at full load, all have changed"
    yield Row(measure, f"{figure(seconds)} s", "its time-out: 10 s", [seconds / _TIME_OUT], most=1)
