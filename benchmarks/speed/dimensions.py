"""Cost against dimension, and the cost of warming up."""

from collections.abc import Iterator
from statistics import median

from benchmarks.speed import in_process, load, traffic
from benchmarks.speed.rig import Rig
from benchmarks.speed.table import ROUNDS, figure


def by_dimension(rig: Rig) -> Iterator[str]:
    yield (
        f"| dimension | µs an observation | in the first {traffic.WARM_UP:,} "
        "| single POSTs/s, 100 sensors | Redis KB a sensor |"
    )
    yield "| --- " * 5 + "|"
    fleet = rig.fleet(1)
    for dimension in (2, 8, 32, 64):
        steady, warming = (
            1e6 / median(in_process.library(dimension, warm=warm) for _ in range(ROUNDS))
            for warm in (True, False)
        )
        sensors = [fleet.add_sensor(f"d{dimension}-{n}", dimension) for n in range(100)]
        requests = traffic.requests(sensors, traffic.singles(dimension))
        runs = [fleet.counted(load.post(fleet.port, requests, rig.seconds)) for _ in range(ROUNDS)]
        sizes = [fleet.stored_bytes(sensor) for sensor in sensors]
        cells = (dimension, steady, warming, median(run.rate for run in runs), median(sizes) / 1000)
        yield "| " + " | ".join(map(figure, cells)) + " |"
