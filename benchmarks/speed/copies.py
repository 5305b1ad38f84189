"""Large fleets made quickly: one sensor is fed, and copied in the store under each other id."""

import random
from collections.abc import Callable, Sequence

import redis

from benchmarks.speed import traffic
from benchmarks.speed.rig import Fleet, Rig
from tests.support.service import wait_until
from thetastream.store.states import key_of

_INDEX = "thetastream:sensors"
_AT_ONCE = 2000


def copy_sensor(source: str, ids: Sequence[str], server_of: Callable[[str], redis.Redis]) -> None:
    """`server_of` gives the server that holds a key."""
    dump = server_of(key_of(source)).dump(key_of(source))
    for start in range(0, len(ids), _AT_ONCE):
        some, pipelines = ids[start : start + _AT_ONCE], {}
        for key in map(key_of, some):
            if (server := server_of(key)) not in pipelines:
                pipelines[server] = server.pipeline(transaction=False)
            pipelines[server].restore(key, 0, dump)
        for pipeline in pipelines.values():
            pipeline.execute()
        server_of(_INDEX).zadd(_INDEX, {f"{sensor} 00000000": 0 for sensor in some})


def copied_fleet(rig: Rig, size: int, *, release: bool) -> Fleet:
    """Sensors with no record, past their warm-up, and counted once by the census."""
    name = f"copies-{size}-{release}"
    if name not in rig.fleets:
        fleet = rig.fleets[name] = Fleet(rig.service(name, release=release, record=0), 1)
        store, others = fleet.store(), [f"s{number:05}" for number in range(1, size)]
        copy_sensor(fleet.sensors[0], others, lambda _: store)
        fleet.sensors += others
        fleet.acknowledged *= size
        # Not in the order of ids, or one run would meet all the sensors that the cache lacks.
        shuffled = random.Random(0).sample(fleet.sensors, size)
        fleet.singles = traffic.requests(shuffled, traffic.singles())
        wait_until(lambda: not store.info("persistence")["aof_rewrite_in_progress"], timeout=300)
        if not release:
            wait_until(lambda: counted(fleet) == size, timeout=300)
    return rig.fleets[name]


def counted(fleet: Fleet) -> int:
    return sum(fleet.service.http.get("/v1/fleet").json()["statuses"].values())
