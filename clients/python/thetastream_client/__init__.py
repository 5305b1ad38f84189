"""A client for thetastream: the whole API, and a stream that survives outages."""

from thetastream_client._clients import AsyncClient, Client
from thetastream_client._documents import (
    Acknowledgement,
    Answer,
    Estimate,
    History,
    Identification,
    LeftOut,
    Observation,
    Prediction,
    SensorPage,
    SensorResult,
    SensorSummary,
    StepResponse,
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
    StreamTimeoutError,
    UnreachableError,
)
from thetastream_client._intake import Refusal
from thetastream_client._stream import AsyncStream, Stream, StreamStatus

__all__ = [
    "AccessError",
    "Acknowledgement",
    "Answer",
    "AsyncClient",
    "AsyncStream",
    "BusyError",
    "Client",
    "ClientError",
    "ConflictError",
    "Estimate",
    "History",
    "Identification",
    "InvalidError",
    "LeftOut",
    "NotFoundError",
    "Observation",
    "Prediction",
    "Refusal",
    "SensorPage",
    "SensorResult",
    "SensorSummary",
    "ServiceError",
    "StepResponse",
    "Stream",
    "StreamError",
    "StreamStatus",
    "StreamTimeoutError",
    "SwitchPoint",
    "UnreachableError",
]
