"""Recognises resent line-protocol points, which carry timestamps but no sequence numbers.

Each accepted batch leaves a span: its first and last time. A later point is a duplicate if it
falls strictly inside a span, or on its edge and is the very line seen there. So a batch that
arrives late still counts, and so do different points that share a timestamp.
"""

import hashlib
from itertools import combinations
from typing import Annotated

from msgspec import Meta, Struct

MAX_SPANS = 16
_MAX_EDGES = 32
_DAY_NS = 86_400 * 10**9

Time = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Digest = Annotated[int, Meta(ge=0, lt=2**48)]


class Span(Struct, frozen=True, array_like=True):
    first: Time
    last: Time
    #: The batch's size and digest, to know it again however many points lie on its edges.
    size: Annotated[int, Meta(ge=0, lt=2**48)]
    digest: Digest
    #: Digests of points at `first` and `last`.
    edges: Annotated[list[Digest], Meta(max_length=_MAX_EDGES)]


def sift(
    spans: list[Span], times: list[int], digests: list[int], now: float
) -> tuple[list[bool], list[Span]]:
    """Which of one source's points, oldest first, are new; and its spans after them."""
    start = _known_prefix(spans, times, digests)
    near = [span for span in spans if span.first <= times[-1] and times[0] <= span.last]
    fresh = [
        place >= start and not any(_covers(span, time, digest) for span in near)
        for place, (time, digest) in enumerate(zip(times, digests, strict=True))
    ]
    if not any(fresh):
        return fresh, spans
    return fresh, _thinned([*spans, _span_of(times[start:], digests[start:], now)])


def _known_prefix(spans: list[Span], times: list[int], digests: list[int]) -> int:
    """How many leading points repeat earlier batches, whole."""
    start = 0
    for span in spans:
        begins_here = start < len(times) and span.first == times[start]
        if begins_here and span.digest == _digest(digests[start : start + span.size]):
            start += span.size
    return min(start, len(times))


def _covers(span: Span, time: int, digest: int) -> bool:
    return span.first < time < span.last or (
        time in (span.first, span.last) and digest in span.edges
    )


def _span_of(times: list[int], digests: list[int], now: float) -> Span:
    # One point from a clock that jumped ahead must not make all later points look like duplicates.
    horizon = int(now * 1e9) + _DAY_NS
    first = times[0]
    last = max((time for time in times if time <= horizon), default=times[-1])
    edges = [d for time, d in zip(times, digests, strict=True) if time in (first, last)]
    return Span(first, last, len(times), _digest(digests), edges[-_MAX_EDGES:])


def _thinned(spans: list[Span]) -> list[Span]:
    """Over the limit, the two closest in time join, of the half that arrived first.

    So the wide gaps, which a late batch or a backfill may yet fill, stay open longest.
    """
    if len(spans) <= MAX_SPANS:
        return spans
    one, other = min(combinations(spans[: MAX_SPANS // 2 + 1], 2), key=lambda pair: _gap(*pair))
    edges = one.edges[: _MAX_EDGES // 2] + other.edges
    joined = Span(min(one.first, other.first), max(one.last, other.last), 0, 0, edges[-_MAX_EDGES:])
    return [joined if span is other else span for span in spans if span is not one]


def _gap(one: Span, other: Span) -> int:
    return max(one.first - other.last, other.first - one.last)


def _digest(digests: list[int]) -> int:
    return int.from_bytes(hashlib.blake2b(repr(digests).encode(), digest_size=6).digest())
