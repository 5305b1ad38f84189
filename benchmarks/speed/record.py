"""What the record costs: two services side by side, one of which keeps none."""

from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.speed import load, traffic
from benchmarks.speed.rig import Fleet, Rig
from benchmarks.speed.table import Row, compare


def record(rig: Rig) -> Iterator[Row]:
    kept = rig.fleet(1000)
    without = rig.fleet(1000, record=0)
    objects = b"[" + b",".join(traffic.singles()[:100]) + b"]"
    kinds = (
        ("single POSTs", traffic.singles(), 1),
        ("JSON rows, 100 a request", [objects], 100),
        ("JSON columns, 1,000 a request", traffic.columns(1000), 1000),
    )

    def rate(fleet: Fleet, requests: Iterator[bytes], rows: int) -> float:
        return rows * fleet.counted(load.post(fleet.port, requests, rig.seconds), rows).rate

    for name, bodies, rows in kinds:
        sides: list[Callable[[], float]] = [
            partial(rate, fleet, traffic.requests(fleet.sensors, bodies), rows)
            for fleet in (kept, without)
        ]
        units = ("{} observations/s", "no record: {}")
        yield compare(f"with the record, {name}", sides[0], sides[1], units, least=0.8)
    full, bare = (fleet.stored_bytes(fleet.sensors[0]) for fleet in (kept, without))
    yield Row("Redis memory of a sensor", f"{full:,} bytes", f"no record: {bare:,}", [full / bare])
