"""Runs one long job on a log for a request, and tells the client how far it has got."""

import asyncio
import json
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from starlette.types import Receive, Scope, Send

from thetastream.api.context import Shared
from thetastream.api.problems import problem
from thetastream.errors import OverloadedError, ThetastreamError
from thetastream.identification.process import Job, run_apart

NDJSON = "application/x-ndjson"
#: For a route's entry in the OpenAPI document.
WITH_PROGRESS: dict[str, Any] = {
    "content": {NDJSON: {"schema": {"type": "string"}}},
    "description": f"With `Accept: {NDJSON}`, a line with `progress` for each step, and then one "
    "with `result` or `problem`.",
}


async def _turn(context: Shared) -> AsyncIterator[None]:
    if context.identifying.locked():
        raise OverloadedError("another search is running; try again when it has ended")
    async with context.identifying:
        yield


#: A worker runs one job at a time, which bounds the processor time and memory that they take.
Turn = Annotated[None, Depends(_turn)]


async def respond(job: Job, request: Request, context: Shared) -> Response:
    if NDJSON in request.headers.get("accept", ""):
        return _Lines(job, context.metrics.refused)
    result = await _while_wanted(job, request.receive, lambda _: asyncio.sleep(0))
    return Response(result, media_type="application/json")


class _Lines(Response):
    def __init__(self, job: Job, refused: Callable[[str], None]) -> None:
        super().__init__()
        self._job, self._refused = job, refused

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def write(name: str, value: bytes) -> None:
            line = b'{"%s":%s}\n' % (name.encode(), value)
            await send({"type": "http.response.body", "body": line, "more_body": True})

        # The second keeps nginx from holding the lines back.
        headers = [(b"content-type", NDJSON.encode()), (b"x-accel-buffering", b"no")]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        try:
            result = await _while_wanted(
                self._job, receive, lambda step: write("progress", json.dumps(step).encode())
            )
            await write("result", result)
        except ThetastreamError as error:
            self._refused(error.code)
            await write("problem", json.dumps(problem(error)).encode())
        await send({"type": "http.response.body", "body": b""})


async def _while_wanted(
    job: Job, receive: Receive, progress: Callable[[str], Awaitable[None]]
) -> bytes:
    """Hanging up cancels the job, so that nobody waits behind one that nobody wants."""
    work = asyncio.create_task(run_apart(job, progress))
    leaving = asyncio.create_task(_hang_up(receive))
    try:
        await asyncio.wait([work, leaving], return_when=asyncio.FIRST_COMPLETED)
    finally:
        work.cancel()
        leaving.cancel()
        await asyncio.wait([work, leaving])
    if work.cancelled():
        raise OverloadedError("the search was ended, because its client had left")
    return work.result()


async def _hang_up(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
