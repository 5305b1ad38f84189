"""What the routes of one worker share, and the aliases by which they ask for it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Annotated, Any

from fastapi import Depends, Path, Request
from starlette.requests import HTTPConnection

from thetastream.api.ingest import Ingest
from thetastream.api.intake import SizeLimit
from thetastream.api.stream import Stream
from thetastream.estimation.screening import check_size
from thetastream.formats.documents import parse_document
from thetastream.formats.values import ID
from thetastream.metrics.scrape import Scraper
from thetastream.metrics.service import ServiceMetrics
from thetastream.sensors.backend import Backend
from thetastream.sensors.fleet import Fleet
from thetastream.sensors.permit import Permit
from thetastream.sensors.threads import BYTE_WORK, run_sized
from thetastream.settings import Settings


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.metrics = ServiceMetrics()
        self.backend = Backend(settings, self.metrics)
        self.ingest = Ingest(self.backend.committer, settings, self.metrics)
        self.streams: set[Stream] = set()
        self.scraper = Scraper(self.backend, settings)
        self.identifying = asyncio.Lock()
        self.draining = False


async def _context(connection: HTTPConnection) -> Context:
    context: Context = connection.app.state.context
    return context


Shared = Annotated[Context, Depends(_context)]


async def _fleet(context: Shared) -> Fleet:
    return context.backend.fleet


async def _permit(connection: HTTPConnection) -> Permit:
    permit: Permit = connection.scope["permit"]
    return permit


@asynccontextmanager
async def _admitted(request: Request, context: Context, limit: SizeLimit) -> AsyncIterator[bytes]:
    intake = context.ingest.intake
    body = await intake.read(request.receive, dict(request.scope["headers"]), limit)
    try:
        yield body
    finally:
        intake.release(len(body))


async def _parse(body: bytes, context: Context) -> Any:
    parse = partial(parse_document, body, max_depth=context.settings.max_json_depth)
    return await run_sized(BYTE_WORK * len(body), parse)


async def _body(request: Request, context: Shared) -> AsyncIterator[bytes]:
    async with _admitted(request, context, context.ingest.intake.body_limit) as body:
        yield body


#: The body, within the limits and unpacked. FastAPI's own reading has no limit.
RawBody = Annotated[bytes, Depends(_body)]


async def _small_body(request: Request, context: Shared) -> AsyncIterator[bytes]:
    async with _admitted(request, context, context.ingest.intake.document_limit) as body:
        yield body


async def _document(body: Annotated[bytes, Depends(_small_body)], context: Shared) -> Any:
    document = await _parse(body, context)
    check_size(document, "the body")
    return document


async def _optional_document(body: Annotated[bytes, Depends(_small_body)], context: Shared) -> Any:
    return await _document(body, context) if body.strip() else {}


async def _large_document(body: RawBody, context: Shared) -> Any:
    return await _parse(body, context)


#: The body as JSON, whatever its Content-Type, and small enough to be validated as it is.
Document = Annotated[Any, Depends(_document)]
#: The same, with no body taken as an empty object.
OptionalDocument = Annotated[Any, Depends(_optional_document)]
#: As `Document`, up to `max_body_bytes`. The route must bound what it validates.
LargeDocument = Annotated[Any, Depends(_large_document)]
#: The sensors that the request's key may touch.
Permitted = Annotated[Permit, Depends(_permit)]
Sensors = Annotated[Fleet, Depends(_fleet)]
SensorId = Annotated[
    str,
    Path(
        alias="id",
        pattern=f"^{ID.pattern}$",
        openapi_examples={"example": {"value": "example"}},
    ),
]
