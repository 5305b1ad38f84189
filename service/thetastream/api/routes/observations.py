"""Observations over HTTP and WebSocket, and the producers that number them."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response, WebSocket

from thetastream.api.context import Context, Permitted, RawBody, SensorId, Sensors, Shared
from thetastream.api.ingest import read_query
from thetastream.api.problems import problem_response
from thetastream.api.schemas import (
    Acknowledgement,
    Producers,
    Results,
    ref,
    request_body,
    text_body,
)
from thetastream.api.stream import Stream
from thetastream.errors import (
    InvalidInputError,
    OverloadedError,
    ThetastreamError,
    UnavailableError,
)
from thetastream.formats.bodies import BINARY
from thetastream.formats.numbering import MAX_SEQ, Numbering, invalid_numbering
from thetastream.formats.values import ID, ID_RULE
from thetastream.sensors.permit import Permit

router = APIRouter(prefix="/v1", tags=["Observations"])

NUMBERING: dict[str, dict[str, Any]] = {
    "producer": {"type": "string", "pattern": f"^{ID.pattern}$", "description": "Who numbers."},
    "seq": {
        "type": "integer",
        "minimum": 0,
        "maximum": MAX_SEQ,
        "description": "The number of the first observation, from 0, per producer and sensor.",
    },
    "skip": {"type": "boolean", "description": "Observations before this one were lost."},
}
_QUERY = [{"name": name, "in": "query", "schema": schema} for name, schema in NUMBERING.items()]
_DECIMAL = {"name": "decimal", "in": "query", "schema": {"type": "string", "enum": [".", ","]}}
_MESSAGE = {"anyOf": [ref("Observation"), {"type": "array", "items": ref("Observation")}]}


@router.post(
    "/sensors/{id}/observations",
    response_model=Acknowledgement,
    openapi_extra={"parameters": [*_QUERY, _DECIMAL]}
    | request_body(
        _MESSAGE,
        {
            "text/csv": text_body("phi[0],phi[1],s\n2,-1,1\n1,2,0\n"),
            "application/x-ndjson": {"schema": {"type": "string", "description": "A row a line."}},
            BINARY: {"schema": {"type": "string", "format": "binary"}},
        },
        one={"phi": [2.0, -1.0], "s": 1},
        rows=[{"phi": [2.0, -1.0], "s": 1}, {"phi": [1.0, 2.0], "s": 0}],
        columns={"phi": [[2.0, -1.0], [1.0, 2.0]], "s": [1, 0]},
        numbered={"producer": "gateway-1", "seq": 0, "phi": [-1.0, 1.0], "s": 1},
    ),
)
async def observe(sensor: SensorId, request: Request, context: Shared) -> Response:
    """Apply a message, whole or not at all. **s = 1 means y ≤ C.**

    `WS /v1/sensors/{id}/stream` takes the same bodies, and answers each in order.
    """
    query, headers = request.scope["query_string"], dict(request.scope["headers"])
    body = await context.ingest.post(sensor, query, headers, request.receive)
    return Response(body, media_type="application/json")


@router.post(
    "/observations",
    response_model=Results,
    responses={207: {"model": Results, "description": "Some sensors refused their part."}},
    openapi_extra={"parameters": _QUERY}
    | request_body(_MESSAGE, example=[{"sensor": "example", "phi": [2.0, -1.0], "s": 1}]),
)
async def observe_several(
    request: Request, body: RawBody, permit: Permitted, context: Shared
) -> Response:
    """Observations that each name their `sensor`. Each sensor takes its part whole or not at all.

    `WS /v1/stream` takes the same bodies, and answers each in order.
    """
    numbering, _ = read_query(request.scope["query_string"])
    parts = await context.ingest.split(body, numbering)
    return context.ingest.respond_to_all(await context.ingest.apply_all(parts, permit))


@router.get("/sensors/{id}/producers")
async def list_producers(sensor: SensorId, sensors: Sensors) -> Producers:
    """Where each producer stands, among those heard from since the last reset."""
    return Producers(producers=(await sensors.stored(sensor)).ledger.active_producers())


@router.delete("/sensors/{id}/producers/{producer}", status_code=204)
async def release_producer(
    sensor: SensorId,
    producer: Annotated[str, Path(openapi_examples={"example": {"value": "gateway-1"}})],
    sensors: Sensors,
) -> None:
    """Forget a producer that has finished. What it sent is no longer recognised."""
    await sensors.release(sensor, producer)


@router.websocket("/sensors/{sensor}/stream")
async def stream_one(socket: WebSocket, sensor: str, permit: Permitted, context: Shared) -> None:
    await _serve(socket, sensor, permit, context)


@router.websocket("/stream")
async def stream_several(socket: WebSocket, permit: Permitted, context: Shared) -> None:
    await _serve(socket, None, permit, context)


async def _serve(socket: WebSocket, sensor: str | None, permit: Permit, context: Context) -> None:
    try:
        numbering = _check_opening(socket, sensor, context)
    except ThetastreamError as error:
        context.metrics.refused(error.code)
        await socket.send_denial_response(problem_response(error))
        return
    stream = Stream(sensor, numbering, permit, context.ingest, context.metrics)
    context.streams.add(stream)
    try:
        with context.metrics.sockets.track_inprogress():
            await socket.accept()
            await stream.run(socket.receive, socket.send)
    finally:
        context.streams.remove(stream)


def _check_opening(socket: WebSocket, sensor: str | None, context: Context) -> Numbering:
    if context.draining:
        raise UnavailableError("the service is stopping", code="stopping")
    if len(context.streams) >= context.settings.max_sockets:
        detail = f"{context.settings.max_sockets} sockets are open already (max_sockets)"
        raise OverloadedError(detail, code="too_many_sockets", limit="max_sockets")
    if sensor is not None and not ID.fullmatch(sensor):
        raise InvalidInputError(f"the sensor's id {ID_RULE}")
    numbering, _ = read_query(socket.scope["query_string"])
    if numbering.seq is not None and (sensor is None or numbering.producer is None):
        raise invalid_numbering("seq", "in a socket's URL needs a producer, and a single sensor")
    return numbering
