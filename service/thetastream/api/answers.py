"""Answers in a single write. uvicorn writes the headers and the body apart, at twice the cost."""

from starlette.types import Send
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, RequestResponseCycle

_JSON = b"application/json"
_JSON_ANSWER = STATUS_LINE[200] + b"%bcontent-type: %b\r\ncontent-length: %d\r\n\r\n%b"

HeaderList = list[tuple[bytes, bytes]]


async def send_json(send: Send, body: bytes) -> None:
    """Answer 200, through whichever ASGI server `send` belongs to."""
    cycle = getattr(send, "__self__", None)
    if isinstance(cycle, RequestResponseCycle) and _is_ready(cycle):
        cycle.transport.write(json_answer(cycle.default_headers, body))
        cycle.response_started = cycle.response_complete = True
        cycle.on_response()
    else:
        headers = [(b"content-type", _JSON), (b"content-length", b"%d" % len(body))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body})


def json_answer(headers: HeaderList, body: bytes) -> bytes:
    return _JSON_ANSWER % (_lines(headers), _JSON, len(body), body)


def answer_bytes(status: int, headers: HeaderList, body: bytes) -> bytes:
    return b"".join([STATUS_LINE[status], _lines(headers), b"\r\n", body])


def _is_ready(cycle: RequestResponseCycle) -> bool:
    """False if the connection is closing or backed up."""
    return cycle.keep_alive and not (cycle.transport.is_closing() or cycle.flow.write_paused)


def _lines(headers: HeaderList) -> bytes:
    lines = b""
    for header in headers:
        lines += b"%b: %b\r\n" % header
    return lines
