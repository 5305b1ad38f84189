"""What the routes of one worker share, and the aliases by which they ask for it."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, Path, Request
from starlette.requests import HTTPConnection

from thetastream.api.ingest import Ingest
from thetastream.api.intake import LARGE
from thetastream.api.stream import Stream
from thetastream.formats.documents import parse_json
from thetastream.formats.values import ID
from thetastream.metrics.service import ServiceMetrics
from thetastream.sensors.backend import Backend
from thetastream.sensors.fleet import Fleet
from thetastream.settings import Settings


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.metrics = ServiceMetrics()
        self.backend = Backend(settings, self.metrics)
        self.ingest = Ingest(self.backend.committer, settings, self.metrics)
        self.streams: set[Stream] = set()
        self.scraping = asyncio.Lock()
        self.draining = False


async def _context(connection: HTTPConnection) -> Context:
    context: Context = connection.app.state.context
    return context


Shared = Annotated[Context, Depends(_context)]


async def _fleet(context: Shared) -> Fleet:
    return context.backend.fleet


async def _body(request: Request, context: Shared) -> AsyncIterator[bytes]:
    body = await context.ingest.intake.read(request.receive, dict(request.scope["headers"]))
    try:
        yield body
    finally:
        context.ingest.intake.release(len(body))


#: The body, within the limits and unpacked. FastAPI's own reading has no limit.
RawBody = Annotated[bytes, Depends(_body)]


async def _document(body: RawBody, context: Shared) -> Any:
    depth = context.settings.max_json_depth
    if len(body) < LARGE:
        return parse_json(body, max_depth=depth)
    return await asyncio.to_thread(parse_json, body, max_depth=depth)


#: The body as JSON, whatever its Content-Type.
Document = Annotated[Any, Depends(_document)]
Sensors = Annotated[Fleet, Depends(_fleet)]
SensorId = Annotated[
    str,
    Path(
        alias="id",
        pattern=f"^{ID.pattern}$",
        openapi_examples={"example": {"value": "example"}},
    ),
]
