"""Health checks."""

from fastapi import APIRouter

from thetastream.api.context import Shared
from thetastream.api.schemas import Health
from thetastream.errors import UnavailableError

router = APIRouter(tags=["Service"])


@router.get("/healthz")
@router.head("/healthz", include_in_schema=False)
async def alive() -> Health:
    """The process is running."""
    return Health()


@router.get("/readyz")
@router.head("/readyz", include_in_schema=False)
async def ready(context: Shared) -> Health:
    """The store takes writes, and the service is not stopping."""
    if context.draining:
        raise UnavailableError("the service is stopping", code="stopping")
    await context.backend.ping()
    return Health()
