"""Reading what a sensor has not learnt from."""

from datetime import UTC, datetime
from typing import get_args

from fastapi import APIRouter
from pydantic import BaseModel, Field

from thetastream.api.context import SensorId, Sensors
from thetastream.sensors.left_out import Kind, explain

router = APIRouter(prefix="/v1/sensors/{id}", tags=["Observations"])


class LeftOutReason(BaseModel):
    reason: str = Field(description="Stable, for programs. For a refusal, the error's code.")
    kind: Kind
    count: int
    detail: str = Field(description="What was wrong the last time.")
    advice: str
    at: datetime = Field(description="When it last happened.")


class LeftOutReport(BaseModel):
    """Counted since the sensor was created or reset."""

    sensor: str
    refused: int = Field(description="Messages that were answered with an error.")
    skipped: int = Field(description="Observations left out of accepted messages.")
    doubtful: int = Field(description="Observations that count, but may be out of order.")
    excluded: int = Field(description="Samples outside the limits of `when`.")
    waiting: int = Field(description="Samples of line protocol that wait for more lines.")
    waiting_for: list[str] = Field(description="The signals that the first of those lacks.")
    latest: LeftOutReason | None
    reasons: list[LeftOutReason] = Field(description="The latest first.")


@router.get("/left-out")
async def read_left_out(sensor: SensorId, sensors: Sensors) -> LeftOutReport:
    """What the sensor has refused or skipped, and why."""
    left_out = (await sensors.reading(sensor)).left_out
    reasons = [
        LeftOutReason(
            reason=reason,
            count=seen.count,
            detail=seen.detail,
            at=datetime.fromtimestamp(seen.at, UTC),
            **explain(reason)._asdict(),
        )
        for reason, seen in reversed(left_out.reasons.items())
    ]
    return LeftOutReport(
        sensor=sensor,
        waiting=left_out.waiting,
        waiting_for=left_out.waiting_for,
        latest=reasons[0] if reasons else None,
        reasons=reasons,
        **{kind: sum(r.count for r in reasons if r.kind == kind) for kind in get_args(Kind)},
    )
