"""Observations a second over HTTP, on settled sensors."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from benchmarks.speed import in_process, load, traffic
from benchmarks.speed.release import LEAST_SHARE
from benchmarks.speed.rig import BINARY, Fleet, Rig
from benchmarks.speed.table import Row, in_turns

_SENSORS = 200
_OURS, _EMPTY = "{} rows/s", "empty: {} requests/s"


def singles(rig: Rig) -> Iterator[Row]:
    rates = _rates(rig, traffic.singles(), 1, "application/json", rig.empty_rate)
    yield from _rows("single POSTs", rates, _EMPTY, least=2)


def columns(rig: Rig) -> Iterator[Row]:
    rates = _rates(rig, traffic.columns(1000), 1000, "application/json", rig.empty_rate)
    yield from _rows("JSON columns, 1,000 a request", rates, _EMPTY, least=300)


def binary(rig: Rig) -> Iterator[Row]:
    bodies = [traffic.binary(10_000, seed) for seed in range(101)]
    rates = _rates(rig, bodies, 10_000, BINARY, partial(in_process.river, 2))
    yield from _rows("binary, 10,000 a request", rates, "river: {} rows/s", least=20)


def _rates(
    rig: Rig, bodies: Sequence[bytes], rows: int, content_type: str, yardstick: Callable[[], float]
) -> list[list[float]]:
    """Without the record, with it, of the release, and of the yardstick."""

    def rate(fleet: Fleet, requests: Iterator[bytes]) -> float:
        return rows * fleet.counted(load.post(fleet.port, requests, rig.seconds), rows).rate

    settled = partial(rig.fleet, _SENSORS, warm_up=traffic.SETTLED)
    fleets = settled(record=0), settled(), settled(release=True)
    sides = [partial(rate, f, traffic.requests(f.sensors, bodies, content_type)) for f in fleets]
    return in_turns(*sides, yardstick)


def _rows(name: str, rates: list[list[float]], unit: str, *, least: float) -> Iterator[Row]:
    bare, recording, released, yardstick = rates
    yield Row.of(f"{name}, no record", bare, yardstick, (_OURS, unit), least=least)
    yield Row.of("the same", bare, released, (_OURS, "release: {} rows/s"), least=LEAST_SHARE)
    yield Row.of(f"{name}, with the record", recording, yardstick, (_OURS, unit))
