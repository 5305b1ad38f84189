"""The commit loop: take all that is queued, advance it, store it, and only then answer."""

import asyncio
import logging
import random
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from thetastream.errors import OverloadedError, ThetastreamError, UnavailableError
from thetastream.sensors.advance import Acknowledgement, Message, Reply, advance
from thetastream.sensors.cache import Cache
from thetastream.sensors.left_out import log_changes
from thetastream.sensors.stored import ALL_FIELDS, StoredSensor, changed_fields, decode_stored
from thetastream.sensors.threads import LIGHT_WORK, run_sized
from thetastream.settings import Settings
from thetastream.store.states import Outcome, States, Verdict, Write, Writer

log = logging.getLogger(__name__)

_MOST_JOBS = 256
#: How much of one sensor's queue is taken at a time, so that its first senders are answered soon.
_MOST_BYTES = 1024 * 1024


class Observer(Protocol):
    def committed(self, seconds: float, conflicts: int) -> None: ...
    def counted(self, applied: int, duplicates: int) -> None: ...
    def queued(self, messages: int) -> None: ...


#: A row of a dynamic sensor costs this many of a linear one's, and a search about 0.3 s.
_DYNAMIC_COST, _SEARCH_WORK = 8, 128 * LIGHT_WORK


@dataclass(slots=True)
class _Job:
    """One sensor's messages, on their way into the store."""

    sensor: str
    messages: list[Message]
    size: int
    #: What the store is believed to hold, and what it will hold if `write` lands.
    stored: StoredSensor | None
    successor: StoredSensor | None = None
    write: Write | None = None
    replies: list[Reply] = field(default_factory=list)
    conflicts: int = 0

    @property
    def work(self) -> int:
        """As `threads` counts it. Until the sensor is loaded, only the reading of the messages."""
        if self.stored is None:
            return self.size
        model = self.stored.model
        dimension = len(model.names)
        # With lags, a row of few bytes becomes a long regressor.
        widening = (dimension + 1) / (len(model.layout.signals) + 1)
        # Even a single row may set off a refit, whose cost grows as the cube of the dimension.
        work = self.size + int(self.size * widening * (dimension**2 // 64)) + dimension**3
        if model.definition.is_dynamic:
            # Any row may set off a search of the window, and the first compiles the kernel.
            return _DYNAMIC_COST * work + _SEARCH_WORK
        if model.layout.clocked and work <= LIGHT_WORK:
            # With a period, a short message after a long silence makes many samples.
            samples = sum(message.samples(self.stored) for message in self.messages)
            work += int(samples * 8 * (dimension + 1) * (1 + dimension**2 // 64))
        return work


class Committer:
    """A sensor has at most one job under way, so its messages apply in order of arrival.

    Jobs that start together form a flight, which shares its round trips to the store. It holds
    either light work in all or a single job, so that no light job waits for a heavy one.
    """

    def __init__(
        self, states: States, settings: Settings, observer: Observer, changed: Callable[[str], None]
    ) -> None:
        """`changed` is told of each sensor that a commit may have changed."""
        self._states = states
        self._changed = changed
        self._observer = observer
        self._max_producers = settings.max_producers
        self._max_samples = settings.max_samples
        self._patience = 4 * settings.store_timeout
        self._cache = Cache(settings.cache_bytes)
        self._writer = Writer()
        self._queues: dict[str, list[Message]] = {}
        self._ready: list[str] = []
        self._flights: set[asyncio.Task[None]] = set()
        self._depth = 0

    def submit(self, sensor: str, message: Message) -> None:
        self._depth += 1
        if (queue := self._queues.get(sensor)) is not None:
            queue.append(message)
        else:
            self._queues[sensor] = [message]
            self._make_ready(sensor)

    async def drain(self) -> None:
        while self._queues:
            await asyncio.sleep(0.01)

    def _make_ready(self, sensor: str) -> None:
        if not self._ready:
            asyncio.get_running_loop().call_soon(self._dispatch)
        self._ready.append(sensor)

    def _dispatch(self) -> None:
        ready, self._ready = self._ready, []
        self._observer.queued(self._depth)
        self._launch(_flights_of([self._take(sensor) for sensor in ready]))

    def _launch(self, flights: Iterator[list[_Job]]) -> None:
        """One in each turn of the event loop, so that other requests are served in between."""
        if jobs := next(flights, None):
            flight = asyncio.create_task(self._fly(jobs))
            self._flights.add(flight)
            flight.add_done_callback(self._flights.discard)
            asyncio.get_running_loop().call_soon(self._launch, flights)

    def _take(self, sensor: str) -> _Job:
        queue, size, count = self._queues[sensor], 0, 0
        for message in queue:
            size, count = size + message.size, count + 1
            if size >= _MOST_BYTES:
                break
        self._queues[sensor] = queue[count:]
        return _Job(sensor, queue[:count], size, self._cache.take(sensor))

    async def _fly(self, jobs: list[_Job]) -> None:
        started, pending = time.monotonic(), jobs
        try:
            unsized = [job for job in jobs if job.stored is None]
            await self._load(unsized)
            while pending := [job for job in pending if job.messages]:
                if unsized:
                    flights = _flights_of(pending)
                    pending = next(flights)
                    self._launch(flights)
                await self._round(pending, started)
                # A conflict brings a new state, which may have another definition.
                unsized = [job for job in pending if job.conflicts]
        except Exception:
            log.exception("a commit failed")
            for job in pending:
                self._fail(job, ThetastreamError("the service failed; see its log"))
        self._observer.queued(self._depth)

    async def _load(self, jobs: list[_Job]) -> None:
        if jobs:
            found = await self._states.read([job.sensor for job in jobs], ALL_FIELDS)
            for job, fields in zip(jobs, found, strict=True):
                self._start_over(job, fields)

    async def _round(self, jobs: list[_Job], started: float) -> None:
        """One compare-and-set for each job. Those that did not land keep their messages."""
        for job in jobs:
            if job.write is None:
                await run_sized(job.work, partial(self._prepare, job, started))

        sent_at = time.monotonic()
        waited = sent_at - started
        writes = [job.write for job in jobs if job.write]
        for write in writes:
            write.waited_ms = int(1000 * waited)
        outcomes = await self._states.commit(writes)
        seconds = time.monotonic() - sent_at

        applied = duplicates = conflicts = 0
        for job, outcome in zip(jobs, outcomes, strict=True):
            if outcome is Verdict.STORED:
                for reply in job.replies:
                    if isinstance(reply, Acknowledgement):
                        applied += reply.applied
                        duplicates += reply.duplicates
                self._finish(job)
            elif outcome is not Verdict.STAND_BACK:
                conflicts += not isinstance(outcome, UnavailableError)
                job.conflicts += 1
                self._start_over(job, outcome if waited < self._patience else _contended(outcome))
        self._observer.counted(applied, duplicates)
        self._observer.committed(seconds, conflicts)
        if Verdict.STAND_BACK in outcomes:
            await asyncio.sleep(random.uniform(0.5, 1) * min(0.001 + waited / 8, 0.05))

    def _prepare(self, job: _Job, started: float) -> None:
        stored = job.stored
        assert stored is not None
        job.successor, job.replies = advance(
            stored,
            job.messages,
            now=time.time(),
            max_producers=self._max_producers,
            max_samples=self._max_samples,
        )
        if job.successor is stored:
            # A refusal too rests on the cached sensor, so it is checked before it is given.
            job.write = Write(job.sensor, stored.version, b"", [])
            return
        version = job.successor.version = self._writer.next_version()
        job.write = Write(
            job.sensor, stored.version, version, changed_fields(stored, job.successor)
        )
        if job.successor.pages:
            job.successor.pages = {}
        if job.conflicts:
            job.write.lease_ms = lease_after(time.monotonic() - started)

    def _start_over(self, job: _Job, outcome: Outcome | ThetastreamError) -> None:
        assert not isinstance(outcome, Verdict)
        job.write = None
        try:
            if isinstance(outcome, ThetastreamError):
                self._fail(job, outcome)
            else:
                job.stored = decode_stored(job.sensor, outcome)
        except ThetastreamError as error:
            self._fail(job, error.with_traceback(None))

    def _fail(self, job: _Job, error: ThetastreamError) -> None:
        if not job.messages:
            return
        job.successor, job.replies = None, [error] * len(job.messages)
        if error.retryable:
            # What is queued behind must not overtake messages that their senders will resend.
            behind, self._queues[job.sensor] = self._queues[job.sensor], []
            job.messages += behind
            job.replies += [earlier_message_failed(error)] * len(behind)
        self._finish(job)

    def _finish(self, job: _Job) -> None:
        if job.stored is not None:
            self._changed(job.sensor)
        if job.stored is not None and job.successor is not None:
            log_changes(job.sensor, job.stored.left_out, job.successor.left_out)
            self._cache.put(job.sensor, job.successor)
        messages, job.messages = job.messages, []
        self._depth -= len(messages)
        if self._queues[job.sensor]:
            self._make_ready(job.sensor)
        else:
            del self._queues[job.sensor]
        for message, reply in zip(messages, job.replies, strict=True):
            message.answer(reply)


def lease_after(seconds_waited: float) -> int:
    """Milliseconds for which a writer claims the next commit: ample for one more attempt."""
    return min(100 + int(2000 * seconds_waited), 10_000)


def earlier_message_failed(cause: ThetastreamError) -> UnavailableError:
    return UnavailableError(
        f"not applied, because a message ahead of it failed ({cause.code}); resend in order",
        code="earlier_message_failed",
    )


def _contended(outcome: Outcome) -> ThetastreamError:
    if isinstance(outcome, UnavailableError):
        return outcome
    return OverloadedError("other writers keep changing this sensor; nothing was applied")


def _flights_of(jobs: list[_Job]) -> Iterator[list[_Job]]:
    flight: list[_Job] = []
    load = 0
    for job in jobs:
        work = job.work
        if flight and (load + work > LIGHT_WORK or len(flight) == _MOST_JOBS):
            yield flight
            flight, load = [], 0
        flight.append(job)
        load += work
    yield flight
