"""A client for thetastream: the whole API, and a stream that survives outages."""

from thetastream_client._clients import AsyncClient, Client
from thetastream_client._documents import (
    Acknowledgement,
    Estimate,
    History,
    Observation,
    Prediction,
    SensorPage,
    SensorResult,
    SensorSummary,
    SwitchPoint,
)
from thetastream_client._errors import (
    AccessError,
    BusyError,
    ClientError,
    ConflictError,
    InvalidError,
    NotFoundError,
    ServiceError,
    StreamError,
    UnreachableError,
)

__all__ = [
    "AccessError",
    "Acknowledgement",
    "AsyncClient",
    "BusyError",
    "Client",
    "ClientError",
    "ConflictError",
    "Estimate",
    "History",
    "InvalidError",
    "NotFoundError",
    "Observation",
    "Prediction",
    "SensorPage",
    "SensorResult",
    "SensorSummary",
    "ServiceError",
    "StreamError",
    "SwitchPoint",
    "UnreachableError",
]
