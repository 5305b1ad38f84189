"""The stored form of a sensor: a hash of checksummed fields, with a format number."""

import zlib
from collections.abc import Mapping

from thetastream.errors import UnreadableStateError
from thetastream.estimation.state import FORMAT

Fields = Mapping[bytes, bytes]

#: Starts the name of each page of the record. commit.lua leaves these out of a conflict's reply.
PAGE = b"#"
#: The CRC-32 of any bytes that end with their own, and of nothing shorter than that ending.
_SEALED = 0x2144DF1C


def seal(payload: bytes) -> bytes:
    return payload + zlib.crc32(payload).to_bytes(4, "little")


def unseal(fields: Fields, name: bytes) -> bytes:
    sealed = fields.get(name, b"")
    if zlib.crc32(sealed) != _SEALED:
        raise ValueError(f"the field {name.decode()} is missing or damaged")
    return sealed[:-4]


def format_of(sensor: str, fields: Fields) -> int:
    """The format in which a sensor is stored, if this release can read it."""
    stored = fields.get(b"format", b"")
    if not stored.isdigit() or int(stored) < 1:
        raise ValueError("it has no format number")
    if int(stored) > FORMAT:
        raise UnreadableStateError(
            f'sensor "{sensor}" is stored in format {int(stored)}, but this release reads up to '
            f"format {FORMAT}; upgrade thetastream",
            code="newer_format",
        )
    return int(stored)
