"""Searching a sensor's record for its best definition."""

import asyncio

from fastapi import APIRouter, Request

from thetastream.api.context import Context, SensorId, Sensors, Shared
from thetastream.errors import OverloadedError
from thetastream.identification.process import identify_apart
from thetastream.identification.record import log_of
from thetastream.identification.results import Identification

router = APIRouter(prefix="/v1/sensors/{id}", tags=["Estimates"])


@router.post("/identify")
async def identify(
    sensor: SensorId, sensors: Sensors, context: Shared, request: Request
) -> Identification:
    """Search the record for the best definition. Changes nothing, and takes some seconds.

    Each worker runs one search at a time.
    """
    _refuse_if_busy(context)
    stored, recorded = await sensors.with_record(sensor)
    log = log_of(stored.model.layout, recorded.rows)
    _refuse_if_busy(context)
    async with context.identifying:
        search = asyncio.create_task(identify_apart(log))
        leaving = asyncio.create_task(_hang_up(request))
        try:
            await asyncio.wait([search, leaving], return_when=asyncio.FIRST_COMPLETED)
        finally:
            search.cancel()
            leaving.cancel()
            await asyncio.wait([search, leaving])
    if search.cancelled():
        raise OverloadedError("the search was ended, because its client had left")
    found = search.result()
    if found.estimate is not None:
        found.estimate.sensor = sensor
    return found


def _refuse_if_busy(context: Context) -> None:
    if context.identifying.locked():
        raise OverloadedError("another search is running; try again when it has ended")


async def _hang_up(request: Request) -> None:
    """Ends when the client has left, so that nobody waits behind a search that nobody wants."""
    while (await request.receive())["type"] != "http.disconnect":
        pass
