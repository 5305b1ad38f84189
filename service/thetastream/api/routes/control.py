"""What input to apply next."""

from functools import partial

from fastapi import APIRouter

from thetastream.api.context import OptionalDocument, SensorId, Sensors
from thetastream.api.schemas import ref, request_body
from thetastream.estimation.control.question import advice_with, stored_advice
from thetastream.estimation.results import NextInput
from thetastream.sensors.threads import run_sized
from thetastream.sensors.work import SEARCH_WORK

router = APIRouter(prefix="/v1/sensors/{id}", tags=["Control"])

_BODY = request_body(
    ref("ControlQuestion"), example={"input": "phi[0]", "goal": "learn", "limits": [-5, 5]}
)
_BODY["requestBody"]["required"] = False


@router.post("/next-input", openapi_extra=_BODY)
async def advise(sensor: SensorId, control: OptionalDocument, sensors: Sensors) -> NextInput:
    """What to apply in the next sample. It changes nothing, and is no safety system.

    Fields of `control` in the body override those of the definition. A sensor that has none needs
    `input`, `goal` and `limits`, and is advised from its record.
    """
    if control == {}:
        reading = await sensors.reading(sensor)
        return stored_advice(reading.model, reading.live)
    stored, recorded = await sensors.with_record(sensor)
    question = partial(advice_with, stored.model, stored.state, recorded, control)
    return await run_sized(SEARCH_WORK, question)
