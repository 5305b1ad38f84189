"""Logs that are sent whole, as the console does when one is dropped on it. Nothing is stored."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field

from thetastream.api.context import Shared
from thetastream.api.intake import SizeLimit
from thetastream.api.schemas import text_body
from thetastream.api.searching import WITH_PROGRESS, Turn, respond
from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.formats.tables.options import ReadingOptions
from thetastream.identification import jobs
from thetastream.sample import sample_csv

router = APIRouter(prefix="/v1/logs", tags=["Logs"])

_EXAMPLE = text_body("trim,o2\n1.5,0.1\n2.5,0.8\n")
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


class LogLimits(BaseModel):
    max_bytes: int = Field(description="The largest log that is taken, once gzip is unpacked.")


class PreviewQuery(ReadingOptions):
    needed: list[str] = Field(default=[], description="Columns that must hold numbers.")


class SearchQuery(ReadingOptions):
    output: str = Field(description="The column of the sensor's output.")
    cut: float | None = Field(default=None, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)
    input: list[str] = Field(default=[], description="Search only these columns.")
    observations: bool = Field(default=False, description="Add the rows, ready to be sent.")


async def _log(request: Request, context: Shared, _: Turn) -> bytes:
    """A worker holds one log at a time, so it takes room from ingest only while it arrives."""
    intake, advice = context.ingest.intake, "cut it short, or run thetastream identify on it"
    limit = SizeLimit(context.settings.max_log_bytes, "max_log_bytes", advice)
    log = await intake.read(request.receive, dict(request.scope["headers"]), limit)
    intake.release(len(log))
    return log


Sent = Annotated[bytes, Depends(_log)]


@router.get("")
async def read_log_limits(context: Shared) -> LogLimits:
    """How large a log may be."""
    return LogLimits(max_bytes=context.settings.max_log_bytes)


@router.get("/sample", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def read_sample_log() -> Response:
    """A simulated log of an oxygen sensor, to try things on."""
    return Response(sample_csv(), media_type="text/csv")


@router.post(
    "/preview",
    response_model=jobs.LogPreview,
    responses={200: WITH_PROGRESS},
    openapi_extra={"requestBody": {"required": True, "content": {"text/plain": _EXAMPLE} | _FILE}},
)
async def preview_log(
    log: Sent, query: Annotated[PreviewQuery, Query()], request: Request, context: Shared
) -> Response:
    """The columns of a log, in any form that `fit` reads. The options are `fit`'s flags.

    A refusal has `choices`: each is query parameters that would get past it.
    """
    job = partial(jobs.preview, log, query.reading(), query.needed)
    return await respond(job, request, context)


@router.post(
    "/identify",
    response_model=jobs.LogIdentification,
    responses={200: WITH_PROGRESS},
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def identify_log(
    log: Sent, query: Annotated[SearchQuery, Query()], request: Request, context: Shared
) -> Response:
    """What `thetastream identify` finds in a log, with the pictures. Hang up to cancel it."""
    asked = query.output, query.cut, query.input, query.observations
    job = partial(jobs.search_file, log, query.reading(), *asked)
    return await respond(job, request, context)
