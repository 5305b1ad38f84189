"""Prometheus metrics."""

import math
import time
import zlib
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse

from thetastream.api.context import Permitted, Shared
from thetastream.errors import InvalidInputError
from thetastream.metrics.scrape import Shard
from thetastream.sensors.pace import READER_SHARE, Pace

router = APIRouter(tags=["Service"])

_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"
#: Bytes that are compressed in about one turn of a `Pace`.
_PIECE = 256 * 1024
_MOST_SHARDS = 100_000
#: A scrape gives way to ingest for this share of its time-out, and then hurries.
_PATIENCE = 0.1


@router.get("/metrics", response_class=PlainTextResponse)
async def scrape(
    request: Request,
    permit: Permitted,
    context: Shared,
    sensors: Annotated[bool, Query(description="False leaves out each sensor's series.")] = True,
    shard: Annotated[int | None, Query(ge=0, description="Which part, from 0.")] = None,
    shards: Annotated[int | None, Query(ge=1, le=_MOST_SHARDS, description="Of how many.")] = None,
) -> Response:
    """Prometheus metrics. While writes fail it still answers, with `thetastream_store_up 0`.

    With `shard` and `shards`, it holds the series of one part of the sensors, and nothing else.
    """
    pace = Pace(READER_SHARE, time.monotonic() + _PATIENCE * _time_out(request))
    if shard is None and shards is None:
        parts = await context.scraper.whole(permit, pace, with_sensors=sensors)
        if not permit.limited:  # The service's own counters tell of every sensor's traffic.
            parts.append(context.metrics.render())
    elif shard is None or shards is None or shard >= shards or not sensors:
        raise InvalidInputError(
            "give both shard and shards, with shard from 0 to one less than shards, "
            "and leave out sensors=false"
        )
    else:
        parts = await context.scraper.of_sensors(permit, pace, Shard(shard, shards))
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(b"".join(parts), media_type=_EXPOSITION)
    packed = await _gzipped(parts, pace)
    return Response(packed, headers={"Content-Encoding": "gzip"}, media_type=_EXPOSITION)


def _time_out(request: Request) -> float:
    """Seconds after which Prometheus says that it will give up."""
    try:
        seconds = float(request.headers["x-prometheus-scrape-timeout-seconds"])
    except (KeyError, ValueError):
        return math.inf
    return seconds if seconds > 0 else math.inf


async def _gzipped(parts: list[bytes], pace: Pace) -> bytes:
    packer, packed = zlib.compressobj(1, wbits=16 + zlib.MAX_WBITS), []
    for part in parts:
        for start in range(0, len(part), _PIECE):
            packed.append(packer.compress(part[start : start + _PIECE]))
            await pace.give_way()
    return b"".join([*packed, packer.flush()])
