"""Reading what a sensor has learnt."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import ValidationError

from thetastream.api.context import Document, SensorId, Sensors
from thetastream.api.schemas import SwitchQuestion, ref, request_body
from thetastream.errors import InvalidInputError
from thetastream.estimation.answer import PICTURED_ROWS, Answer, answer
from thetastream.estimation.field_errors import describe
from thetastream.estimation.results import Estimate, History, Prediction, StepResponse, SwitchPoint
from thetastream.estimation.wording import first_sentence
from thetastream.formats.questions import read_question
from thetastream.formats.tables.options import numeric_assignments
from thetastream.sensors.threads import LIGHT_WORK, run_sized

router = APIRouter(prefix="/v1/sensors/{id}", tags=["Estimates"])

#: Pictures take some tens of milliseconds, which ingest must not wait for.
_PICTURE_WORK = 10 * LIGHT_WORK


@router.get("/estimate")
async def read_estimate(sensor: SensorId, sensors: Sensors) -> Estimate:
    """The current estimate, with its uncertainty and any warnings."""
    return (await sensors.reading(sensor)).estimate()


@router.get("/answer")
async def read_answer(
    sensor: SensorId,
    sensors: Sensors,
    input: Annotated[str | None, Query(description="Else the one that matters most.")] = None,
    at: Annotated[
        list[str] | None, Query(description="`NAME=X` holds another input, or `threshold`, there.")
    ] = None,
    pictures: Annotated[bool, Query(description="Add the data behind the pictures.")] = False,
) -> Answer:
    """In a sentence: where the sensor switches and how it responds, or why the data cannot say."""
    held = numeric_assignments("at", at)
    threshold, rows = held.pop("threshold", None), None
    if pictures:
        stored, (rows, _) = await sensors.with_record(sensor, PICTURED_ROWS)
        reading = stored.reading(sensor)
    else:
        reading = await sensors.reading(sensor)
    # Only the service can see that outputs were paired with the wrong inputs.
    doubt = reading.left_out.doubt(int(reading.live[0]))
    doubts = [first_sentence(doubt)] if doubt else []
    ask = partial(answer, input=input, at=held, threshold=threshold, doubts=doubts)
    return await run_sized(
        _PICTURE_WORK * pictures, partial(ask, reading.model, reading.live, rows)
    )


@router.get("/history")
async def read_history(sensor: SensorId, sensors: Sensors) -> History:
    """How the estimate has moved: a thinned trajectory of bounded size."""
    stored = await sensors.stored(sensor)
    return stored.model.history(stored.state).model_copy(update={"sensor": sensor})


@router.get("/response")
async def read_response(
    sensor: SensorId, sensors: Sensors, input: str | None = None
) -> StepResponse:
    """How the hidden output answers a step of 1 in one input, with a 95% band.

    `input` may be left out if only one has dynamics or several lags.
    """
    reading = await sensors.reading(sensor)
    return reading.model.step_response(reading.live, input)


@router.post("/predict", openapi_extra=request_body(ref("Observation"), example={"phi": [2, -1]}))
async def predict(sensor: SensorId, document: Document, sensors: Sensors) -> Prediction:
    """P(s) for an observation without its output.

    A named input is one number, held steady over its lags, or an array with a value for each lag.
    """
    reading = await sensors.reading(sensor)
    signals, threshold, dither = read_question(document, reading.model.layout)
    return reading.model.predict(reading.live, signals, threshold=threshold, dither=dither)


@router.post(
    "/switch-point",
    openapi_extra=request_body(
        ref("SwitchQuestion"), example={"input": "phi[0]", "at": {"phi[1]": 1}}
    ),
)
async def find_switch_point(sensor: SensorId, document: Document, sensors: Sensors) -> SwitchPoint:
    """The value of one input, held steady over its lags, at which the sensor switches."""
    try:
        asked = SwitchQuestion.model_validate(document)
    except ValidationError as error:
        raise InvalidInputError(describe(error.errors())) from None
    reading = await sensors.reading(sensor)
    return reading.model.switch_point(
        reading.live, asked.input, asked.at, threshold=asked.threshold
    )
