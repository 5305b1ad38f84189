"""Searching a sensor's record for its best definition."""

from functools import partial

from fastapi import APIRouter, Request, Response

from thetastream.api.context import SensorId, Sensors, Shared
from thetastream.api.searching import WITH_PROGRESS, Turn, respond
from thetastream.identification.jobs import search_record
from thetastream.identification.record import log_of
from thetastream.identification.results import Identification

router = APIRouter(prefix="/v1/sensors/{id}", tags=["Estimates"])


@router.post("/identify", response_model=Identification, responses={200: WITH_PROGRESS})
async def identify(
    sensor: SensorId, sensors: Sensors, context: Shared, request: Request, _: Turn
) -> Response:
    """Search the record for the best definition. Changes nothing, and takes some seconds.

    Each worker runs one search at a time. Hang up to cancel it.
    """
    stored, recorded = await sensors.with_record(sensor)
    log = log_of(stored.model.layout, recorded.rows)
    return await respond(partial(search_record, log, sensor), request, context)
