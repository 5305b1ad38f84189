"""Bounds what one worker holds at a time: messages, their bytes, and the time to send one."""

import asyncio

from starlette.types import Receive

from thetastream.api.access import Headers
from thetastream.errors import InvalidInputError, OverloadedError
from thetastream.formats.bodies import BINARY, GZIP_MAGIC, body_too_large, inflate
from thetastream.settings import Settings

#: Messages this small are bounded by their number alone, so large ones cannot crowd them out.
_SMALL = 2048
#: From this size on, parsing leaves the event loop.
LARGE = 64 * 1024


class Intake:
    """Each `admit` or `read` is paired with one `release` of the same size."""

    def __init__(self, settings: Settings) -> None:
        self._max_body = settings.max_body_bytes
        self._max_depth = settings.max_queue_depth
        self._max_bytes = settings.max_queue_bytes
        self._timeout = settings.body_timeout
        self._messages = 0
        self._bytes = 0

    def admit(self, size: int) -> None:
        if self._messages >= self._max_depth:
            raise _overloaded("max_queue_depth", self._max_depth)
        if size > _SMALL:
            self._check_room(size, 0)
        self._messages += 1
        self._bytes += size

    def release(self, size: int) -> None:
        self._messages -= 1
        self._bytes -= size

    async def read(self, receive: Receive, headers: Headers) -> bytes:
        """An HTTP request's body, unpacked and admitted."""
        declared = int(headers.get(b"content-length", 0))
        if 0 < declared <= _SMALL and b"content-encoding" not in headers:
            first = await receive()
            body: bytes = first.get("body", b"")
            if len(body) == declared <= self._max_body and not body.startswith(GZIP_MAGIC):
                self.admit(declared)
                return body
            return await self._read_on(receive, headers, body, more=len(body) < declared)
        self._check_room(declared, 0)
        return await self._read_on(receive, headers, b"", more=True)

    async def _read_on(
        self, receive: Receive, headers: Headers, body: bytes, *, more: bool
    ) -> bytes:
        held = len(body)
        self.admit(held)
        try:
            chunks = [body]
            self._check_room(held, held)
            async with asyncio.timeout(self._timeout):
                while more:
                    event = await receive()
                    if event["type"] != "http.request":
                        raise InvalidInputError("the body ended early", code="incomplete_body")
                    chunks.append(event["body"])
                    held = self._resize(held, held + len(chunks[-1]))
                    more = event["more_body"]
            body = b"".join(chunks)
            if body and _is_packed(body, headers):
                body = await asyncio.to_thread(inflate, body, self._max_body)
                held = self._resize(held, len(body))
            return body
        except BaseException as error:
            self.release(held)
            if isinstance(error, TimeoutError):
                detail = f"the body took more than {self._timeout:g} s to arrive (body_timeout)"
                raise OverloadedError(detail, code="slow_body", limit="body_timeout") from None
            raise

    def _resize(self, held: int, size: int) -> int:
        self._check_room(size, held)
        self._bytes += size - held
        return size

    def _check_room(self, size: int, held: int) -> None:
        if size > self._max_body:
            raise body_too_large(self._max_body)
        others = self._bytes - held
        if size > _SMALL and others and others + size > self._max_bytes:
            raise _overloaded("max_queue_bytes", self._max_bytes)


def _is_packed(body: bytes, headers: Headers) -> bool:
    encoding = headers.get(b"content-encoding", b"identity").strip().lower()
    if encoding not in (b"identity", b"gzip", b"x-gzip", b"deflate", b"utf-8", b""):
        raise InvalidInputError("Content-Encoding must be gzip or absent", code="invalid_encoding")
    if encoding in (b"gzip", b"x-gzip", b"deflate"):
        return True
    # A float64 may begin with any bytes, so only text is recognised as gzip without being told.
    binary = headers.get(b"content-type", b"").lower().startswith(BINARY.encode())
    return body.startswith(GZIP_MAGIC) and not binary


def _overloaded(limit: str, value: int) -> OverloadedError:
    return OverloadedError(
        f"the queue is full ({limit} is {value}); try again shortly", limit=limit
    )
