"""Which server holds a key: a single one, or a node of a Cluster. See also `sentinel`."""

import asyncio
import time
from abc import ABC, abstractmethod
from bisect import bisect_right
from typing import Any

from redis.crc import key_slot

from thetastream.store.address import Address, Endpoint
from thetastream.store.node import Node, NotSentError, ReplyLostError

#: Seconds for which one server's answer about the others is waited for, where others can answer.
SHORT_WAIT = 0.3


class Topology(ABC):
    #: Whether one script may touch any keys together.
    sharded = False
    #: Whether another server may take over from one that has failed.
    fails_over = True
    #: Seconds after which the map of servers is read again.
    lifetime = float("inf")

    def __init__(self, address: Address, timeout: float) -> None:
        self._address = address
        self._timeout = timeout
        self._nodes: dict[Endpoint | None, Node] = {}
        self._good_until = 0.0
        self._refreshing: asyncio.Task[None] | None = None

    @abstractmethod
    def node_for(self, key: str) -> Node: ...

    @abstractmethod
    def primaries(self) -> list[Node]: ...

    @abstractmethod
    async def _discover(self) -> None: ...

    def node_at(self, endpoint: Endpoint | None, options: dict[str, Any] | None = None) -> Node:
        if endpoint not in self._nodes:
            place = {"host": endpoint[0], "port": endpoint[1]} if endpoint else {}
            self._nodes[endpoint] = Node((options or self._address.options) | place, self._timeout)
        return self._nodes[endpoint]

    def doubt(self) -> None:
        """Have the map read again before its next use."""
        self._good_until = 0.0

    async def ensure_current(self) -> None:
        if time.monotonic() < self._good_until:
            return
        if self._refreshing is None or self._refreshing.done():
            self._refreshing = asyncio.create_task(self._refresh())
        await asyncio.shield(self._refreshing)

    async def close(self) -> None:
        for node in self._nodes.values():
            await node.close()

    async def _refresh(self) -> None:
        try:
            await self._discover()
        except NotSentError:
            if not self.primaries():
                raise
        self._good_until = time.monotonic() + self.lifetime


class Single(Topology):
    fails_over = False

    def node_for(self, key: str) -> Node:
        return self.node_at(None)

    def primaries(self) -> list[Node]:
        return [self.node_at(None)]

    async def _discover(self) -> None:
        """There is nothing to find out."""


class Cluster(Topology):
    sharded = True

    def __init__(self, address: Address, timeout: float) -> None:
        super().__init__(address, timeout)
        self._known = list(address.endpoints)
        self._first_slots: list[int] = []
        self._owners: list[Node] = []

    def node_for(self, key: str) -> Node:
        return self._owners[bisect_right(self._first_slots, key_slot(key.encode())) - 1]

    def primaries(self) -> list[Node]:
        return list(dict.fromkeys(self._owners))

    async def _discover(self) -> None:
        asked, ranges = await self._first_map()
        ranges.sort(key=lambda slots: slots[0])
        owners = [
            (host_or((host or b"").decode(), asked[0]), port)
            for _, _, (host, port, *_), *_ in ranges
        ]
        self._first_slots = [slots[0] for slots in ranges]
        self._owners = [self.node_at(owner) for owner in owners]
        # The next to be asked is another node, since this one's map may be out of date.
        current = dict.fromkeys([*owners, *self._address.endpoints])
        turns = [*self._known, *(endpoint for endpoint in current if endpoint not in self._known)]
        after = turns.index(asked) + 1
        self._known = [node for node in turns[after:] + turns[:after] if node in current]

    async def _first_map(self) -> tuple[Endpoint, list[Any]]:
        """Nodes are asked in turn, and one that is slow to answer does not hold up the next."""
        waiting, cause = list(self._known), ""
        asked: dict[asyncio.Task[list[Any] | str], Endpoint] = {}
        try:
            while waiting or asked:
                if waiting:
                    endpoint = waiting.pop(0)
                    asked[asyncio.create_task(_map_of(self.node_at(endpoint)))] = endpoint
                done, _ = await asyncio.wait(
                    asked, timeout=SHORT_WAIT, return_when=asyncio.FIRST_COMPLETED
                )
                for question in done:
                    endpoint, answer = asked.pop(question), question.result()
                    if isinstance(answer, list):
                        return endpoint, answer
                    cause = answer
        finally:
            for question in asked:
                question.cancel()
        raise NotSentError(cause)


async def _map_of(node: Node) -> list[Any] | str:
    """Its ranges of slots, or why it gives none."""
    try:
        [reply] = await node.exchange([("CLUSTER", "SLOTS")])
    except (NotSentError, ReplyLostError) as error:
        return str(error)
    return str(reply) if isinstance(reply, Exception) else reply or f"{node.name} knows no slots"


def host_or(named: str, speaker: str) -> str:
    """A Cluster node that names no host for another means the one on which it was itself asked."""
    return speaker if named in ("", "?") else named
