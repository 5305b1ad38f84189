"""Recognises resent line protocol, which has no sequence numbers, by the lines' fingerprints.

A timestamp alone never makes a line a resend. The latest lines are remembered one by one. Older
ones are remembered in blocks, in the order of arrival, which a request must repeat from a block's
first line or up to its last. So the retry of a large request is known, and so is a file sent again
in other portions. What neither memory knows is new.

Lines gather in an `OpenBlock`, which is small enough to store at every commit. `SeenLines` is
stored only when a block fills.
"""

from collections import Counter
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from thetastream.sensors.spans import Time

BLOCK_LINES = 256
#: 32 KB. Telegraf and the InfluxDB clients send 1,000 lines at a time by default.
EXACT_BLOCKS = 16
#: 20 KB, for more lines than a request may have by default. A larger request is kept whole.
MOST_BLOCKS = 512

Fingerprints = NDArray[np.uint64]
Times = NDArray[np.int64]

_FINGERPRINT = np.dtype("<u8")
#: The fingerprints of the first and last line, the sum of all, and the range of their times.
_BLOCK = np.dtype(
    [("first", "<u8"), ("last", "<u8"), ("sum", "<u8"), ("oldest", "<i8"), ("newest", "<i8")]
)


class OpenBlock(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    fingerprints: Annotated[bytes, Meta(max_length=8 * (BLOCK_LINES - 1))] = b""
    oldest: Time = 2**63 - 1
    newest: Time = -(2**63)

    def __post_init__(self) -> None:
        _check_size(self.fingerprints, _FINGERPRINT.itemsize)


class SeenLines(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    #: Those of the last `EXACT_BLOCKS` blocks.
    fingerprints: Annotated[bytes, Meta(max_length=8 * BLOCK_LINES * EXACT_BLOCKS)] = b""
    blocks: bytes = b""

    def __post_init__(self) -> None:
        _check_size(self.fingerprints, _FINGERPRINT.itemsize)
        _check_size(self.blocks, _BLOCK.itemsize)

    @property
    def size(self) -> int:
        return len(self.fingerprints) + len(self.blocks)


def numbered(fingerprints: list[int]) -> Fingerprints:
    """Identical lines of one request are so many readings: each gets a fingerprint of its own."""
    distinct = np.array(fingerprints, np.uint64)
    if len(set(fingerprints)) < len(fingerprints):
        before: Counter[int] = Counter()
        for place, fingerprint in enumerate(fingerprints):
            distinct[place] = (fingerprint + before[fingerprint]) % 2**64
            before[fingerprint] += 1
    return distinct


def recognise(
    seen: SeenLines, block: OpenBlock, fingerprints: Fingerprints, times: Times
) -> NDArray[np.bool_]:
    """Which lines of a request have been taken before."""
    exact = np.frombuffer(seen.fingerprints + block.fingerprints, _FINGERPRINT)
    resent = np.isin(fingerprints, exact)
    blocks = np.frombuffer(seen.blocks, _BLOCK)[:-EXACT_BLOCKS]
    if len(blocks) and len(times):
        blocks = blocks[(blocks["oldest"] <= times.max()) & (blocks["newest"] >= times.min())]
    if not len(blocks):
        return resent
    places = {fingerprint: place for place, fingerprint in enumerate(fingerprints.tolist())}
    for first, last, total, oldest, newest in blocks.tolist():
        if first in places:
            part = slice(places[first], places[first] + BLOCK_LINES)
        elif places.get(last, BLOCK_LINES) < BLOCK_LINES - 1:
            part = slice(0, places[last] + 1)
        else:
            continue
        if len(times[part]) == BLOCK_LINES:
            resent[part] |= int(fingerprints[part].sum()) == total
        else:  # the request begins or ends inside the block
            resent[part] |= oldest <= times[part].min() and times[part].max() <= newest
    return resent


def remember(
    seen: SeenLines, block: OpenBlock, fingerprints: Fingerprints, times: Times
) -> tuple[SeenLines, OpenBlock]:
    """The two memories after new lines. Each is the same object if it has not changed."""
    full, start = [], 0
    while start < len(times):
        part = slice(start, start + BLOCK_LINES - len(block.fingerprints) // 8)
        block = OpenBlock(
            block.fingerprints + fingerprints[part].astype(_FINGERPRINT).tobytes(),
            min(block.oldest, int(times[part].min())),
            max(block.newest, int(times[part].max())),
        )
        if len(block.fingerprints) == 8 * BLOCK_LINES:
            full.append(block)
            block = OpenBlock()
        start = part.stop
    if not full:
        return seen, block
    exact = b"".join([seen.fingerprints, *(closed.fingerprints for closed in full)])
    blocks = seen.blocks + np.array([_summary(closed) for closed in full], _BLOCK).tobytes()
    kept = max(MOST_BLOCKS, len(full)) * _BLOCK.itemsize
    return SeenLines(exact[-8 * BLOCK_LINES * EXACT_BLOCKS :], blocks[-kept:]), block


def _summary(block: OpenBlock) -> tuple[int, ...]:
    lines = np.frombuffer(block.fingerprints, _FINGERPRINT)
    return int(lines[0]), int(lines[-1]), int(lines.sum()), block.oldest, block.newest


def _check_size(content: bytes, item_size: int) -> None:
    if len(content) % item_size:
        raise ValueError(f"expected a multiple of {item_size} bytes")
