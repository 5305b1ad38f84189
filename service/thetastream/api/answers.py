"""Answers in a single write. uvicorn writes the headers and the body apart, at twice the cost."""

from fastapi import Response
from starlette.types import Send
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, RequestResponseCycle

_JSON = "application/json"
_CONTENT_TYPE = b"content-type", _JSON.encode()


async def send_json(send: Send, body: bytes) -> None:
    """Answer 200, through whichever ASGI server `send` belongs to."""
    cycle = getattr(send, "__self__", None)
    if not (isinstance(cycle, RequestResponseCycle) and write_json(cycle, body)):
        await send({"type": "http.response.start", "status": 200, "headers": _headers(body)})
        await send({"type": "http.response.body", "body": body})


def write_json(cycle: RequestResponseCycle, body: bytes) -> bool:
    """Answer 200 now. False, with nothing written, if the connection is closing or backed up."""
    if cycle.transport.is_closing() or cycle.flow.write_paused or not cycle.keep_alive:
        return False
    cycle.transport.write(answer_bytes(200, cycle.default_headers + _headers(body), body))
    cycle.response_started = cycle.response_complete = True
    cycle.on_response()
    return True


def json_response(body: bytes) -> Response:
    return Response(body, media_type=_JSON)


def answer_bytes(status: int, headers: list[tuple[bytes, bytes]], body: bytes) -> bytes:
    lines = [b"%b: %b\r\n" % header for header in headers]
    return b"".join([STATUS_LINE[status], *lines, b"\r\n", body])


def _headers(body: bytes) -> list[tuple[bytes, bytes]]:
    return [_CONTENT_TYPE, (b"content-length", b"%d" % len(body))]
