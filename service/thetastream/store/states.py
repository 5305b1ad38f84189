"""Sensors in Redis: reading them, and compare-and-set."""

import itertools
import os
from collections.abc import Sequence
from enum import Enum
from importlib.resources import files
from typing import Any

from msgspec import Struct

from thetastream.errors import UnavailableError
from thetastream.estimation.state import FORMAT
from thetastream.store.fields import Fields
from thetastream.store.router import Call, Router

# Sent whole each time, so that a restart or failover, which forgets scripts, needs no handling.
_COMMIT = b"\n".join(
    line.strip()
    for line in files(__package__).joinpath("commit.lua").read_bytes().splitlines()
    if line and not line.strip().startswith(b"--")
)
_VERSION_SIZE = 16
_WRITERS_REMEMBERED = 32
#: What a key of the wrong type reads as: a sensor with no format number.
_NOT_A_HASH = {b"format": b""}


class Verdict(Enum):
    STORED = 1
    #: Another writer has the turn. Send the same write again shortly.
    STAND_BACK = 0


#: A verdict, the sensor's current fields after a conflict (none if it is gone), or a failure.
Outcome = Verdict | Fields | UnavailableError


class Write(Struct):
    sensor: str
    #: The version that the state was computed from, or b"" for a sensor that must not exist yet.
    expected: bytes
    #: The new version, or b"" to check `expected` and store nothing.
    version: bytes
    #: Names and values in turn. If the first is `format`, they replace all that is stored.
    fields: list[bytes]
    waited_ms: int = 0
    #: On a conflict, claim the next commit for this long.
    lease_ms: int = 0
    in_doubt: bool = False


class Writer:
    """A source of versions. A writer may have one write under way for each sensor."""

    def __init__(self) -> None:
        self._name = os.urandom(8)
        self._serials = itertools.count()

    def next_version(self) -> bytes:
        return self._name + next(self._serials).to_bytes(8)


def version_of(fields: Fields) -> bytes:
    version = fields.get(b"versions", b"")[:_VERSION_SIZE]
    if len(version) != _VERSION_SIZE:
        raise ValueError("it has no version")
    return version


def key_of(sensor: str) -> str:
    return f"thetastream:sensor:{{{sensor}}}"


class States:
    def __init__(self, router: Router) -> None:
        self._router = router

    async def read(
        self, sensors: Sequence[str], names: Sequence[bytes]
    ) -> list[Fields | UnavailableError]:
        """The named fields of each sensor: none for a sensor that does not exist."""
        calls = [Call(key, ("HMGET", key, *names)) for key in map(key_of, sensors)]
        await self._router.run(calls)
        return [
            call.unavailable() if call.failure else _fields_of(names, call.reply) for call in calls
        ]

    async def read_all(self, sensor: str) -> Fields:
        """Every field as of one moment, the pages of the record among them."""
        reply = await self._router.one(key_of(sensor), "HGETALL", key_of(sensor))
        if isinstance(reply, Exception):
            return _NOT_A_HASH
        return reply if isinstance(reply, dict) else dict(zip(reply[::2], reply[1::2], strict=True))

    async def delete(self, sensor: str) -> bool:
        call = Call(key_of(sensor), ("DEL", key_of(sensor)))
        await self._router.run([call], writes=True)
        return bool(call.result()) or call.in_doubt

    async def commit(self, writes: list[Write]) -> list[Outcome]:
        """One round trip for all the writes. Each succeeds or fails by itself."""
        groups = [[write] for write in writes] if self._router.topology.sharded else [writes]
        calls = [_commit_call(group) for group in groups]
        await self._router.run(calls, writes=True)
        return [
            _outcome(write, call, place)
            for call, group in zip(calls, groups, strict=True)
            for place, write in enumerate(group)
        ]


def _fields_of(names: Sequence[bytes], reply: Any) -> Fields:
    if isinstance(reply, Exception):
        return _NOT_A_HASH
    return {name: value for name, value in zip(names, reply, strict=True) if value is not None}


def _commit_call(writes: list[Write]) -> Call:
    keys = [key_of(write.sensor) for write in writes]
    words: list[bytes | int] = [FORMAT]
    for write in writes:
        words += (write.expected, write.version, write.waited_ms, write.lease_ms, len(write.fields))
        words += write.fields
    return Call(keys[0], ("EVAL", _COMMIT, len(keys), *keys, *words))


def _outcome(write: Write, call: Call, place: int) -> Outcome:
    write.in_doubt |= call.in_doubt and bool(write.version)
    if call.failure:
        return unknown_outcome(call.failure) if write.in_doubt else call.unavailable()
    reply = call.reply[place]
    if reply == 1:
        return Verdict.STORED
    if reply == 0:
        return Verdict.STAND_BACK
    fields = dict(zip(reply[::2], reply[1::2], strict=True))
    if write.in_doubt and _may_have_forgotten(fields.get(b"versions", b""), write.version):
        return unknown_outcome("too many other writers have committed since")
    return fields


def _may_have_forgotten(versions: bytes, version: bytes) -> bool:
    writers = [versions[at : at + 8] for at in range(0, len(versions), _VERSION_SIZE)]
    return len(writers) >= _WRITERS_REMEMBERED and version[:8] not in writers


def unknown_outcome(cause: str) -> UnavailableError:
    return UnavailableError(
        f"the store did not confirm the write ({cause}), so it may or may not have been applied; "
        "resending is safe for a message with producer and seq",
        code="commit_unknown",
    )
