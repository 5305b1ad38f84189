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
    ReadOnlyError,
    ResponseError,
    TryAgainError,
)

from thetastream.errors import UnavailableError
from thetastream.store.address import parse_address
from thetastream.store.node import Command, Node, NotSentError, ReplyLostError
from thetastream.store.refusals import explain
from thetastream.store.sentinel import Sentinels
from thetastream.store.topology import Cluster, Single, Topology, host_or

log = logging.getLogger(__name__)

#: Seconds to wait for a lone server that refuses connections: enough for a quick restart.
RESTART_WAIT = 0.25
_TOPOLOGIES: dict[str, type[Topology]] = {"": Single, "sentinel": Sentinels, "cluster": Cluster}


@dataclass(slots=True)
class Call:
    key: str
    command: Command
    reply: Any = None
    #: Why there is no reply.
    failure: str | None = "not sent"
    #: Whether an attempt whose reply never came may have been carried out.
    in_doubt: bool = False
    #: Whether the latest attempt had a reply, even if that was a refusal.
    answered: bool = False
    #: Whether a server has refused it in the way that one does while another takes its place.
    met_failover: bool = False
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
        address = parse_address(url)
        self.topology = _TOPOLOGIES[address.topology](address, 0.4 * timeout)
        self._embedded = address.embedded
        self._timeout = timeout
        self._replicas = replicas

    async def one(self, key: str, *command: bytes | str | int, writes: bool = False) -> Any:
        call = Call(key, command)
        await self.run([call], writes=writes)
        return call.result()

    async def run(
        self, calls: list[Call], *, writes: bool = False, patience: float = float("inf")
    ) -> None:
        """Give every call its `reply` or its `failure`. None is repeated after `patience` s."""
        started = time.monotonic()
        pause = 0.001
        pending = calls
        while True:
            await self._attempt(pending, self._replicas if writes else 0)
            waited = time.monotonic() - started
            pending = [call for call in pending if self._goes_on(call, waited)]
            if not pending or waited > patience:
                break
            await asyncio.sleep(pause)
            pause = min(2 * pause, 0.1)
        if cause := next((call.failure for call in calls if call.failure), None):
            log.warning("the store is unavailable", extra={"cause": cause})

    def _goes_on(self, call: Call, waited: float) -> bool:
        if call.failure is None or not call.worth_retrying:
            return False
        patient = call.in_doubt or call.met_failover or self.topology.fails_over
        return waited < (self._timeout if patient else RESTART_WAIT)

    async def _attempt(self, calls: list[Call], replicas: int) -> None:
        groups: dict[Node, list[Call]] = {}
        try:
            await self.topology.ensure_current()
            for call in calls:
                node = call.redirect or self.topology.node_for(call.key)
                groups.setdefault(node, []).append(call)
        except NotSentError as error:
            self._fail(calls, str(error))
            return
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
            # Its other connections may be as dead, and each would take a time-out to show it.
            await node.close()
            return

        remaining = iter(replies)
        for call in calls:
            if call.redirect:
                next(remaining)
            self._settle(call, next(remaining), node)
        # WAIT reports a time-out as a short count.
        if replicas and not (isinstance(count := replies[-1], int) and count >= replicas):
            cause = f"fewer than {replicas} replicas have the write"
            if isinstance(count, ResponseError):
                cause = self._explain(count)
            if written := [call for call in calls if call.failure is None]:
                self._fail(written, cause, in_doubt=True, answered=True)
        if not self.topology.sharded and any(call.failure for call in calls):
            # After a failover behind one address, old connections still lead to the old server.
            await node.close()

    def _settle(self, call: Call, reply: Any, node: Node) -> None:
        call.redirect, call.answered = None, True
        sharded = self.topology.sharded
        if not isinstance(reply, ResponseError) or str(reply).startswith("WRONGTYPE"):
            call.reply, call.failure = reply, None
        elif sharded and isinstance(reply, AskError) and not isinstance(reply, MovedError):
            call.failure = "a slot is moving"
            call.redirect = self.topology.node_at((host_or(reply.host, node.host), reply.port))
        else:
            self._fail([call], self._explain(reply), answered=True)
            call.met_failover |= isinstance(reply, ReadOnlyError | ClusterDownError)
            moved = sharded and isinstance(reply, MovedError | TryAgainError)
            # A primary that has lost its replicas may have been cut off, and replaced.
            cut_off = str(reply).startswith("NOREPLICAS") and not self._embedded
            call.worth_retrying = call.in_doubt or call.met_failover or moved or cut_off

    def _explain(self, error: ResponseError) -> str:
        return explain(error, embedded=self._embedded, sharded=self.topology.sharded)

    def _fail(
        self, calls: list[Call], cause: str, *, in_doubt: bool = False, answered: bool = False
    ) -> None:
        self.topology.doubt()
        for call in calls:
            call.failure, call.redirect, call.answered = cause, None, answered
            call.in_doubt |= in_doubt
