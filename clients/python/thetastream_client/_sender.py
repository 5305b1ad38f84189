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
from thetastream_client._carrier import Carrier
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
from thetastream_client._lane import Batch, Lane, new_producer

log = logging.getLogger("thetastream_client")

_REMIND_SECONDS = 60.0
_PARTING_SECONDS = 5.0


@dataclass
class Sender:
    backlog: Backlog
    carrier: Carrier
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
        if not (self.backlog.durable or self.backlog.pending or self.carrier.strays):
            with contextlib.suppress(ClientError, TimeoutError):
                await asyncio.wait_for(self._release(), _PARTING_SECONDS)
        await self.carrier.close()

    async def _release(self) -> None:
        for lane in self.backlog.lanes():
            if lane.acknowledged:
                path = sensor_path(lane.sensor, f"/producers/{lane.producer}")
                await self.carrier.http.call(Call[None]("DELETE", path))

    async def _round(self) -> None:
        self.wakeup.clear()
        taken, idle = self.backlog.take()
        if not taken:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if math.isinf(idle) else idle):
                    await self.wakeup.wait()
            return
        outcomes = iter(await self.carrier.exchange([b for _, batches in taken for b in batches]))
        held_up = [
            (lane, self._settle(lane, [(batch, next(outcomes)) for batch in batches]))
            for lane, batches in taken
        ]
        self.backlog.forget([lane for lane, _ in taken])
        for lane, error in held_up:
            if error:
                await self._stall(lane, error)
            else:
                self._resume(lane)

    def _settle(self, lane: Lane, answers: list[tuple[Batch, Outcome]]) -> ClientError | None:
        """Act on a lane's answers up to the first failure. Returns it if only waiting can help."""
        for index, (batch, outcome) in enumerate(answers):
            if isinstance(outcome, ClientError):
                return None if self._remedy(lane, batch, outcome, index) else outcome
            if not isinstance(outcome, dict) or "next_seq" not in outcome:
                return UnreachableError(
                    "the answer is not an acknowledgement; is that thetastream?"
                )
            lane.verified = True
            if outcome["next_seq"] > lane.sent:
                self._rename(lane)
                lane.settled = batch.end if outcome["applied"] else lane.inherited
                return None
            if batch.rows:
                lane.acknowledged = lane.settled = batch.end
                lane.widen(batch)
                self.delivered += len(batch.rows)
                self.acknowledgement = outcome
        return None

    def _remedy(self, lane: Lane, batch: Batch, error: ClientError, index: int) -> bool:
        """Whether the lane can go on at once. All its batches before this one have counted."""
        if isinstance(error, ConflictError) and error.next_seq is not None and not batch.skip:
            # Behind another batch, it has only overtaken that one.
            if index == 0:
                self._skip_ahead(lane, error.next_seq)
            return True
        if isinstance(error, InvalidError) and batch.rows and _blames_content(error):
            if len(batch.rows) > 1:
                lane.narrow(batch, error.row)
                return True
            lane.ceiling = None
        elif not (self.drop_unknown and error.code == "unknown_sensor"):
            return False
        assert isinstance(error, ServiceError)
        for row in batch.rows:
            self.report(Refusal(lane.sensor, json.loads(row), error))
        lane.verified = True
        lane.settled = batch.end
        return True

    def _skip_ahead(self, lane: Lane, expected: int) -> None:
        log.warning(
            'sensor "%s" has no record of %d numbers that it had acknowledged; it was deleted or '
            "restored from a backup, or this producer was dropped while idle. Going on.",
            lane.sensor,
            lane.acknowledged - expected,
        )
        lane.acknowledged = expected

    def _rename(self, lane: Lane) -> None:
        log.warning(
            'sensor "%s" is ahead of this spool, which must be a copy or an old backup. '
            "Going on as a new producer; never let two gateways start from the same spool.",
            lane.sensor,
        )
        lane.producer, lane.acknowledged = new_producer(), 0

    async def _stall(self, lane: Lane, error: ClientError) -> None:
        """Let one lane wait, or raise so that all do."""
        if error.code == "unknown_sensor" and self.definition:
            try:
                await self.carrier.http.call(
                    Call[Any]("PUT", sensor_path(lane.sensor), body=self.definition)
                )
            except ServiceError as refused:
                error = refused
            else:
                return
        if not isinstance(error, ServiceError) or error.status in (401, 502, 504):
            raise error
        lane.retry_at = time.monotonic() + backoff(lane.failures, error)
        lane.failures += 1
        self._stalled.add(lane.sensor)
        self._complain(error)

    def _resume(self, lane: Lane) -> None:
        lane.failures = 0
        self._stalled.discard(lane.sensor)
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
