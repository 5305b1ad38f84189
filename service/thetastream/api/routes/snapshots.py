"""Exporting and importing a sensor."""

import asyncio

from fastapi import APIRouter, Response

from thetastream.api.context import LargeDocument, SensorId, Sensors
from thetastream.api.schemas import ref, request_body
from thetastream.estimation.results import Estimate
from thetastream.estimation.screening import MAX_VALUES, check_size
from thetastream.sensors.snapshot import Snapshot, parse_snapshot, snapshot_of

router = APIRouter(prefix="/v1/sensors/{id}/snapshot", tags=["Snapshots"])


@router.get("")
async def export_snapshot(sensor: SensorId, sensors: Sensors) -> Snapshot:
    """All of the sensor, with what each producer has sent."""
    return await asyncio.to_thread(snapshot_of, sensor, *await sensors.with_record(sensor))


@router.put(
    "",
    responses={201: {"model": Estimate, "description": "Created."}},
    openapi_extra=request_body(ref("Snapshot")),
)
async def import_snapshot(
    sensor: SensorId,
    document: LargeDocument,
    sensors: Sensors,
    response: Response,
    overwrite: bool = False,
) -> Estimate:
    """Create the sensor from an exported snapshot. 409 if it exists, unless `overwrite` is set."""
    check_size(_validated_part(document), "apart from its state, the snapshot")
    if await sensors.restore(sensor, parse_snapshot(document), overwrite=overwrite):
        response.status_code = 201
    return (await sensors.reading(sensor)).estimate()


def _validated_part(document: object) -> object:
    """The names of the fields, and the definition. The rest is checked up to its first fault."""
    if not isinstance(document, dict) or len(document) > MAX_VALUES:
        return document
    return dict.fromkeys(document) | {"definition": document.get("definition")}
