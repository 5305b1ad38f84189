"""Finds the primary that Sentinels name, as their client specification asks."""

import asyncio
import time
from collections import Counter
from typing import NamedTuple

from thetastream.store.address import Address, Endpoint
from thetastream.store.node import Node, NotSentError, ReplyLostError
from thetastream.store.topology import SHORT_WAIT, Topology

#: Seconds for a named server to say its role: enough to connect with TLS over a slow link.
_ROLE_TIMEOUT = 1.0


class _Answer(NamedTuple):
    #: Every failover raises it, so of two answers the one with the higher epoch is the newer.
    epoch: int
    primary: Endpoint


class _Sentinel:
    """One Sentinel, and what it said last."""

    def __init__(self, node: Node, name: str) -> None:
        self.node = node
        self._name = name
        self.answer: _Answer | None = None
        self.problem = f"no answer from {node.name}"
        #: Whether it is worth waiting for. One that is not is still asked, and heard a turn later.
        self.prompt = True
        self.question: asyncio.Task[None] | None = None

    def ask(self) -> asyncio.Task[None]:
        if self.question is None or self.question.done():
            self.question = asyncio.create_task(self._ask())
        return self.question

    async def _ask(self) -> None:
        started = time.monotonic()
        # During a failover only the second names the new primary, and only the first has its epoch.
        commands = [("SENTINEL", ask, self._name) for ask in ("MASTER", "GET-MASTER-ADDR-BY-NAME")]
        try:
            details, primary = await self.node.exchange(commands)
        except (NotSentError, ReplyLostError) as error:
            details, primary = None, error
        self.prompt = time.monotonic() - started < SHORT_WAIT
        if not isinstance(primary, list):
            self.answer = None
            self.problem = str(primary or f'{self.node.name} knows no primary named "{self._name}"')
            return
        # A user that may not ask for the details gets an error, and so no epoch.
        pairs = zip(details[::2], details[1::2], strict=True) if isinstance(details, list) else ()
        epoch = int(dict(pairs).get(b"config-epoch", 0))
        self.answer = _Answer(epoch, (primary[0].decode(), int(primary[1])))


class Sentinels(Topology):
    """All are asked at once, so that neither a frozen nor a stale one holds up the rest."""

    # A deposed primary goes on taking writes for some seconds, so errors alone would not tell.
    lifetime = 0.25

    def __init__(self, address: Address, timeout: float) -> None:
        super().__init__(address, timeout)
        self._sentinels = [
            _Sentinel(self.node_at(endpoint, address.sentinel_options), address.primary_name)
            for endpoint in address.endpoints
        ]
        #: The answer last followed. It stands while every Sentinel is silent, or knows less.
        self._followed: _Answer | None = None
        self._primary: Node | None = None
        self._role_is_known = False

    def node_for(self, key: str) -> Node:
        if self._primary is None:
            raise NotSentError("no primary is known")
        return self._primary

    def primaries(self) -> list[Node]:
        return [self._primary] if self._primary else []

    def doubt(self) -> None:
        super().doubt()
        self._role_is_known = False

    async def close(self) -> None:
        for sentinel in self._sentinels:
            if sentinel.question:
                sentinel.question.cancel()
        await super().close()

    async def _discover(self) -> None:
        heard = await self._hear()
        problem = "no Sentinel names a primary: " + "; ".join(s.problem for s in self._sentinels)
        least_epoch = 0
        for answer in self._newest_first(heard):
            if answer.epoch < least_epoch:
                break
            node = self.node_at(answer.primary)
            try:
                if (node is self._primary and self._role_is_known) or await _is_primary(node):
                    await self._follow(answer, node)
                    return
                problem = f"Sentinel names {node.name} as the primary, but it is a replica"
            except (NotSentError, ReplyLostError) as error:
                problem = f"the primary that Sentinel names does not answer: {error}"
                # It may be only slow. What an older primary took meanwhile would be lost.
                if answer in heard:
                    least_epoch = answer.epoch
        self._primary = None
        raise NotSentError(problem)

    async def _hear(self) -> list[_Answer]:
        questions = {sentinel: sentinel.ask() for sentinel in self._sentinels}
        if awaited := [sentinel for sentinel in questions if sentinel.prompt]:
            await asyncio.wait([questions[sentinel] for sentinel in awaited], timeout=SHORT_WAIT)
        for sentinel in awaited:
            if not questions[sentinel].done():
                sentinel.prompt, sentinel.answer = False, None
        return [sentinel.answer for sentinel in self._sentinels if sentinel.answer]

    def _newest_first(self, heard: list[_Answer]) -> list[_Answer]:
        votes = Counter(heard)
        answers = dict.fromkeys([self._followed, *heard] if self._followed else heard)
        return sorted(answers, key=lambda answer: (-answer.epoch, -votes[answer]))

    async def _follow(self, answer: _Answer, node: Node) -> None:
        former, self._followed = self._followed, answer
        self._primary, self._role_is_known = node, True
        if former and former.primary != answer.primary:
            await self.node_at(former.primary).close()


async def _is_primary(node: Node) -> bool:
    [role] = await node.exchange([("ROLE",)], within=_ROLE_TIMEOUT)
    # A user that may not ask has to take Sentinel's word. A replica would still refuse the write.
    return not isinstance(role, list) or role[0] == b"master"
