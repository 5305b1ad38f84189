"""The slowest requests under a steady load, beside the empty route's and the disk's own."""

import os
import time
from collections.abc import Iterator
from functools import partial
from statistics import median, quantiles

import psutil

from benchmarks.speed import load, traffic
from benchmarks.speed.rig import Fleet, Rig
from benchmarks.speed.table import Row, figure, in_turns

#: About what the store appends for one message.
_APPEND = bytes(3000)
_SENSORS = 200


def latency(rig: Rig) -> Iterator[Row]:
    """A virtual machine's host may pause it while it writes, so a store in memory is timed too."""
    on_disk = rig.fleet(_SENSORS, warm_up=traffic.SETTLED)
    service = rig.service("latency", in_memory=True)
    in_memory = rig.fleets["latency"] = Fleet(service, _SENSORS, traffic.SETTLED)
    rate, paused = median(rig.empty_rate() for _ in range(3)) / 2, []

    def ours(fleet: Fleet) -> float:
        stolen = psutil.cpu_times().steal
        run = load.post_at(fleet.port, fleet.singles, rig.seconds, rate)
        if fleet is on_disk:
            paused.append((psutil.cpu_times().steal - stolen) / rig.seconds / psutil.cpu_count())
        return _p99(fleet.counted(run).latencies)

    def empty() -> float:
        return _p99(load.post_at(rig.empty.port, rig.empty_requests, rig.seconds, rate).latencies)

    sides = partial(ours, on_disk), lambda: _p99(_fsyncs(rig, rate)), partial(ours, in_memory)
    whole, disk, diskless, yardstick = in_turns(*sides, empty)
    measure = f"p99 at half of empty's highest load, {figure(rate)}/s"
    units = "{} ms", "empty: {} ms"
    yield Row.of(f"{measure}, paused by the host for {median(paused):.1%}", whole, yardstick, units)
    own = [p99 - disks for p99, disks in zip(whole, disk, strict=True)]
    measure = f"the same less the disk's p99, {figure(median(disk))} ms"
    yield Row.of(measure, own, yardstick, units, most=2)
    yield Row.of("the same with the store's files in memory", diskless, yardstick, units)


def _fsyncs(rig: Rig, rate: float) -> list[float]:
    """How long each of a steady stream of appends waits for the disk.

    As in the store, all that are due share one fsync. As for requests, time counts from when
    each was due.
    """
    waits: list[float] = []
    with (rig.folder / "appends").open("wb", buffering=0) as file:
        started = time.perf_counter()
        while (done := len(waits)) < rate * rig.seconds:
            time.sleep(max(started + done / rate - time.perf_counter(), 0))
            due = max(int((time.perf_counter() - started) * rate), done) + 1
            file.write(_APPEND * (due - done))
            os.fdatasync(file.fileno())
            waits += [time.perf_counter() - started - number / rate for number in range(done, due)]
    return waits


def _p99(seconds: list[float]) -> float:
    return 1000 * quantiles(seconds, n=100)[98]
