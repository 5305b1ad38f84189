"""Exporting and importing sensors: one at a time, or many for a backup."""

import asyncio
import json
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response

from thetastream.api.context import LargeDocument, Permitted, RawBody, SensorId, Sensors, Shared
from thetastream.api.problems import problem
from thetastream.api.schemas import Imported, NotImported, ref, request_body
from thetastream.errors import (
    InvalidInputError,
    ThetastreamError,
    TooLargeError,
    UnavailableError,
    UnknownSensorError,
    UnreadableStateError,
)
from thetastream.estimation.results import Estimate
from thetastream.formats.documents import parse_document
from thetastream.formats.values import ID, ID_RULE
from thetastream.sensors.fleet import Fleet
from thetastream.sensors.pace import READER_SHARE, Pace
from thetastream.sensors.permit import Permit
from thetastream.sensors.snapshot import Snapshot, as_json, parse_snapshot, snapshot_of
from thetastream.sensors.stored import StoredSensor
from thetastream.sensors.survey import find_ids
from thetastream.sensors.threads import BYTE_WORK, run_sized
from thetastream.settings import MIB

router = APIRouter(prefix="/v1", tags=["Snapshots"])

_LINES = "application/x-ndjson"
_TEXT = {"schema": {"type": "string"}}
#: A page of snapshots ends with the one that takes it past the first. A request holds no more
#: snapshots than the second.
_PAGE_BYTES, _MOST_SNAPSHOTS = 2 * MIB, 500


@router.get("/sensors/{id}/snapshot", response_model=Snapshot)
async def export_snapshot(sensor: SensorId, sensors: Sensors) -> Response:
    """All of the sensor, with what each producer has sent."""
    return Response(await _exported(sensor, sensors), media_type="application/json")


@router.put(
    "/sensors/{id}/snapshot",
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
    stored = await asyncio.to_thread(sensors.admit, parse_snapshot(document))
    if await sensors.restore(sensor, stored, overwrite=overwrite):
        response.status_code = 201
    return (await sensors.reading(sensor)).estimate()


@router.get("/snapshots", response_class=Response, responses={200: {"content": {_LINES: {}}}})
async def export_snapshots(
    permit: Permitted,
    context: Shared,
    after: Annotated[str, Query(max_length=128, description="The previous page's `next`.")] = "",
) -> Response:
    """A page of the snapshots of all sensors that the key may read, one on each line.

    A line ahead of them has `next`, and in `errors` why any sensor is missing.
    """
    everyone, pace = context.backend.survey.everyone, Pace(READER_SHARE)
    ids = await find_ids(everyone, permit, limit=_MOST_SNAPSHOTS, after=after)
    lines, errors, size = [], [], 0
    for sensor in ids:
        try:
            lines.append(await _exported(sensor, context.backend.fleet))
        except UnknownSensorError:
            continue  # Deleted since it was listed.
        except UnreadableStateError as error:
            errors.append(error.detail)
            continue
        if (size := size + len(lines[-1])) >= _PAGE_BYTES:
            break
        await pace.give_way()
    is_last = size < _PAGE_BYTES and len(ids) < _MOST_SNAPSHOTS
    head = json.dumps({"next": None if is_last else sensor, "errors": errors}).encode()
    return Response(b"\n".join([head, *lines, b""]), media_type=_LINES)


@router.post(
    "/snapshots",
    openapi_extra={"requestBody": {"content": dict.fromkeys([_LINES, "text/plain"], _TEXT)}},
)
async def import_snapshots(
    body: RawBody, permit: Permitted, context: Shared, overwrite: bool = False
) -> Imported:
    """Create sensors from up to 500 snapshots, one on each line, each under its own `sensor`.

    Each is checked as it would be alone, and one that is refused does not stop the rest.
    """
    lines, fleet = body.rstrip().split(b"\n", _MOST_SNAPSHOTS), context.backend.fleet
    if len(lines) > _MOST_SNAPSHOTS:
        raise TooLargeError(f"send at most {_MOST_SNAPSHOTS} snapshots at a time")
    admit = partial(_admit_all, lines, fleet, permit, context.settings.max_json_depth)
    admitted, refusals = await asyncio.to_thread(admit)
    created = await fleet.restore_new({sensor: stored for sensor, (_, stored) in admitted.items()})
    for sensor, (number, stored) in admitted.items():
        try:
            if sensor not in created:
                await fleet.restore(sensor, stored, overwrite=overwrite)
        except UnavailableError:
            raise
        except ThetastreamError as error:
            refusals[number] = error
    return Imported(
        imported=len(lines) - len(refusals),
        refused=[NotImported(line=n, error=problem(refusals[n])) for n in sorted(refusals)],
    )


async def _exported(sensor: str, fleet: Fleet) -> bytes:
    stored, recorded = await fleet.with_record(sensor)
    work = BYTE_WORK * (stored.size + recorded.rows.nbytes)
    return await run_sized(work, lambda: as_json(snapshot_of(sensor, stored, recorded)))


def _admit_all(
    lines: list[bytes], fleet: Fleet, permit: Permit, max_depth: int
) -> tuple[dict[str, tuple[int, StoredSensor]], dict[int, ThetastreamError]]:
    """Each valid sensor with the number of its line, and what is wrong with each other line."""
    admitted: dict[str, tuple[int, StoredSensor]] = {}
    refusals: dict[int, ThetastreamError] = {}
    for number, line in enumerate(lines, 1):
        try:
            snapshot = parse_snapshot(parse_document(line, max_depth=max_depth))
            if not ID.fullmatch(sensor := snapshot.sensor):
                raise InvalidInputError(f"sensor {ID_RULE}", code="invalid_snapshot")
            if not permit.covers(sensor):
                raise permit.refusal()
            if sensor in admitted:
                raise InvalidInputError(f'line {admitted[sensor][0]} has sensor "{sensor}" already')
            admitted[sensor] = number, fleet.admit(snapshot)
        except ThetastreamError as error:
            refusals[number] = error.with_traceback(None)
    return admitted, refusals
