"""The share that background work takes, on a clock that the test moves."""

import asyncio
from types import SimpleNamespace

import pytest

from thetastream.sensors import pace

#: Seconds of the work's own processor time, and those between two calls of `give_way`.
WORK, STEP = 1.0, 0.0003


def seconds_taken(monkeypatch, load, **options):
    """Others want `load` of the time. What they could not do during a turn, they catch up on."""
    clock = SimpleNamespace(wall=0.0, cpu=0.0, backlog=0.0)

    async def sleep(seconds):
        seconds = max(seconds, min(clock.backlog, 0.001))
        served = min(clock.backlog + load * seconds, seconds)
        clock.backlog += load * seconds - served
        clock.wall, clock.cpu = clock.wall + seconds, clock.cpu + served

    async def work():
        turns = pace.Pace(0.2, **options)
        for _ in range(round(WORK / STEP)):
            clock.wall, clock.cpu = clock.wall + STEP, clock.cpu + STEP
            clock.backlog += load * STEP
            await turns.give_way()

    monkeypatch.setattr(pace, "monotonic", lambda: clock.wall)
    monkeypatch.setattr(pace, "thread_time", lambda: clock.cpu)
    monkeypatch.setattr(pace, "asyncio", SimpleNamespace(sleep=sleep))
    asyncio.run(work())
    return clock.wall


@pytest.mark.parametrize(("load", "seconds"), [(0.0, 1), (0.05, 1.05), (1.0, 5)])
def test_it_takes_the_idle_time_of_a_quiet_worker_and_its_share_of_a_busy_one(
    monkeypatch, load, seconds
):
    assert seconds_taken(monkeypatch, load) == pytest.approx(seconds, rel=0.02)


def test_late_work_hurries(monkeypatch):
    # A fifth of the first two seconds, and the remaining 0.6 s with a millisecond off in every 20.
    assert seconds_taken(monkeypatch, 1.0, hurry_at=2.0) == pytest.approx(2.63, rel=0.02)
