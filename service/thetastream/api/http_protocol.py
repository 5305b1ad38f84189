"""uvicorn's HTTP protocol, with bounds on all that a peer can do before or beside any route."""

import asyncio
from collections.abc import Sized
from math import inf
from typing import Any, cast

from uvicorn.protocols.http.flow_control import FlowControl
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from thetastream.api.answers import answer_bytes, json_answer
from thetastream.api.context import Context
from thetastream.api.front import Front
from thetastream.api.ingest import Outcome
from thetastream.api.problems import problem_response
from thetastream.api.whole_post import read_whole_post
from thetastream.errors import (
    LargeHeadersError,
    SlowHeadersError,
    ThetastreamError,
    UnavailableError,
)

#: Bytes given to the parser at a time. It cannot be stopped, so this is how far it can overshoot.
_SLICE = 16 * 1024
#: Each costs some 150 bytes, however short its text. Browsers behind proxies send about thirty.
_MOST_HEADERS = 256
#: Pieces of a body that are thrown away after its answer. A refused upload can so go on to its end
#: and then read the refusal, but tiny chunks cannot keep the worker busy.
_MOST_DISCARDED = 50_000
#: Seconds for which input is thrown away after a refusal. Closing with input unread would reset
#: the connection, which can destroy the refusal on its way.
_LINGER = 2.0
_CLOSE = b"connection", b"close"


class _PipelineFlow(FlowControl):
    """uvicorn reads on after each answer, even while requests wait, so they would pile up."""

    def __init__(self, transport: asyncio.Transport, waiting: Sized) -> None:
        super().__init__(transport)
        self._waiting = waiting

    def resume_reading(self) -> None:
        if not self._waiting:
            super().resume_reading()


class _WholeCycle:
    """What uvicorn looks at in the request under way, for a POST that it has not seen."""

    def __init__(self) -> None:
        self.response_started = self.response_complete = self.disconnected = False
        self.keep_alive = True
        self.message_event = asyncio.Event()


