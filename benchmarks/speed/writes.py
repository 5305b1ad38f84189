"""Bytes that the store appends to its log for a message of one row, with the record on."""

from collections.abc import Iterator

from benchmarks.speed import traffic
from benchmarks.speed.rig import Fleet, Rig
from benchmarks.speed.table import Row
from tests.support.service import wait_until

_MESSAGES, _MOST_BYTES = 500, 4000
#: For each kind of sensor: how much of each sample carries into the next, and its rows so far.
_SETTLED = 0.0, 70_000
_UNSETTLED = {"new": (0.0, 0), "young": (0.0, 2000), "correlated": (0.95, 10_000)}


def writes(rig: Rig) -> Iterator[Row]:
    fleet, released = rig.fleet(0), rig.fleet(0, release=True)
    for dimension in (2, 8, 64):
        settled = _appended(fleet, dimension, *_SETTLED)
        for kind, stream in _UNSETTLED.items():
            ours = _appended(fleet, dimension, *stream)
            measure = f"appended for one row, dimension {dimension}, {kind}"
            yield Row.of(measure, ours, settled, ("{} bytes", "settled: {} bytes"), most=2)
            if dimension == 8:
                yield Row.of("the same", ours, [_MOST_BYTES], ("{} bytes",) * 2, most=1)
                theirs = _appended(released, dimension, *stream)
                yield Row.of("the same", ours, theirs, ("{} bytes", "release: {} bytes"))


def _appended(fleet: Fleet, dimension: int, carry: float, earlier: int) -> list[float]:
    """The mean over messages that each have a commit of their own."""
    rows = traffic.correlated(dimension, carry, earlier + _MESSAGES)
    sensor = fleet.create(f"writes-{dimension}-{carry}-{earlier}", dimension)
    for start in range(0, earlier, 10_000):
        fleet.send(sensor, rows[start:earlier][:10_000].tobytes())
    store = fleet.store()
    store.config_set("auto-aof-rewrite-percentage", 0)
    wait_until(lambda: not store.info("persistence")["aof_rewrite_in_progress"])
    before = store.info("persistence")["aof_current_size"]
    for row in rows[earlier:]:
        fleet.send(sensor, row.tobytes())
    return [(store.info("persistence")["aof_current_size"] - before) / _MESSAGES]
