"""Bounds what one worker holds at a time: messages, their bytes, and the time to send one."""

import asyncio
from functools import partial
from typing import NamedTuple

from starlette.types import Receive

from thetastream.api.access import Headers
from thetastream.errors import InvalidInputError, OverloadedError, TooLargeError
from thetastream.formats.bodies import BINARY, GZIP_MAGIC, inflate
from thetastream.sensors.threads import BYTE_WORK, LIGHT_WORK, run_sized
from thetastream.settings import Settings

#: Messages this small are bounded by their number alone, so large ones cannot crowd them out.
_SMALL = 2048
#: Each try at unpacking may go this much further than the last, so little is done twice.
_GROWTH = 16


class SizeLimit(NamedTuple):
    most: int
    setting: str
    advice: str

    def refusal(self) -> TooLargeError:
        return TooLargeError(
            f"the body, once unpacked, is larger than {self.most} bytes ({self.setting}); "
            + self.advice,
            code="body_too_large",
            limit=self.setting,
        )


class Intake:
    """Each admission or `read` is paired with one `release` of the same size."""

    def __init__(self, settings: Settings) -> None:
        self.body_limit = SizeLimit(settings.max_body_bytes, "max_body_bytes", "split it")
        advice = "only observations and snapshots may be so long"
        self.document_limit = min(
            self.body_limit, SizeLimit(settings.max_document_bytes, "max_document_bytes", advice)
        )
        self._max_depth = settings.max_queue_depth
        self._max_bytes = settings.max_queue_bytes
        self._timeout = settings.body_timeout
        self._messages = 0
        self._bytes = 0

    def admit(self, size: int) -> None:
        if self._messages >= self._max_depth:
            raise _overloaded("max_queue_depth", self._max_depth)
        if size > _SMALL:
            self._check_room(size, 0, self.body_limit)
        self._messages += 1
        self._bytes += size

    def admit_whole(self, body: bytes, headers: Headers) -> bool:
        """For a body that came with its headers. If False, `read` unpacks it, or refuses it."""
        is_packed = b"content-encoding" in headers or body.startswith(GZIP_MAGIC)
        if is_packed or len(body) > self.body_limit.most:
            return False
        self.admit(len(body))
        return True

    def release(self, size: int) -> None:
        self._messages -= 1
        self._bytes -= size

    async def read(self, receive: Receive, headers: Headers, limit: SizeLimit) -> bytes:
        """An HTTP request's body, unpacked and admitted."""
        declared = int(headers.get(b"content-length", 0))
        if 0 < declared <= _SMALL and b"content-encoding" not in headers:
            # This needs no timer: `HttpProtocol` ends the wait at once if the body is not there.
            first = await receive()
            body: bytes = first.get("body", b"")
            if len(body) == declared <= limit.most and not body.startswith(GZIP_MAGIC):
                self.admit(declared)
                return body
            return await self._read_on(receive, headers, limit, body, more=len(body) < declared)
        self._check_room(declared, 0, limit)
        return await self._read_on(receive, headers, limit, b"", more=True)

    async def _read_on(
        self, receive: Receive, headers: Headers, limit: SizeLimit, body: bytes, *, more: bool
    ) -> bytes:
        held = len(body)
        self.admit(held)
        try:
            chunks = [body]
            self._check_room(held, held, limit)
            async with asyncio.timeout(self._timeout):
                while more:
                    event = await receive()
                    if event["type"] != "http.request":
                        raise InvalidInputError("the body ended early", code="incomplete_body")
                    chunks.append(event["body"])
                    held = self._resize(held, held + len(chunks[-1]), limit)
                    more = event["more_body"]
            body = b"".join(chunks)
            if body and _is_packed(body, headers):
                body = await _unpack(body, limit)
                held = self._resize(held, len(body), limit)
            return body
        except BaseException as error:
            self.release(held)
            if isinstance(error, TimeoutError):
                detail = f"the body took more than {self._timeout:g} s to arrive (body_timeout)"
                raise OverloadedError(detail, code="slow_body", limit="body_timeout") from None
            raise

    def _resize(self, held: int, size: int, limit: SizeLimit) -> int:
        self._check_room(size, held, limit)
        self._bytes += size - held
        return size

    def _check_room(self, size: int, held: int, limit: SizeLimit) -> None:
        if size > limit.most:
            raise limit.refusal()
        others = self._bytes - held
        if size > _SMALL and others and others + size > self._max_bytes:
            raise _overloaded("max_queue_bytes", self._max_bytes)


async def _unpack(body: bytes, limit: SizeLimit) -> bytes:
    """Only unpacking tells how much work it is. So it is first tried as light work."""
    most = LIGHT_WORK // BYTE_WORK
    while True:
        most = min(max(most, len(body)), limit.most)
        if (whole := await run_sized(BYTE_WORK * most, partial(inflate, body, most))) is not None:
            return whole
        if most == limit.most:
            raise limit.refusal()
        most *= _GROWTH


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
