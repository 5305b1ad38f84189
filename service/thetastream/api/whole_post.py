"""Recognises a POST of observations that has arrived whole, and alone, in one read.

That is how most gateways send. uvicorn would give each such request a scope, a cycle and a task,
which together cost more than the observation does. The parser here is the same as uvicorn's, and
whatever is not plainly such a POST goes to uvicorn untouched.
"""

import re
from functools import lru_cache
from types import SimpleNamespace

import httptools
from msgspec import Struct

from thetastream.api.access import Headers
from thetastream.formats.values import ID

INGEST_ROUTE = "/v1/sensors/{id}/observations"
INGEST_PATH = INGEST_ROUTE.format(id=f"({ID.pattern})")
_match_start = re.compile(rf"POST ({INGEST_PATH})(?:\?([!-\"$-~]*))? HTTP/1\.1\r\n".encode()).match
_END_OF_HEAD = b"\r\n\r\n"
#: Longer headers, or more of them, are left to the checks of `HttpProtocol`.
_LONGEST_HEAD, _MOST_HEADERS = 2048, 32
#: Each of these asks for more than one answer to one body of a stated length.
_NOT_PLAIN = frozenset({b"expect", b"transfer-encoding", b"upgrade"})


class WholePost(Struct, gc=False):
    path: str
    sensor: str
    query: bytes
    headers: Headers
    body: bytes


def read_whole_post(data: bytes, max_header_bytes: int) -> WholePost | None:
    """For data that come between two requests of a connection."""
    if not (start := _match_start(data)):
        return None
    end = data.find(_END_OF_HEAD, 0, _LONGEST_HEAD) + len(_END_OF_HEAD)
    if not start.end() < end < max_header_bytes:
        return None
    headers, length = _read_headers(data[start.end() : end])
    if not 0 < length == len(data) - end:
        return None
    path, sensor, query = start.groups(b"")
    return WholePost(path.decode(), sensor.decode(), query, headers, data[end:])


@lru_cache(maxsize=1024)
def _read_headers(lines: bytes) -> tuple[Headers, int]:
    """With the body's length, or 0 unless they are plain. A sender has only a few such blocks."""
    found: list[tuple[bytes, bytes]] = []
    parser = httptools.HttpRequestParser(SimpleNamespace(on_header=lambda *h: found.append(h)))
    try:
        parser.feed_data(b"POST / HTTP/1.1\r\n" + lines)
    except (httptools.HttpParserError, httptools.HttpParserUpgrade):
        return {}, 0
    headers = {name.lower(): value.rstrip(b" \t") for name, value in found}
    is_plain = _NOT_PLAIN.isdisjoint(headers) and parser.should_keep_alive()
    if not is_plain or len(found) > _MOST_HEADERS:
        return {}, 0
    return headers, int(headers.get(b"content-length", 0))
