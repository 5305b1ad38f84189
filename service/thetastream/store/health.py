"""Whether the store can be reached, and whether it is set up to keep what it is given."""

import asyncio
import logging

from thetastream.errors import UnavailableError
from thetastream.store.node import Command, Node, NotSentError, ReplyLostError
from thetastream.store.router import Router

log = logging.getLogger(__name__)

_SETTINGS = ("appendonly", "appendfsync", "no-appendfsync-on-rewrite", "maxmemory-policy")


async def ping(router: Router) -> None:
    """Raise UnavailableError, without retrying, unless every primary answers."""
    try:
        await router.topology.ensure_current()
        await asyncio.gather(*(_ask(node, ("PING",)) for node in router.topology.primaries()))
    except (NotSentError, ReplyLostError) as error:
        router.topology.doubt()
        raise UnavailableError(f"the store is unavailable: {error}") from None


async def audit(router: Router) -> None:
    """Once the store answers, warn about each setting that can lose acknowledged state."""
    while True:
        try:
            await ping(router)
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
        reply = await _ask(node, ("CONFIG", "GET", *_SETTINGS))
    except (NotSentError, ReplyLostError):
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


async def _ask(node: Node, command: Command) -> list[bytes]:
    [reply] = await node.exchange([command])
    if isinstance(reply, Exception):
        raise NotSentError(str(reply))
    return reply if isinstance(reply, list) else [reply]
