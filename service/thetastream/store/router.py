"""Gets each command to the right server, through redirects, failovers and lost replies.

A command may be sent more than once, so every one must be safe to repeat.
"""

import asyncio
import logging
import time
from dataclasses import dataclass
from typing import Any

from redis.exceptions import (
    AskError,
    ClusterDownError,
    MovedError,
    OutOfMemoryError,
    ReadOnlyError,
    ResponseError,
    TryAgainError,
)

from thetastream.errors import UnavailableError
from thetastream.store.address import parse_address
from thetastream.store.node import Command, Node, NotSentError, ReplyLostError
from thetastream.store.topology import topology_for

log = logging.getLogger(__name__)

#: Seconds to wait for a lone server that refuses connections: enough for a quick restart.
_RESTART_WAIT = 0.25


@dataclass(slots=True)
class Call:
    key: str
    command: Command
    reply: Any = None
    #: Why there is no reply.
    failure: str | None = "not sent"
    #: Whether an attempt whose reply never came may have been carried out.
    in_doubt: bool = False
    worth_retrying: bool = True
    #: The node that is importing the key's slot.
    redirect: Node | None = None

    def result(self) -> Any:
        if self.failure is not None:
            raise self.unavailable()
        return self.reply

    def unavailable(self) -> UnavailableError:
        return UnavailableError(f"the store is unavailable: {self.failure}")


class Router:
    def __init__(self, url: str, *, timeout: float, replicas: int) -> None:
        self.topology = topology_for(parse_address(url), timeout=0.4 * timeout)
        self._timeout = timeout
        self._replicas = replicas

    async def one(self, key: str, *command: bytes | str | int, writes: bool = False) -> Any:
        call = Call(key, command)
        await self.run([call], writes=writes)
        return call.result()

    async def run(self, calls: list[Call], *, writes: bool = False) -> None:
        """Give every call its `reply` or its `failure`."""
        started = time.monotonic()
        pause = 0.001
        pending = calls
        while True:
            await self._attempt(pending, self._replicas if writes else 0)
            waited = time.monotonic() - started
            pending = [call for call in pending if self._goes_on(call, waited)]
            if not pending:
                break
            await asyncio.sleep(pause)
            pause = min(2 * pause, 0.1)
        if cause := next((call.failure for call in calls if call.failure), None):
            log.warning("the store is unavailable", extra={"cause": cause})

    def _goes_on(self, call: Call, waited: float) -> bool:
        if call.failure is None or not call.worth_retrying:
            return False
        patient = call.in_doubt or self.topology.fails_over
        return waited < (self._timeout if patient else _RESTART_WAIT)

    async def _attempt(self, calls: list[Call], replicas: int) -> None:
        try:
            await self.topology.ensure_current()
        except NotSentError as error:
            self._fail(calls, str(error))
            return
        groups: dict[Node, list[Call]] = {}
        for call in calls:
            groups.setdefault(call.redirect or self.topology.node_for(call.key), []).append(call)
        exchanges = [self._exchange(node, group, replicas) for node, group in groups.items()]
        await (exchanges[0] if len(exchanges) == 1 else asyncio.gather(*exchanges))

    async def _exchange(self, node: Node, calls: list[Call], replicas: int) -> None:
        commands: list[Command] = []
        for call in calls:
            commands += [("ASKING",), call.command] if call.redirect else [call.command]
        if replicas:
            commands.append(("WAIT", replicas, int(200 * self._timeout)))
        try:
            replies = await node.exchange(commands)
        except (NotSentError, ReplyLostError) as error:
            self._fail(calls, str(error), in_doubt=isinstance(error, ReplyLostError))
            return

        remaining = iter(replies)
        for call in calls:
            if call.redirect:
                next(remaining)
            self._settle(call, next(remaining))
        # WAIT reports a time-out as a short count.
        if replicas and not (isinstance(replies[-1], int) and replies[-1] >= replicas):
            written = [call for call in calls if call.failure is None]
            self._fail(written, f"fewer than {replicas} replicas have the write", in_doubt=True)

    def _settle(self, call: Call, reply: Any) -> None:
        call.redirect = None
        if not isinstance(reply, ResponseError) or str(reply).startswith("WRONGTYPE"):
            call.reply, call.failure = reply, None
        elif isinstance(reply, AskError) and not self.topology.sharded:
            call.failure = "it is a Cluster; use a redis+cluster:// URL"
        elif isinstance(reply, MovedError | ReadOnlyError | ClusterDownError | TryAgainError):
            self._fail([call], f"{type(reply).__name__}: {reply}")
        elif isinstance(reply, AskError):
            call.failure = "a slot is moving"
            call.redirect = self.topology.node_at((reply.host, reply.port))
        else:
            call.failure = (
                "it is out of memory" if isinstance(reply, OutOfMemoryError) else str(reply)
            )
            call.worth_retrying = call.in_doubt

    def _fail(self, calls: list[Call], cause: str, *, in_doubt: bool = False) -> None:
        self.topology.doubt()
        for call in calls:
            call.failure, call.redirect = cause, None
            call.in_doubt |= in_doubt
