"""Health checks and Prometheus metrics."""

import asyncio
import gzip

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from thetastream.api.context import Permitted, Shared
from thetastream.api.schemas import Health
from thetastream.errors import UnavailableError
from thetastream.metrics.sensors import render_sensors

router = APIRouter(tags=["Service"])

_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"


@router.get("/healthz")
@router.head("/healthz", include_in_schema=False)
async def alive() -> Health:
    """The process is running."""
    return Health()


@router.get("/readyz")
@router.head("/readyz", include_in_schema=False)
async def ready(context: Shared) -> Health:
    """The store takes writes, and the service is not stopping."""
    if context.draining:
        raise UnavailableError("the service is stopping", code="stopping")
    await context.backend.ping()
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
async def scrape(request: Request, permit: Permitted, context: Shared) -> Response:
    """Prometheus metrics. While writes fail it still answers, with `thetastream_store_up 0`."""
    async with context.scraping:
        text = await render_sensors(
            context.backend, most=context.settings.metrics_max_sensors, permit=permit
        )
    if not permit.limited:  # The service's own counters tell of every sensor's traffic.
        text += context.metrics.render()
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(text, media_type=_EXPOSITION)
    packed = await asyncio.to_thread(gzip.compress, text, compresslevel=1)
    return Response(packed, headers={"Content-Encoding": "gzip"}, media_type=_EXPOSITION)
