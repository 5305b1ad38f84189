"""Whether the store takes writes, and whether it is set up to keep what it is given."""

import asyncio
import logging

from thetastream.errors import UnavailableError
from thetastream.store.node import Node, NotSentError, ReplyLostError
from thetastream.store.router import RESTART_WAIT, Call, Router

log = logging.getLogger(__name__)

_SETTINGS = ("appendonly", "appendfsync", "no-appendfsync-on-rewrite", "maxmemory-policy")
# It needs all that a commit needs (a primary, memory, a disk, permissions), and leaves no key.
_WRITE = """#!lua
redis.call('HSET', KEYS[1], 'at', redis.call('TIME')[1])
return redis.call('HDEL', KEYS[1], 'at')"""
#: Of so many keys, a primary with one slot of the 16,384 holds some six.
_KEYS_TRIED = 100_000


class WritesRefusedError(UnavailableError):
    """The store answers, and so may still be read."""


class WriteProbe:
    """A small write to every primary. Those who ask while one is under way share its result."""

    def __init__(self, router: Router) -> None:
        self._router = router
        self._writing: asyncio.Task[UnavailableError | None] | None = None

    async def check(self) -> None:
        """Raise UnavailableError unless a commit could land now."""
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write())
        if error := await asyncio.shield(self._writing):
            raise error

    async def _write(self) -> UnavailableError | None:
        try:
            await self._router.topology.ensure_current()
            calls = self._calls()
        except NotSentError as error:
            return UnavailableError(f"the store is unavailable: {error}")
        # There is time to connect anew after a failover, but none to wait for one.
        await self._router.run(calls, writes=True, patience=RESTART_WAIT)
        failed = [call for call in calls if call.failure]
        if silent := [call for call in failed if not call.answered]:
            return silent[0].unavailable()
        return WritesRefusedError(failed[0].unavailable().detail) if failed else None

    def _calls(self) -> list[Call]:
        topology = self._router.topology
        if not topology.sharded:
            # Keys of two slots, as in a commit: a Cluster that is taken for one server refuses.
            return [Call(_key(0), ("EVAL", _WRITE, 2, _key(0), _key(1)))]
        keys: dict[Node, str] = {}
        primaries = len(topology.primaries())
        for key in map(_key, range(_KEYS_TRIED)):
            keys.setdefault(topology.node_for(key), key)
            if len(keys) == primaries:
                break
        return [Call(key, ("EVAL", _WRITE, 1, key)) for key in keys.values()]


def _key(number: int) -> str:
    """No sensor has this key, but any permission that covers the sensors covers it too."""
    return f"thetastream:sensor:{{{number}}}:probe"


async def audit(router: Router, probe: WriteProbe) -> None:
    """Once the store answers, warn about each setting that can lose acknowledged state."""
    while True:
        try:
            await probe.check()
            break
        except WritesRefusedError:
            break
        except UnavailableError as error:
            log.warning("waiting for the store", extra={"cause": error.detail})
            await asyncio.sleep(1)
    servers: dict[str, list[str]] = {}
    for node in router.topology.primaries():
        for risk in await _risks_of(node):
            servers.setdefault(risk, []).append(node.name)
    for risk, names in servers.items():
        log.warning(risk, extra={"servers": names})


async def _risks_of(node: Node) -> list[str]:
    try:
        [reply] = await node.exchange([("CONFIG", "GET", *_SETTINGS)])
    except (NotSentError, ReplyLostError):
        reply = None
    if not isinstance(reply, list):
        return [
            "the store's settings cannot be read: make sure that it has appendonly yes, "
            "appendfsync always and maxmemory-policy noeviction"
        ]
    words = [word.decode() for word in reply]
    settings = dict(zip(words[::2], words[1::2], strict=True))
    risks = []
    if settings.get("appendonly") != "yes":
        risks.append("a restart of the store can lose acknowledged state: set appendonly yes")
    elif settings.get("appendfsync") != "always":
        risks.append("a crash of the store can lose acknowledged state: set appendfsync always")
    elif settings.get("no-appendfsync-on-rewrite") == "yes":
        risks.append("a crash can lose acknowledged state: set no-appendfsync-on-rewrite no")
    if settings.get("maxmemory-policy", "").startswith("allkeys"):
        risks.append("the store's eviction can delete sensors: set maxmemory-policy noeviction")
    return risks
