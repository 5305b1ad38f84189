"""Exporting and importing a sensor."""

import asyncio

from fastapi import APIRouter, Response

from thetastream.api.context import Document, SensorId, Sensors
from thetastream.api.schemas import ref, request_body
from thetastream.estimation.results import Estimate
from thetastream.sensors.snapshot import Snapshot, parse_snapshot, snapshot_of

router = APIRouter(prefix="/v1/sensors/{id}/snapshot", tags=["Snapshots"])


@router.get("")
async def export_snapshot(sensor: SensorId, sensors: Sensors) -> Snapshot:
    """All of the sensor, with what each producer has sent."""
    return await asyncio.to_thread(snapshot_of, sensor, await sensors.record(sensor))


@router.put(
    "",
    responses={201: {"model": Estimate, "description": "Created."}},
    openapi_extra=request_body(ref("Snapshot")),
)
async def import_snapshot(
    sensor: SensorId,
    document: Document,
    sensors: Sensors,
    response: Response,
    overwrite: bool = False,
) -> Estimate:
    """Create the sensor from an exported snapshot. 409 if it exists, unless `overwrite` is set."""
    if await sensors.restore(sensor, parse_snapshot(document), overwrite=overwrite):
        response.status_code = 201
    return (await sensors.reading(sensor)).estimate()
