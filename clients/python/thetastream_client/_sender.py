"""The loop that delivers a backlog, and what it does about each answer."""

import asyncio
import contextlib
import json
import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from thetastream_client._backlog import Backlog
from thetastream_client._calls import Call, backoff, sensor_path
from thetastream_client._connection import Connection
from thetastream_client._documents import Acknowledgement
from thetastream_client._errors import (
    ClientError,
    ConflictError,
    InvalidError,
    ServiceError,
    UnreachableError,
)
from thetastream_client._http import Outcome
from thetastream_client._intake import Refusal
from thetastream_client._queue import Batch, SensorQueue, new_producer

log = logging.getLogger("thetastream_client")

_REMIND_SECONDS = 60.0
_PARTING_SECONDS = 5.0


@dataclass
class Sender:
    backlog: Backlog
    connection: Connection
    report: Callable[[Refusal], None]
    #: A definition as JSON, for creating any sensor that turns out not to exist.
    definition: bytes | None
    drop_unknown: bool
    delivered: int = 0
    acknowledgement: Acknowledgement | None = None

    def __post_init__(self) -> None:
        self.wakeup = asyncio.Event()
        self._complained_at = -math.inf
        self._stalled: set[str] = set()

    async def run(self) -> None:
        """Deliver until cancelled."""
        failures = 0
        while True:
            delivered = self.delivered
            try:
                await self._round()
                failures = 0
            except ClientError as error:
                failures = failures if self.delivered == delivered else 0
                self._complain(error)
                await asyncio.sleep(backoff(failures, error))
                failures += 1

    async def part(self) -> None:
        """Hang up, and free the producers that nothing will use again."""
        # Once a producer is released, a late copy of its first batch would count again.
        if not (self.backlog.durable or self.backlog.pending or self.connection.may_be_duplicated):
            with contextlib.suppress(ClientError, TimeoutError):
                await asyncio.wait_for(self._release(), _PARTING_SECONDS)
        await self.connection.close()

    async def _release(self) -> None:
        for queue in self.backlog.queues():
            if queue.acknowledged:
                path = sensor_path(queue.sensor, f"/producers/{queue.producer}")
                await self.connection.http.call(Call[None]("DELETE", path))

    async def _round(self) -> None:
        self.wakeup.clear()
        taken, idle = self.backlog.take()
        if not taken:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if math.isinf(idle) else idle):
                    await self.wakeup.wait()
            return
        outcomes = iter(
            await self.connection.exchange([b for _, batches in taken for b in batches])
        )
        held_up = [
            (queue, self._settle(queue, [(batch, next(outcomes)) for batch in batches]))
            for queue, batches in taken
        ]
        self.backlog.forget([queue for queue, _ in taken])
        for queue, error in held_up:
            if error:
                await self._stall(queue, error)
            else:
                self._resume(queue)

    def _settle(
        self, queue: SensorQueue, answers: list[tuple[Batch, Outcome]]
    ) -> ClientError | None:
        """Act on a queue's answers up to the first failure. Returns it if only waiting can help."""
        for index, (batch, outcome) in enumerate(answers):
            if isinstance(outcome, ClientError):
                return None if self._remedy(queue, batch, outcome, index) else outcome
            if not isinstance(outcome, dict) or "next_seq" not in outcome:
                return UnreachableError(
                    "the answer is not an acknowledgement; is that thetastream?"
                )
            queue.verified = True
            if outcome["next_seq"] > queue.sent:
                self._rename(queue)
                queue.settled = batch.end if outcome["applied"] else queue.inherited
                return None
            if batch.rows:
                queue.acknowledged = queue.settled = batch.end
                queue.widen(batch)
                self.delivered += len(batch.rows)
                self.acknowledgement, queue.answer = outcome, (outcome, batch.end)
        return None

    def _remedy(self, queue: SensorQueue, batch: Batch, error: ClientError, index: int) -> bool:
        """Whether the queue can go on at once. All its batches before this one have counted."""
        if isinstance(error, ConflictError) and error.next_seq is not None and not batch.skip:
            # Behind another batch, it has only overtaken that one.
            if index == 0:
                self._skip_ahead(queue, error.next_seq)
            return True
        if isinstance(error, InvalidError) and batch.rows and _blames_content(error):
            if len(batch.rows) > 1:
                queue.narrow(batch, error.row)
                return True
            queue.ceiling = None
        elif not (self.drop_unknown and error.code == "unknown_sensor"):
            return False
        assert isinstance(error, ServiceError)
        for row in batch.rows:
            self.report(Refusal(queue.sensor, json.loads(row), error))
        queue.verified = True
        queue.settled = batch.end
        return True

    def _skip_ahead(self, queue: SensorQueue, expected: int) -> None:
        log.warning(
            'sensor "%s" has no record of %d numbers that it had acknowledged; it was deleted or '
            "restored from a backup, or this producer was dropped while idle. Going on.",
            queue.sensor,
            queue.acknowledged - expected,
        )
        queue.acknowledged = expected

    def _rename(self, queue: SensorQueue) -> None:
        log.warning(
            'sensor "%s" is ahead of this spool, which must be a copy or an old backup. '
            "Going on as a new producer; never let two gateways start from the same spool.",
            queue.sensor,
        )
        queue.producer, queue.acknowledged = new_producer(), 0

    async def _stall(self, queue: SensorQueue, error: ClientError) -> None:
        """Let one queue wait, or raise so that all do."""
        if error.code == "unknown_sensor" and self.definition:
            try:
                await self.connection.http.call(
                    Call[Any]("PUT", sensor_path(queue.sensor), body=self.definition)
                )
            except ServiceError as refused:
                error = refused
            else:
                return
        if not isinstance(error, ServiceError) or error.status in (401, 502, 504):
            raise error
        queue.retry_at = time.monotonic() + backoff(queue.failures, error)
        queue.failures += 1
        self._stalled.add(queue.sensor)
        self._complain(error)

    def _resume(self, queue: SensorQueue) -> None:
        queue.failures = 0
        self._stalled.discard(queue.sensor)
        if self.backlog.trouble and not self._stalled:
            log.info("delivering again")
            self.backlog.trouble = None
            self._complained_at = -math.inf

    def _complain(self, error: ClientError) -> None:
        self.backlog.trouble = error
        if time.monotonic() - self._complained_at >= _REMIND_SECONDS:
            self._complained_at = time.monotonic()
            log.warning("%s; retrying, with %d observations waiting", error, self.backlog.pending)


def _blames_content(error: InvalidError) -> bool:
    """Other refusals, such as a proxy's 400, say nothing against the observations."""
    return (
        error.row is not None or error.status == 413 or error.code in ("invalid_json", "too_deep")
    )
