"""Feeds simulated sensors to a service through its HTTP API, as a gateway would."""

import time
from collections.abc import Callable, Iterable
from itertools import islice

from thetastream.errors import SetupError
from thetastream.estimation.definition import Definition
from thetastream.simulation.plants import Plant
from thetastream_client import (
    AccessError,
    BusyError,
    Client,
    ConflictError,
    NotFoundError,
    Observation,
    ServiceError,
    UnreachableError,
)

#: Numbers the observations, and marks a sensor as one that the demo may replace.
PRODUCER = "thetastream-demo"
TICK_SECONDS = 0.5
ROWS_PER_TICK = 100
#: A closed loop takes a request for each observation, so it runs more slowly.
STEPS_PER_TICK = 20


class Feeder:
    """Keeps every plant's sensor fed. `say` gets the news, such as a sensor left out."""

    def __init__(self, client: Client, plants: Iterable[Plant], say: Callable[[str], None]) -> None:
        self._client = client
        self._feeds = [_Feed(client, plant) for plant in plants]
        self._say = say
        self._stopping = False

    def stop(self) -> None:
        """Make `run` return after its tick. Safe in a signal handler.

        An exception from the handler is not: it can leave the client's connection pool locked.
        """
        self._stopping = True

    def run(self, *, on_outage: Callable[[str], None]) -> None:
        """Tick until stopped, waiting out any time in which the service is away."""
        reached: bool | None = None
        while self._wait_for_tick():
            try:
                self.tick()
            except (UnreachableError, BusyError) as error:
                if reached is not False:
                    on_outage(f"waiting for the service: {error}")
                reached = False
            else:
                if not reached:
                    self._say(f"the demo is running: open {self._client.url}/")
                reached = True

    def tick(self) -> None:
        """Send each sensor its next batch, creating the sensor first if need be."""
        for feed in list(self._feeds):
            try:
                feed.send()
            except BusyError:
                raise
            except AccessError as error:
                raise SetupError(f"the demo needs an admin key (--api-key): {error}") from None
            except (ServiceError, _ForeignSensorError) as error:
                self._feeds.remove(feed)
                self._say(f"{feed.plant.sensor} is not fed: {error}")
        if not self._feeds:
            raise SetupError("none of the demo's sensors can be fed")

    def _wait_for_tick(self) -> bool:
        if not self._stopping:
            time.sleep(TICK_SECONDS)
        return not self._stopping


class _ForeignSensorError(Exception):
    def __str__(self) -> str:
        return "a sensor of that name exists and is not the demo's, so it is left as it is"


class _Feed:
    """One plant's observations on their way. A batch is kept until it is acknowledged."""

    def __init__(self, client: Client, plant: Plant) -> None:
        self.plant = plant
        self._client = client
        self._batch: list[Observation] = []
        self._seq: int | None = None

    def send(self) -> None:
        if self._seq is None:
            self._start_afresh()
            self._seq = 0
        for rows in [1] * STEPS_PER_TICK if self.plant.apply else [ROWS_PER_TICK]:
            self._batch = self._batch or list(islice(self.plant.observations, rows))
            self._send_batch(self._seq)

    def _send_batch(self, seq: int) -> None:
        try:
            answer = self._client.observe(
                self.plant.sensor, self._batch, producer=PRODUCER, seq=seq
            )
        except ConflictError as error:
            # A gap: the sensor was replaced, or its store went back to an earlier state.
            if error.next_seq is None:
                raise
            self._require_ours()
            self._seq = error.next_seq
        else:
            self._seq, self._batch = seq + len(self._batch), []
            if self.plant.apply:
                self.plant.apply(answer.get("next", {}))

    def _start_afresh(self) -> None:
        try:
            self._require_ours()
            self._client.delete(self.plant.sensor)
        except NotFoundError:
            pass
        self._client.create(self.plant.sensor, self.plant.definition)

    def _require_ours(self) -> None:
        """A sensor is the demo's if the demo has fed it, or has only just created it."""
        sensor = self.plant.sensor
        if PRODUCER in self._client.producers(sensor):
            return
        stored = Definition.parse(self._client.definition(sensor))
        same = stored == Definition.parse(self.plant.definition)
        if not same or self._client.estimate(sensor)["count"]:
            raise _ForeignSensorError
