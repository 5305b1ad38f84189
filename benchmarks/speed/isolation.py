"""What one sender can cost the others: heavy batches, and requests that must be refused."""

import gzip
import json
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from itertools import count
from statistics import mean, quantiles

from benchmarks.speed import traffic
from benchmarks.speed.rig import BINARY, Fleet, Rig
from benchmarks.speed.table import Row, figure
from tests.support.oversized import capped_service, exchange, oversized_requests

_HEAVY_BATCHES, _HEAVY_DIMENSION = 6, 64
#: About as many as fit in the default `max_body_bytes`.
_BINARY_ROWS, _JSON_ROWS = 16_000, 6000
_ROUNDS = 3
#: Seconds between light requests, so that they sample the heavy work rather than displace it.
_PAUSE = 0.005
_UNITS = "{} ms", "alone: {} ms"

Timings = dict[str, list[float]]


def fairness(rig: Rig) -> Iterator[Row]:
    fleet, seeds = Fleet(rig.service("fairness"), 1), range(_HEAVY_BATCHES)
    binary = [traffic.binary(_BINARY_ROWS, seed, _HEAVY_DIMENSION) for seed in seeds]
    yield from _beside(rig, fleet, "binary", binary, BINARY)
    # Unlike the kernel, the decoding of these competes for the interpreter.
    sample = traffic.system(_HEAVY_DIMENSION).sample(_JSON_ROWS, 0)
    rows = [{"phi": phi, "s": int(s)} for phi, s in zip(sample.phi.tolist(), sample.s, strict=True)]
    text = json.dumps(rows, separators=(",", ":")).encode()
    yield from _beside(rig, fleet, "JSON", [text] * _HEAVY_BATCHES, "application/json")


def _beside(rig: Rig, fleet: Fleet, form: str, bodies: list[bytes], label: str) -> Iterator[Row]:
    """Each round has new heavy sensors: uncached, and at their dearest, the first rows."""
    usual: list[Timings] = []
    beside: list[Timings] = []
    for turn in range(_ROUNDS):
        end = time.monotonic() + rig.seconds
        usual.append(_light_requests(fleet, lambda end=end: time.monotonic() > end))
        sensors = [fleet.create(f"{form}-{turn}-{n}", _HEAVY_DIMENSION) for n in range(len(bodies))]
        with ThreadPoolExecutor(len(bodies)) as pool:
            heavy = [
                pool.submit(_post, _connect(fleet), _path(sensor), body, label)
                for sensor, body in zip(sensors, bodies, strict=True)
            ]
            beside.append(_light_requests(fleet, lambda all_=heavy: all(b.done() for b in all_)))
        for batch in heavy:
            batch.result()

    # A request that waits for a whole batch is a single sample, which a median would hide.
    statistics = {"mean": mean, "p99": _p99}
    for kind in usual[0]:
        for name, statistic in statistics.items():
            busy, quiet = ([statistic(run[kind]) for run in runs] for runs in (beside, usual))
            measure = f"{kind} beside six heavy {form} batches, {name}"
            yield Row.of(measure, busy, quiet, _UNITS, most=10)
    worst = [max(max(ms) for run in runs for ms in run.values()) for runs in (beside, usual)]
    yield Row.of("the slowest of all those", worst[:1], worst[1:], _UNITS)


def refusals(rig: Rig) -> Iterator[Row]:
    """From the first byte sent to the end of the answer, with the service capped at 1 GiB."""
    with capped_service(rig.folder / "capped") as service:
        for name, (request, *expected) in oversized_requests(service).items():
            started = time.perf_counter()
            status, body = exchange(service.port, request)
            seconds = time.perf_counter() - started
            if [status, json.loads(body)["code"]] != expected:
                raise RuntimeError(f"{name}: expected {expected}, but got {body!r}")
            yield Row(f"refusing {name}", f"{figure(1000 * seconds)} ms", "1 s", [seconds], most=1)


def _light_requests(fleet: Fleet, done: Callable[[], bool]) -> Timings:
    """Milliseconds for each request. The kinds take turns."""
    connection, [sensor], timings = _connect(fleet), fleet.sensors, Timings()
    for number in count():
        body = traffic.singles()[number % len(traffic.singles())]
        (first, second), s = json.loads(body).values()
        line = f"{sensor} phi0={first},phi1={second},s={s}i {time.time_ns()}".encode()
        for kind, path, content in (
            ("a single POST", _path(sensor), body),
            ("a gzipped POST", _path(sensor), gzip.compress(body)),
            ("a line of line protocol", "/write", line),
        ):
            timings.setdefault(kind, []).append(_post(connection, path, content, "text/plain"))
            time.sleep(_PAUSE)
        if done() and number:
            break
    return timings


def _p99(timings: list[float]) -> float:
    return quantiles(timings, n=100, method="inclusive")[98]


def _connect(fleet: Fleet) -> HTTPConnection:
    return HTTPConnection("127.0.0.1", fleet.port)


def _path(sensor: str) -> str:
    return f"/v1/sensors/{sensor}/observations"


def _post(connection: HTTPConnection, path: str, body: bytes, content_type: str) -> float:
    started = time.perf_counter()
    connection.request("POST", path, body, {"Content-Type": content_type})
    answer = connection.getresponse()
    if answer.status not in (200, 204):
        raise RuntimeError(f"{path} was refused: {answer.read()!r}")
    answer.read()
    return 1000 * (time.perf_counter() - started)
