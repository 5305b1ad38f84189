"""The servers under test, and the account of what they acknowledged."""

import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import redis

from benchmarks.speed import load, traffic
from benchmarks.speed.release import command
from tests.support.service import Service
from tests.support.stores import Cluster
from thetastream.api.server import UVICORN_OPTIONS
from thetastream.store.embedded import find_server
from thetastream.store.states import key_of

BINARY = "application/octet-stream"


class Fleet:
    """A service as `thetastream serve` starts it, with sensors that are past their warm-up."""

    def __init__(self, service: Service, size: int, warm_up: int = traffic.WARM_UP) -> None:
        self.service = service
        self.port = service.port
        self.acknowledged = 0
        self.sensors = [f"s{number:05}" for number in range(size)]
        if size:
            self._fill(warm_up)
        self.singles = traffic.requests(self.sensors, traffic.singles())

    def add_sensor(self, sensor: str, dimension: int = 2) -> str:
        self.feed(self.create(sensor, dimension), traffic.WARM_UP, dimension)
        return sensor

    def create(self, sensor: str, dimension: int) -> str:
        self.service.create(traffic.system(dimension).definition().model_dump(), sensor)
        return sensor

    def feed(self, sensor: str, count: int, dimension: int = 2) -> None:
        self.send(sensor, traffic.binary(count, self.acknowledged, dimension))

    def send(self, sensor: str, body: bytes) -> None:
        path, headers = f"/v1/sensors/{sensor}/observations", {"Content-Type": BINARY}
        answer = self.service.http.post(path, content=body, headers=headers).raise_for_status()
        self.acknowledged += answer.json()["applied"]

    def counted(self, run: load.Run, rows: int = 1) -> load.Run:
        """Enter a run in the account. None of its messages may have been refused."""
        if set(run.statuses) != {200}:
            raise RuntimeError(f"messages were refused: {dict(run.statuses)}")
        self.acknowledged += rows * run.statuses[200]
        return run

    def stored(self) -> int:
        """The sum of every sensor's count."""
        return sum(self._counts())

    def stored_bytes(self, sensor: str) -> int:
        return self.store().memory_usage(key_of(sensor), samples=0)

    def store(self) -> redis.Redis:
        return redis.Redis(unix_socket_path=str(self.service.data_dir / "store.sock"))

    def _fill(self, warm_up: int) -> None:
        """One sensor is fed, and the others are restored from its snapshot."""
        first, *others = self.sensors
        self.create(first, 2)
        for done in range(0, warm_up, traffic.WARM_UP):
            self.feed(first, min(warm_up - done, traffic.WARM_UP))
        http = self.service.http
        snapshot = http.get(f"/v1/sensors/{first}/snapshot").raise_for_status().content
        for sensor in others:
            http.put(f"/v1/sensors/{sensor}/snapshot", content=snapshot).raise_for_status()
        self.acknowledged += warm_up * len(others)

    def _counts(self) -> Iterator[int]:
        after = ""
        while after is not None:
            page = self.service.http.get("/v1/sensors", params={"limit": 1000, "after": after})
            yield from (summary["count"] for summary in page.json()["sensors"])
            after = page.json()["next"]


class Rig:
    """Starts each server when a measure first needs it."""

    def __init__(self, folder: Path, stack: ExitStack, seconds: float, sensors: int) -> None:
        self.folder = folder
        #: The size of the largest fleet.
        self.sensors = sensors
        #: The length of one run.
        self.seconds = seconds
        self.fleets: dict[str, Fleet] = {}
        self._stack = stack

    def fleet(
        self,
        size: int,
        *,
        warm_up: int = traffic.WARM_UP,
        record: int | None = None,
        release: bool = False,
    ) -> Fleet:
        """Sensors that have had `warm_up` observations, with the default record unless given."""
        name = f"{'release' if release else 'fleet'}-{size}-{warm_up}-{record}"
        if name not in self.fleets:
            settings = {} if record is None else {"record": record}
            self.fleets[name] = Fleet(
                self.service(name, release=release, **settings), size, warm_up
            )
        return self.fleets[name]

    def service(
        self, name: str, *, release: bool = False, in_memory: bool = False, **settings: object
    ) -> Service:
        folder = self.folder
        if in_memory:
            folder = Path(self._stack.enter_context(TemporaryDirectory(dir="/dev/shm")))
        service = Service(folder / name, command=command("serve", release=release), **settings)
        return self._stack.enter_context(service)

    def cluster(self, name: str = "cluster") -> Cluster:
        return Cluster(self.folder / f"{name}-nodes", self._stack, find_server())

    def new_empty(self) -> Service:
        script = Path(__file__).with_name("empty.py")
        return Service(
            self.folder / "empty", command=(sys.executable, script, json.dumps(UVICORN_OPTIONS))
        )

    @cached_property
    def empty(self) -> Service:
        return self._stack.enter_context(self.new_empty())

    @cached_property
    def empty_requests(self) -> Iterator[bytes]:
        return traffic.requests([f"s{number:05}" for number in range(1000)], traffic.singles())

    def empty_rate(self) -> float:
        return load.post(self.empty.port, self.empty_requests, self.seconds).rate
