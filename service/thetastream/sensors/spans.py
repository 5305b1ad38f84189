"""Recognises resends of the line protocol that a sensor took while it was stored in format 1.

That format kept only a span for each request: its first and last time, and the lines at those two.
It cannot tell which lines lay between, so a line inside a span is taken for one of them, unless a
wrong timestamp has evidently stretched the span. Newer lines are remembered by `resends`.
"""

import hashlib
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated

from msgspec import Meta, Struct

from thetastream.formats.lines import Point

_SECOND = 10**9
#: A sender's clock may rightly be this far ahead of the service's.
_CLOCK_SLACK = 60 * _SECOND
#: A longer span begins at a clock that was not yet set.
_LONGEST_SPAN = 365 * 86_400 * _SECOND

Time = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
_Small = Annotated[int, Meta(ge=0, lt=2**48)]


class Span(Struct, frozen=True, array_like=True):
    first: Time
    last: Time
    #: The request's size and digest; both 0 for spans that were joined.
    size: _Small
    digest: _Small
    #: Checksums of lines at `first` and `last`.
    edges: Annotated[list[_Small], Meta(max_length=32)]


class Source(Struct, frozen=True, forbid_unknown_fields=True):
    """One measurement and `host` tag."""

    spans: Annotated[list[Span], Meta(max_length=16)]
    seen_at: _Small


def resent_in(sources: Mapping[str, Source], points: Sequence[Point]) -> Iterator[int]:
    """The places of the points, oldest first, that format 1 had taken."""
    by_source: dict[str, dict[int, int]] = {}
    for place, point in enumerate(points):
        name = f"{point.measurement[:128]},{point.host[:128]}"
        if name in sources and point.time is not None:
            by_source.setdefault(name, {})[place] = point.time
    for name, times in by_source.items():
        source, oldest = sources[name], min(times.values())
        if not (spans := [span for span in source.spans if span.last >= oldest]):
            continue
        checksums = [zlib.crc32(points[place].text.strip().encode()) for place in times]
        whole = _known_prefix(spans, list(times.values()), checksums)
        horizon = source.seen_at * _SECOND + _CLOCK_SLACK
        for rank, (place, time) in enumerate(times.items()):
            if rank < whole or any(_covers(s, time, checksums[rank], horizon) for s in spans):
                yield place


def _known_prefix(spans: list[Span], times: list[int], checksums: list[int]) -> int:
    """How many leading points repeat earlier requests, whole."""
    start = 0
    for span in spans:
        begins_here = start < len(times) and span.first == times[start]
        if begins_here and span.digest == _digest(checksums[start : start + span.size]):
            start += span.size
    return start


def _covers(span: Span, time: int, checksum: int, horizon: int) -> bool:
    if time in (span.first, span.last):
        return checksum in span.edges
    # A span that begins beyond the horizon is from a clock that is ahead throughout.
    last = span.last if span.first > horizon else min(span.last, horizon)
    return span.first < time < last and last - span.first < _LONGEST_SPAN


def _digest(checksums: list[int]) -> int:
    return int.from_bytes(hashlib.blake2b(repr(checksums).encode(), digest_size=6).digest())
