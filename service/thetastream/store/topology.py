"""Which server holds a key: a single one, Sentinel's primary, or a node of a Cluster."""

import asyncio
import time
from abc import ABC, abstractmethod
from bisect import bisect_right
from typing import Any

from redis.crc import key_slot

from thetastream.store.address import Address, Endpoint
from thetastream.store.node import Command, Node, NotSentError, ReplyLostError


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

    async def _ask(
        self, endpoints: list[Endpoint], command: Command, options: dict[str, Any]
    ) -> tuple[Endpoint, Any]:
        """The first useful answer. Servers that give none move to the end of `endpoints`."""
        cause = ""
        for endpoint in list(endpoints):
            try:
                [reply] = await self.node_at(endpoint, options).exchange([command])
            except (NotSentError, ReplyLostError) as error:
                reply = error
            if reply and not isinstance(reply, Exception):
                return endpoint, reply
            cause = str(reply or f"no answer to {' '.join(map(str, command))}")
            endpoints.remove(endpoint)
            endpoints.append(endpoint)
        raise NotSentError(cause)


class Single(Topology):
    fails_over = False

    def node_for(self, key: str) -> Node:
        return self.node_at(None)

    def primaries(self) -> list[Node]:
        return [self.node_at(None)]

    async def _discover(self) -> None:
        """There is nothing to find out."""


class Sentinel(Topology):
    # A deposed primary goes on taking writes for some seconds, so errors alone would not tell.
    lifetime = 0.25
    _primary: Node | None = None

    def node_for(self, key: str) -> Node:
        assert self._primary is not None
        return self._primary

    def primaries(self) -> list[Node]:
        return [self._primary] if self._primary else []

    async def _discover(self) -> None:
        address = self._address
        question = ("SENTINEL", "GET-MASTER-ADDR-BY-NAME", address.primary_name)
        _, (host, port) = await self._ask(address.endpoints, question, address.sentinel_options)
        self._primary = self.node_at((host.decode(), int(port)))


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
        asked, ranges = await self._ask(self._known, ("CLUSTER", "SLOTS"), self._address.options)
        ranges.sort(key=lambda slots: slots[0])
        # A node that does not know its own address gives an empty one.
        owners = [
            ((host or b"").decode() or asked[0], port) for _, _, (host, port, *_), *_ in ranges
        ]
        self._first_slots = [slots[0] for slots in ranges]
        self._owners = [self.node_at(owner) for owner in owners]
        self._known = list(dict.fromkeys([asked, *owners, *self._address.endpoints]))


def topology_for(address: Address, timeout: float) -> Topology:
    kinds: dict[str, type[Topology]] = {"": Single, "sentinel": Sentinel, "cluster": Cluster}
    return kinds[address.topology](address, timeout)
