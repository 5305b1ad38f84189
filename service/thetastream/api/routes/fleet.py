"""All sensors together: the list, and the counts."""

from typing import Annotated

from fastapi import APIRouter, Query

from thetastream.api.context import Permitted, Shared
from thetastream.api.schemas import FleetCounts, Page, Summary
from thetastream.errors import UnreadableStateError
from thetastream.estimation.results import WarningCode
from thetastream.sensors.census import ListedStatus
from thetastream.sensors.pace import READER_SHARE, Pace
from thetastream.sensors.stored import LiveSensor
from thetastream.sensors.survey import find_ids

router = APIRouter(prefix="/v1", tags=["Sensors"])


@router.get("/sensors")
async def list_sensors(
    context: Shared,
    permit: Permitted,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    after: Annotated[str, Query(max_length=128, description="The previous page's `next`.")] = "",
    search: Annotated[str, Query(max_length=128, description="A part of the id.")] = "",
    status: ListedStatus | None = None,
    warning: WarningCode | None = None,
) -> Page:
    """A page of the sensors that the key may read, in the order of their ids.

    `status` and `warning` find sensors as `/v1/fleet` counts them. One that no longer has them is
    left out, so a page may be short and still have a `next`.
    """
    survey, census = context.backend.survey, context.backend.census
    listed = await census.having(status, warning)
    ids = await find_ids(listed, permit, limit=limit + 1, after=after, search=search)
    summaries = []
    async for sensor, reading, _ in survey.readings(ids[:limit], Pace(READER_SHARE)):
        summary = _summary(sensor, reading)
        if status in (None, summary.status) and warning in (None, *summary.warnings):
            summaries.append(summary)
    return Page(
        sensors=summaries,
        next=ids[limit - 1] if len(ids) > limit else None,
        total=await survey.count(permit),
    )


@router.get("/fleet")
async def count_sensors(context: Shared, permit: Permitted) -> FleetCounts:
    """How many sensors have each status and each warning, however large the fleet."""
    return FleetCounts(**(await context.backend.census.counts(permit))._asdict())


def _summary(sensor: str, reading: LiveSensor | UnreadableStateError) -> Summary:
    if isinstance(reading, UnreadableStateError):
        return Summary(sensor=sensor, status="unreadable", error=reading.detail)
    estimate = reading.estimate()
    return Summary(
        sensor=sensor,
        status=estimate.status,
        count=estimate.count,
        names=estimate.names,
        theta=estimate.theta,
        stderr=estimate.stderr,
        warnings=[warning.code for warning in estimate.warnings],
        updated_at=estimate.updated_at,
    )
