"""The outermost layer: checks access, counts requests, and takes ingest the short way."""

import logging
import re
from functools import partial
from time import perf_counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from thetastream.api.access import Access, Headers
from thetastream.api.answers import send_json
from thetastream.api.context import Context
from thetastream.api.ingest import Answer, Outcome
from thetastream.api.problems import problem_response
from thetastream.api.whole_post import INGEST_PATH, INGEST_ROUTE, WholePost
from thetastream.errors import ThetastreamError

log = logging.getLogger(__name__)

_match_ingest = re.compile(INGEST_PATH).fullmatch
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"}


class Front:
    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app = app
        self._context = context
        self._access = Access(context.settings)
        self._ingest = context.ingest
        self._metrics = context.metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            # Where each connection finds them.
            scope["state"].update(context=self._context, front=self)
            await self._app(scope, receive, send)
            return
        started = perf_counter()
        method, path = scope.get("method", "WS"), scope["path"]
        headers = dict(scope["headers"])
        # Routing, dependencies and response validation would cost more than the update itself.
        shortcut = _match_ingest(path) if method == "POST" else None
        try:
            scope["permit"] = self._access.check(method, path, scope["query_string"], headers)
            if shortcut:
                status = await self._observe(shortcut[1], scope, headers, receive, send)
            else:
                status = await self._route(scope, receive, send)
        except ThetastreamError as error:
            self._metrics.refused(error.code)
            status = error.status
            await problem_response(error)(scope, receive, send)
        if method != "WS":
            route = INGEST_ROUTE if shortcut else getattr(scope.get("route"), "path", "other")
            method = method if method in _METHODS else "other"
            self._metrics.answered(method, route, status, perf_counter() - started)

    def observe_whole(self, post: WholePost, answer: Answer) -> bool:
        """Take a POST with no task to wait for its commit. `answer` is called later.

        False, with nothing done, for whatever would be refused at once.
        """
        counted = partial(self._count_and_answer, perf_counter(), answer)
        try:
            self._access.check("POST", post.path, post.query, post.headers)
            return self._ingest.post_whole(post, counted)
        except ThetastreamError:
            return False

    def _count_and_answer(self, started: float, answer: Answer, outcome: Outcome) -> None:
        status = 200
        if isinstance(outcome, ThetastreamError):
            self._metrics.refused(outcome.code)
            status = outcome.status
        answer(outcome)
        self._metrics.answered("POST", INGEST_ROUTE, status, perf_counter() - started)

    async def _observe(
        self, sensor: str, scope: Scope, headers: Headers, receive: Receive, send: Send
    ) -> int:
        body = await self._ingest.post(sensor, scope["query_string"], headers, receive)
        await send_json(send, body)
        return 200

    async def _route(self, scope: Scope, receive: Receive, send: Send) -> int:
        status = 500

        async def watch(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, send if scope["type"] == "websocket" else watch)
        except Exception:
            # FastAPI has answered 500 already, and raises the error again to have it logged.
            log.exception("a request failed")
        return status
