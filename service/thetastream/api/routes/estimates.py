"""Reading what a sensor has learnt."""

from fastapi import APIRouter
from pydantic import ValidationError

from thetastream.api.context import Document, SensorId, Sensors
from thetastream.api.schemas import SwitchQuestion, ref, request_body
from thetastream.errors import InvalidInputError
from thetastream.estimation.field_errors import describe
from thetastream.estimation.results import Estimate, History, Prediction, StepResponse, SwitchPoint
from thetastream.formats.questions import read_question

router = APIRouter(prefix="/v1/sensors/{id}", tags=["Estimates"])


@router.get("/estimate")
async def read_estimate(sensor: SensorId, sensors: Sensors) -> Estimate:
    """The current estimate, with its uncertainty and any warnings."""
    return (await sensors.reading(sensor)).estimate()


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
