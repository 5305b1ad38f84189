"""Reading a sensor's latest observations."""

from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from thetastream.api.context import SensorId, Sensors
from thetastream.api.ingest import encode
from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.record import as_message
from thetastream.formats.spreadsheet import record_as_csv
from thetastream.sensors.threads import run_sized

router = APIRouter(prefix="/v1/sensors/{id}", tags=["Observations"])

#: As `threads` counts it, the work of writing one value as text.
_CELL_WORK = 100
_ANSWER: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {
            "application/json": {
                "schema": {"type": "object", "additionalProperties": {"type": "array"}}
            },
            "text/csv": {"schema": {"type": "string"}},
        }
    }
}


@router.get("/observations", responses=_ANSWER)
async def read_observations(
    sensor: SensorId,
    sensors: Sensors,
    request: Request,
    limit: Annotated[int | None, Query(ge=0, description="The default is all.")] = None,
    format: Annotated[
        Literal["json", "csv"] | None, Query(description="Or send `Accept: text/csv`.")
    ] = None,
) -> Response:
    """The latest recorded observations, oldest first, as columns by signal name.

    `time` is in seconds since 1970: the observation's own, or else that of its arrival.
    """
    stored, (rows, _) = await sensors.with_record(sensor, limit)
    as_csv = format == "csv" if format else "text/csv" in request.headers.get("accept", "")
    write = partial(record_as_csv if as_csv else _as_json, stored.model.layout, rows)
    body = await run_sized(_CELL_WORK * rows.size, write)
    return Response(body, media_type="text/csv" if as_csv else "application/json")


def _as_json(layout: Layout, rows: Floats) -> bytes:
    return encode(as_message(layout, rows))
