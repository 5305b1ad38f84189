"""The commit loop: take all that is queued, advance it, store it, and only then answer."""

import asyncio
import logging
import random
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

from msgspec import Struct

from thetastream.errors import (
    OverloadedError,
    ThetastreamError,
    UnavailableError,
    UnreadableStateError,
)
from thetastream.sensors.advance import Acknowledgement, Message, Reply, advance
from thetastream.sensors.cache import Cache
from thetastream.sensors.left_out import log_changes
from thetastream.sensors.stored import (
    ALL_FIELDS,
    StoredSensor,
    decode_checkpoint,
    replayed,
    write_of,
)
from thetastream.sensors.threads import LIGHT_WORK, run_in_thread
from thetastream.sensors.work import advance_work
from thetastream.settings import Settings
from thetastream.store.states import Outcome, States, Verdict, Write, Writer

log = logging.getLogger(__name__)

#: While the store writes one group, the next is worked out. If all that waits were one group, the
#: worker and the store would take turns, and each stand idle for the other.
_MOST_JOBS = 32
#: A larger job goes to a thread even if it is light, because the kernel can use another core.
_ON_LOOP = LIGHT_WORK // 2
#: How much of one sensor's queue is taken at a time, so that its first senders are answered soon.
_MOST_BYTES = 1024 * 1024


class Observer(Protocol):
    def committed(self, seconds: float, conflicts: int) -> None: ...
    def counted(self, applied: int, duplicates: int) -> None: ...
    def queued(self, messages: int) -> None: ...


class _Job(Struct):
    """One sensor's messages, on their way into the store."""

    sensor: str
    messages: list[Message]
    size: int
    #: What the store is believed to hold, and what it will hold if `write` lands.
    stored: StoredSensor | None
    successor: StoredSensor | None = None
    write: Write | None = None
    replies: list[Reply] = []
    conflicts: int = 0
    #: As `threads` counts it, and as of its last grouping.
    work: int = 0


class Committer:
    """A sensor has at most one job under way, so its messages apply in order of arrival.

    Jobs that start together form a group, which shares its round trips to the store. It holds
    either light work in all or a single job, so that no light job waits for a heavy one.
    """

    def __init__(
        self,
        states: States,
        cache: Cache,
        settings: Settings,
        observer: Observer,
        changed: Callable[[str], None],
    ) -> None:
        """`changed` is told of each sensor that a commit may have changed."""
        self._states = states
        self._changed = changed
        self._observer = observer
        self._max_producers = settings.max_producers
        self._max_samples = settings.max_samples
        self._patience = 4 * settings.store_timeout
        self._cache = cache
        self._writer = Writer()
        self._queues: dict[str, list[Message]] = {}
        self._ready: list[str] = []
        self._tasks: set[asyncio.Task[None]] = set()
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
        self._start(_groups_of([self._take(sensor) for sensor in ready]))

    def _start(self, groups: Iterator[list[_Job]]) -> None:
        """One in each turn of the event loop, so that other requests are served in between."""
        if jobs := next(groups, None):
            task = asyncio.create_task(self._commit(jobs))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
            asyncio.get_running_loop().call_soon(self._start, groups)

    def _take(self, sensor: str) -> _Job:
        queue, size, count = self._queues[sensor], 0, 0
        for message in queue:
            size, count = size + message.size, count + 1
            if size >= _MOST_BYTES:
                break
        self._queues[sensor] = queue[count:]
        return _Job(sensor, queue[:count], size, self._cache.take(sensor))

    async def _commit(self, jobs: list[_Job]) -> None:
        started, pending = time.monotonic(), jobs
        try:
            unsized = [job for job in jobs if job.stored is None]
            await self._load(unsized)
            while pending := [job for job in pending if job.messages]:
                if unsized:
                    groups = _groups_of(pending)
                    pending = next(groups)
                    self._start(groups)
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
                try:
                    if job.work <= _ON_LOOP:
                        self._prepare(job, started)
                    else:
                        await run_in_thread(job.work, partial(self._prepare, job, started))
                except UnreadableStateError as error:
                    self._fail(job, error.with_traceback(None))
        if not (jobs := [job for job in jobs if job.write]):
            return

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
        assert job.stored is not None
        stored = job.stored = replayed(job.sensor, job.stored)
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
        job.write = write_of(job.sensor, stored, job.successor, self._writer.next_version())
        if job.conflicts:
            job.write.lease_ms = lease_after(time.monotonic() - started)

    def _start_over(self, job: _Job, outcome: Outcome | ThetastreamError) -> None:
        assert not isinstance(outcome, Verdict)
        job.write = None
        try:
            if isinstance(outcome, ThetastreamError):
                self._fail(job, outcome)
            else:
                job.stored = decode_checkpoint(job.sensor, outcome)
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


def _groups_of(jobs: list[_Job]) -> Iterator[list[_Job]]:
    group: list[_Job] = []
    load = 0
    for job in jobs:
        # Until the sensor is loaded, only the reading of its messages counts.
        job.work = advance_work(job.stored, job.messages, job.size) if job.stored else job.size
        work = job.work if job.work <= _ON_LOOP else LIGHT_WORK + 1  # None shall wait for a thread.
        if group and (load + work > LIGHT_WORK or len(group) == _MOST_JOBS):
            yield group
            group, load = [], 0
        group.append(job)
        load += work
    yield group