class HttpProtocol(HttpToolsProtocol):
    """A timer and a task for each request would cost more than an observation does.

    So one timer watches each connection, and a POST that arrives whole is offered to `Front` first.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        context: Context = self.app_state["context"]
        self._front: Front = self.app_state["front"]
        self._metrics = context.metrics
        self._max_bytes = context.settings.max_header_bytes
        self._body_timeout = context.settings.body_timeout
        self._header_timeout = min(context.settings.header_timeout, self._body_timeout)
        self._longest_wait = min(self._header_timeout, self.timeout_keep_alive)
        #: Bytes since the last that belonged to a body: headers, trailers or chunk extensions.
        self._header_bytes = 0
        self._discarded = 0
        self._in_headers = self._in_body = False
        #: When the headers or the body under way must be complete. None between requests.
        self._due: float | None = self.loop.time() + self._header_timeout
        #: When the last request or answer ended.
        self._idle_since = 0.0
        self._whole_cycle = _WholeCycle()
        #: The request that a route was last given. `cycle` is the last that was parsed.
        self._running: RequestResponseCycle | None = None
        #: Input that is kept from the parser while earlier requests wait for their turn.
        self._held = b""
        #: How much output the peer had not taken at the last look, and since when.
        self._unsent = 0, 0.0
        #: Whether the connection was refused, or has become a WebSocket.
        self._ended = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.flow = _PipelineFlow(transport, self.pipeline)
        self._timer = self.loop.call_later(self._longest_wait, self._watch)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        # uvicorn tells `cycle` alone, so an earlier request would write to the closed transport.
        if self._running and not self._running.response_complete:
            self._running.disconnected = True
            self._running.message_event.set()
        super().connection_lost(exc)

    def handle_websocket_upgrade(self) -> None:
        self._ended = True
        self._timer.cancel()
        super().handle_websocket_upgrade()

    def data_received(self, data: bytes) -> None:
        if self._takes_whole(data):
            return
        data, self._held, at = self._held + data, b"", 0
        while at < len(data) and not self._ended:
            if self.pipeline:
                self._held = data[at:]
                return
            piece = data[at : at + min(_SLICE, self._max_bytes - self._header_bytes)]
            at += len(piece)
            self._header_bytes += len(piece)
            super().data_received(piece)
            if self.transport.is_closing():
                return
            if self._header_bytes >= self._max_bytes or len(self.headers or ()) > _MOST_HEADERS:
                self._refuse(self._too_large())
        if self._in_body and self.cycle:
            # `Intake` then learns that the body has not come with the headers, and times it.
            self.cycle.message_event.set()

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._in_headers = True
        self._due = self.loop.time() + self._header_timeout

    def on_headers_complete(self) -> None:
        if len(self.headers) > _MOST_HEADERS:
            self._refuse(self._too_large())
        if not self._ended:
            self._header_bytes, self._in_headers, self._in_body = 0, False, True
            self._due = self.loop.time() + self._body_timeout
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        if not self._ended:
            self._header_bytes = 0
            super().on_body(body)
            if self.cycle and self.cycle.response_complete:
                self._discarded += 1
                if self._discarded > _MOST_DISCARDED:
                    self.transport.abort()

    def on_message_complete(self) -> None:
        if not self._ended:
            self._header_bytes, self._discarded, self._in_body, self._due = 0, 0, False, None
            self._idle_since = self.loop.time()
            super().on_message_complete()

    def on_response_complete(self) -> None:
        self._idle_since = self.loop.time()
        if not self.pipeline:  # uvicorn would also set a timer.
            if not self.transport.is_closing():
                self.flow.resume_reading()
            return
        super().on_response_complete()
        if not self.pipeline and not self.transport.is_closing():
            if self._due is not None:  # The peer is not to blame for the time it was not read.
                timeout = self._body_timeout if self._in_body else self._header_timeout
                self._due = self.loop.time() + timeout
            self.flow.resume_reading()
            self.data_received(b"")

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        self._running = cycle
        super()._start_asgi_task(cycle, app)

    def _takes_whole(self, data: bytes) -> bool:
        """Whether the data are one POST of observations, which is now on its way to a commit."""
        is_busy = self._in_headers or self._in_body or self._held or not self._is_answered()
        if is_busy or self._ended or self.flow.write_paused or self.deadline < inf:
            return False
        post = read_whole_post(data, self._max_bytes)
        if post is None or not self._front.observe_whole(post, self._answer_whole):
            return False
        self._header_bytes, self._due, self._whole_cycle.response_complete = 0, None, False
        self.cycle = cast(RequestResponseCycle, self._whole_cycle)
        return True

    def _answer_whole(self, outcome: Outcome) -> None:
        cycle, headers = self._whole_cycle, self.server_state.default_headers
        cycle.response_complete = True
        if self.transport.is_closing():
            return
        if not cycle.keep_alive:
            headers = [*headers, _CLOSE]
        if isinstance(outcome, ThetastreamError):
            self.transport.write(_refusal_bytes(outcome, headers))
        else:
            self.transport.write(json_answer(headers, outcome))
        if not cycle.keep_alive:
            self.transport.close()
        self.on_response_complete()

    def _watch(self) -> None:
        now = self.loop.time()
        unsent = self.transport.get_write_buffer_size()
        if not unsent or unsent != self._unsent[0]:
            self._unsent = unsent, now
        if now - self._unsent[1] >= self._body_timeout:
            self.transport.abort()  # Closing would wait for ever for the peer to read.
            return
        # Whatever begins from now on is due no sooner than this.
        wait = self._longest_wait
        if self.pipeline or not self._is_answered():
            # The service is at work. A route that reads a body times it, and answers if it is late.
            wait = min(wait, _LINGER)
        elif self._due is None:
            if (left := self._idle_since + self.timeout_keep_alive - now) > 0:
                wait = min(wait, left)
            else:
                self.transport.close()
        elif now < self._due:
            wait = min(wait, self._due - now)
        elif not self._in_headers:
            self.transport.close()  # Nothing was asked, or it has been answered.
        else:
            self._refuse(self._too_slow())
            return
        self._timer = self.loop.call_later(wait, self._watch)

    def _is_answered(self) -> bool:
        return self.cycle is None or self.cycle.response_complete

    def _refuse(self, error: ThetastreamError) -> None:
        if self._ended:
            return
        self._ended, self._in_body, in_body = True, False, self._in_body
        self._metrics.refused(error.code)
        self._timer.cancel()
        if in_body or not self._is_answered():
            self.transport.abort()  # An answer now would be taken for another request's.
            return
        self.transport.write(_refusal_bytes(error, [_CLOSE]))
        self.transport.write_eof()
        self._timer = self.loop.call_later(_LINGER, self.transport.abort)

    def _too_large(self) -> LargeHeadersError:
        return LargeHeadersError(
            f"the request line and headers are longer than {self._max_bytes} bytes "
            f"(max_header_bytes), or there are more than {_MOST_HEADERS} headers",
            limit="max_header_bytes",
        )

    def _too_slow(self) -> ThetastreamError:
        # InfluxDB 1 clients drop their batch after any 4xx.
        kind = UnavailableError if self.url.startswith(b"/write") else SlowHeadersError
        return kind(
            f"the headers took more than {self._header_timeout:g} s to arrive (header_timeout)",
            code=SlowHeadersError.code,
            limit="header_timeout",
        )


def _refusal_bytes(error: ThetastreamError, headers: list[tuple[bytes, bytes]]) -> bytes:
    response = problem_response(error)
    return answer_bytes(error.status, [*headers, *response.raw_headers], bytes(response.body))
