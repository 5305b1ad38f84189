"""InfluxDB's write routes, so that Telegraf needs only a new output block.

Its senders never resend after a 4xx. So, as in InfluxDB, a bad line does not stop the good ones.
"""

import logging
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.routing import APIRoute

from thetastream.api.context import Context, Permitted, RawBody, Shared
from thetastream.api.ingest import Part, most_pressing
from thetastream.api.problems import problem_response
from thetastream.api.routes.health import ready
from thetastream.api.schemas import text_body
from thetastream.errors import (
    ForbiddenError,
    InvalidInputError,
    OverloadedError,
    ThetastreamError,
    UnavailableError,
    UnknownSensorError,
)
from thetastream.estimation.layout import Layout
from thetastream.formats.lines import PRECISIONS, Lines, Points, parse_lines
from thetastream.formats.values import ID, quote
from thetastream.sensors.advance import LinesAcknowledgement, Reply
from thetastream.sensors.left_out import explain
from thetastream.sensors.permit import Permit
from thetastream.sensors.threads import ROW_WORK, run_sized

log = logging.getLogger(__name__)

_BODY = {"requestBody": {"content": {"text/plain": text_body("example phi0=2,phi1=-1,s=1i")}}}
#: A byte of line protocol takes about as long to decode as this many bytes of JSON columns.
_BYTE_WORK = 16

Precision = Annotated[str, Query(json_schema_extra={"enum": list(PRECISIONS)})]


class _InfluxRoute(APIRoute):
    """Words errors as InfluxDB's clients need them, those from reading the body too."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def answer(request: Request) -> Response:
            try:
                return await handle(request)
            except ThetastreamError as refusal:
                request.app.state.context.metrics.refused(refusal.code)
                error = refusal
            # Only version 2 clients are known to try again after 429. All do after 503.
            if isinstance(error, OverloadedError) and self.path != "/api/v2/write":
                error = UnavailableError(error.detail, code=error.code, **error.extra)
            # Version 2 clients show `message`, and the others `error`.
            return problem_response(error, error=error.detail, message=error.detail)

        return answer


router = APIRouter(tags=["InfluxDB"], route_class=_InfluxRoute)


@router.post("/api/v2/write", status_code=204, openapi_extra=_BODY, operation_id="write_v2")
@router.post("/write", status_code=204, openapi_extra=_BODY, operation_id="write_v1")
async def write_lines(
    body: RawBody, context: Shared, permit: Permitted, precision: Precision = "ns"
) -> None:
    """Line protocol. The sensor is the tag `sensor`, else the measurement.

    Lines with one timestamp are one sample. Lines for unknown sensors and lines already seen are
    skipped and counted. After a line that cannot be used the answer is 422, and the other lines
    have been applied.
    """
    await _apply(await _parse(body, precision or "ns", context), context, permit)


@router.post("/api/v3/write_lp", status_code=204, openapi_extra=_BODY, operation_id="write_v3")
async def write_lines_v3(
    body: RawBody,
    context: Shared,
    permit: Permitted,
    precision: Precision = "auto",
    accept_partial: bool = True,
) -> None:
    """As `/write`, but a timestamp's unit follows from its size unless `precision` is given.

    With `accept_partial=false`, a malformed line stops the whole request.
    """
    lines = await _parse(body, precision or "auto", context)
    if lines.problems and not accept_partial:
        line = min(lines.problems)
        detail = f"line {line}: {lines.problems[line]} (no line was taken)"
        raise InvalidInputError(detail, code="invalid_line", line=line)
    await _apply(lines, context, permit)


@router.post("/query")
async def create_database() -> dict[str, list[dict[str, int]]]:
    """Answers the `CREATE DATABASE` that Telegraf sends first. No query is ever run."""
    return {"results": [{"statement_id": 0}]}


@router.get("/ping", status_code=204)
@router.head("/ping", status_code=204, include_in_schema=False)
async def ping(response: Response) -> None:
    """The health check of InfluxDB clients."""
    response.headers["X-Influxdb-Version"] = "thetastream"


@router.get("/health")
@router.head("/health", include_in_schema=False)
async def report_health(context: Shared, response: Response) -> dict[str, Any]:
    """What `/readyz` tells, in the form that InfluxDB 2 and its clients use."""
    status, message = "pass", "ready for writes"
    try:
        await ready(context)
    except UnavailableError as error:
        status, message, response.status_code = "fail", error.detail, error.status
    return {"name": "thetastream", "status": status, "message": message, "checks": []}


async def _parse(body: bytes, precision: str, context: Context) -> Lines:
    if precision not in PRECISIONS:
        raise InvalidInputError(f"precision must be one of {', '.join(PRECISIONS)}")
    unit, max_rows = PRECISIONS[precision], context.settings.max_rows
    parse = partial(parse_lines, body, nanoseconds=unit, max_rows=max_rows)
    return await run_sized(_BYTE_WORK * len(body), parse)


async def _apply(lines: Lines, context: Context, permit: Permit) -> None:
    parts = {
        sensor: Part(partial(_as_they_are, own), _work_of(own))
        for sensor, own in lines.sensors.items()
        if ID.fullmatch(sensor)
    }
    if error := _account_for(lines, await context.ingest.apply_all(parts, permit), context):
        raise error.with_traceback(None)


def _work_of(own: Points) -> int:
    return sum(ROW_WORK + _BYTE_WORK * len(point.field_text) for point in own.points)


def _as_they_are(points: Points, _: Layout) -> Any:
    return points


def _account_for(
    lines: Lines, replies: dict[str, Reply], context: Context
) -> ThetastreamError | None:
    """Count all that was skipped, and return the error that the sender should hear of."""
    errors: list[ThetastreamError] = []
    problems, malformed = dict(lines.problems), len(lines.problems)
    all_forbidden = all(isinstance(reply, ForbiddenError) for reply in replies.values())
    for sensor, own in lines.sensors.items():
        reply = replies.get(sensor, UnknownSensorError(sensor))
        if isinstance(reply, LinesAcknowledgement):
            problems |= reply.problems
            malformed -= len(own.problems)  # they are among its omissions
            for reason, rows, _ in reply.omissions:
                if explain(reason).kind == "skipped":
                    context.metrics.skipped(reason, rows)
        elif not own.points or not isinstance(reply, ThetastreamError):
            continue
        elif isinstance(reply, UnknownSensorError):
            context.metrics.skipped("unknown_sensor", len(own.points))
            log.warning("skipped lines for an unknown sensor", extra={"sensor": quote(sensor)})
        elif isinstance(reply, ForbiddenError):
            context.metrics.skipped("forbidden", len(own.points))
            log.warning(
                "skipped lines that their key may not write", extra={"sensor": quote(sensor)}
            )
            if all_forbidden:
                errors.append(reply)
            else:  # after 403 a sender may resend the batch for ever, and hold up its own sensors
                problems[own.points[0].line] = reply.detail
        elif reply.code == "newer_format":
            # An upgraded replica can take these lines, so the sender must keep them.
            errors.append(UnavailableError(reply.detail, code=reply.code))
        else:
            errors.append(reply)
            if not reply.retryable:
                context.metrics.skipped(reply.code, len(own.points))
    if errors and most_pressing(errors).retryable:
        return most_pressing(errors)
    if problems:
        context.metrics.skipped("invalid_line", malformed)
        line = min(problems)
        return InvalidInputError(
            f"partial write: line {line}: {problems[line]} "
            f"({len(problems)} skipped; the other lines were taken)",
            code="invalid_line",
            line=line,
        )
    return errors[0] if errors else None
