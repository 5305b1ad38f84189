"""API keys: each has a role, and may be limited to some sensors."""

import hashlib
import hmac
import re
from collections.abc import Iterator
from enum import IntEnum

from thetastream.errors import ForbiddenError, SetupError, UnauthenticatedError
from thetastream.sensors.permit import Permit


class Role(IntEnum):
    """Each role may do all that those before it may."""

    ANYONE = 0
    READ = 1
    WRITE = 2
    ADMIN = 3


# The patterns stand ahead of the colon, because a secret may hold anything but a comma.
_ENTRY = re.compile(r"\s*(read|write|admin)\s*(?:\[([^\]]*)\])?\s*:([^,]*),")
_PATTERN = re.compile(r"[A-Za-z0-9_.:*-]+")
_PLACEHOLDERS = {"changeme", "change-me", "changethis", "replace-me", "<secret>"}


class Keys:
    """A secret that is listed several times may do what any of its entries allows."""

    def __init__(self, text: str) -> None:
        patterns: dict[bytes, dict[Role, list[str]]] = {}
        for secret, highest, listed in _entries(text):
            by_role = patterns.setdefault(hashlib.sha256(secret.encode()).digest(), {})
            for role in Role:
                if role <= highest:
                    by_role.setdefault(role, []).extend(listed)
        self._permits = [
            (digest, {role: Permit(listed) for role, listed in by_role.items()})
            for digest, by_role in patterns.items()
        ]

    def __bool__(self) -> bool:
        return bool(self._permits)

    def permit(self, secret: bytes, role: Role) -> Permit:
        """The sensors for which the secret has this role."""
        if not secret:
            raise UnauthenticatedError("send an API key as `Authorization: Bearer KEY`")
        # Digests have one length, and every key is compared, so the time taken tells nothing.
        offered = hashlib.sha256(secret).digest()
        found = [each for digest, each in self._permits if hmac.compare_digest(digest, offered)]
        if not found:
            raise UnauthenticatedError("the API key is not known")
        if role not in found[0]:
            raise ForbiddenError(f"this needs a key with the {role.name.lower()} role")
        return found[0][role]


def _entries(text: str) -> Iterator[tuple[str, Role, list[str]]]:
    """No error quotes the text, since any part of a mistyped entry may be the secret."""
    rest, place = f"{text}," if text.strip() else "", 0
    while rest:
        place += 1
        entry = _ENTRY.match(rest)
        if entry is None or not (secret := entry[3].strip()):
            raise _bad_entry(
                place,
                "must be role:secret or role[patterns]:secret, with the role read, write or admin",
            )
        if secret.lower() in _PLACEHOLDERS:
            raise _bad_entry(place, "is a placeholder, not a secret")
        patterns = ["*"] if entry[2] is None else entry[2].replace(",", " ").split()
        if not patterns or not all(map(_PATTERN.fullmatch, patterns)):
            raise _bad_entry(
                place,
                "must have sensor ids in its brackets, with * for any run of characters, "
                "as in write[line1-*,oven]:secret",
            )
        yield secret, Role[entry[1].upper()], patterns
        rest = rest[entry.end() :]


def _bad_entry(place: int, problem: str) -> SetupError:
    return SetupError(f"THETASTREAM_API_KEYS: entry {place} {problem}")
