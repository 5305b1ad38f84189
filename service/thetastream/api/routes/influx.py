"""InfluxDB's write routes, so that Telegraf needs only a new output block.

Its senders never resend after a 4xx. So, as in InfluxDB, a bad line does not stop the good ones.
"""

import asyncio
import logging
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response

from thetastream.api.context import Context, RawBody, Shared
from thetastream.api.ingest import Part, most_pressing
from thetastream.api.problems import problem_response
from thetastream.api.schemas import text_body
from thetastream.errors import InvalidInputError, ThetastreamError, UnknownSensorError
from thetastream.formats.lines import PRECISIONS, Lines, parse_lines
from thetastream.formats.values import ID, quote
from thetastream.sensors.advance import Acknowledgement, Reply

log = logging.getLogger(__name__)
router = APIRouter(tags=["InfluxDB"])

_BODY = {"requestBody": {"content": {"text/plain": text_body("example phi0=2,phi1=-1,s=1i")}}}
#: A line takes about as long to decode as this many bytes of JSON columns.
_LINE_WORK = 400

Precision = Annotated[str, Query(json_schema_extra={"enum": list(PRECISIONS)})]


@router.post("/api/v2/write", status_code=204, openapi_extra=_BODY, operation_id="write_v2")
@router.post("/write", status_code=204, openapi_extra=_BODY, operation_id="write_v1")
async def write_lines(body: RawBody, context: Shared, precision: Precision = "ns") -> Response:
    """Line protocol. The sensor is the tag `sensor`, else the measurement.

    Lines for unknown sensors and points already seen are skipped and counted. After a line that
    cannot be used the answer is 422, and the other lines have been applied.
    """
    if precision not in PRECISIONS:
        raise InvalidInputError(f"precision must be one of {', '.join(PRECISIONS)}")
    lines = await asyncio.to_thread(
        parse_lines, body, nanoseconds=PRECISIONS[precision], max_rows=context.settings.max_rows
    )
    parts = {
        sensor: Part(partial(lines.read, sensor), _LINE_WORK * len(points))
        for sensor, points in lines.points.items()
        if ID.fullmatch(sensor)
    }
    error = _account_for(lines, await context.ingest.apply_all(parts), context)
    if error is None:
        return Response(status_code=204)
    context.metrics.refused(error.code)
    # Version 1 clients show `error`, and version 2 clients `message`.
    return problem_response(error, error=error.detail, message=error.detail)


@router.post("/query")
async def create_database() -> dict[str, list[dict[str, int]]]:
    """Answers the `CREATE DATABASE` that Telegraf sends first. No query is ever run."""
    return {"results": [{"statement_id": 0}]}


@router.get("/ping", status_code=204)
@router.head("/ping", status_code=204, include_in_schema=False)
async def ping(response: Response) -> None:
    """The health check of InfluxDB clients."""
    response.headers["X-Influxdb-Version"] = "thetastream"


def _account_for(
    lines: Lines, replies: dict[str, Reply], context: Context
) -> ThetastreamError | None:
    """Count all that was skipped, and return the error that the sender should hear of."""
    errors: list[ThetastreamError] = []
    for sensor, points in lines.points.items():
        reply = replies.get(sensor, UnknownSensorError(sensor))
        if isinstance(reply, Acknowledgement):
            context.metrics.skipped("stale_timestamp", reply.duplicates)
        elif isinstance(reply, UnknownSensorError):
            context.metrics.skipped("unknown_sensor", len(points))
            log.warning("skipped lines for an unknown sensor", extra={"sensor": quote(sensor)})
        else:
            errors.append(reply)
            if not reply.retryable:
                context.metrics.skipped(reply.code, len(points))
    if errors and most_pressing(errors).retryable:
        return most_pressing(errors)
    if lines.problems:
        context.metrics.skipped("invalid_line", len(lines.problems))
        line = min(lines.problems)
        return InvalidInputError(
            f"partial write: line {line}: {lines.problems[line]} "
            f"({len(lines.problems)} skipped; the other lines were taken)",
            code="invalid_line",
            line=line,
        )
    return errors[0] if errors else None
