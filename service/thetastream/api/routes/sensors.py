"""Creating, changing, resetting and deleting sensors."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from thetastream.api.context import Document, SensorId, Sensors
from thetastream.api.schemas import ref, request_body
from thetastream.errors import InvalidInputError, UnknownSensorError
from thetastream.estimation.definition import Definition
from thetastream.estimation.results import Estimate
from thetastream.estimation.screening import check_names
from thetastream.sensors.fleet import Fleet

router = APIRouter(prefix="/v1/sensors", tags=["Sensors"])

_EXAMPLE = {"dimension": 2, "threshold": 1, "noise": {"kind": "gaussian", "scale": 5}}


@router.put(
    "/{id}",
    response_model_exclude_none=True,
    responses={201: {"model": Definition, "description": "Created."}},
    openapi_extra=request_body(ref("Definition"), example=_EXAMPLE),
)
async def create_sensor(
    sensor: SensorId, document: Document, sensors: Sensors, response: Response
) -> Definition:
    """201 if it is new, 200 if it has this definition or had it before a patch, else 409.

    In place of `dimension`, named signals let the service build φ:
    `{"intercept": true, "inputs": [{"name": "trim", "lags": [0, 1]}],
    "output": {"name": "o2", "cut": 0.45}}`.
    """
    definition = Definition.parse(document)
    try:
        check_names(definition)
    except InvalidInputError:
        # A sensor that an earlier release stored under such names may still be declared again.
        check_names(definition, await _stored_definition(sensors, sensor))
    is_new, current = await sensors.create(sensor, definition)
    if is_new:
        response.status_code = 201
    return current


@router.patch(
    "/{id}",
    response_model_exclude_none=True,
    openapi_extra=request_body({"type": "object"}, example={"memory": 10_000}),
)
async def patch_sensor(
    sensor: SensorId,
    document: Document,
    sensors: Sensors,
    forget: Annotated[bool, Query(description="Allow a refit from part of the past.")] = False,
) -> Definition:
    """Change the definition by a JSON merge patch, such as a warning's `fix`.

    `memory`, `record`, words and limits change in place. Anything else refits the sensor from its
    record, and is 409 `would_forget` if that no longer holds all observations.
    """
    return await sensors.patch(sensor, document, forget=forget)


@router.get("/{id}", response_model_exclude_none=True)
async def read_definition(
    sensor: SensorId,
    sensors: Sensors,
    binary: Annotated[
        bool, Query(description="The one by which binary is read. A patch leaves that alone.")
    ] = False,
) -> Definition:
    """The definition, with its defaults filled in."""
    if binary:
        stored = await sensors.stored(sensor)
        return stored.declarations.binary_definition(stored.model.definition)
    return (await sensors.reading(sensor)).model.definition


@router.post("/{id}/reset")
async def reset_sensor(sensor: SensorId, sensors: Sensors) -> Estimate:
    """Forget all observations. Each producer may go on counting, or begin again at 0."""
    return (await sensors.reset(sensor)).estimate()


@router.delete("/{id}", status_code=204)
async def delete_sensor(sensor: SensorId, sensors: Sensors) -> None:
    """Remove the sensor and all that it has learnt."""
    await sensors.delete(sensor)


async def _stored_definition(sensors: Fleet, sensor: str) -> Definition | None:
    try:
        return (await sensors.reading(sensor)).model.definition
    except UnknownSensorError:
        return None
