"""One request and the reading of its answer, with no I/O: both clients share all of it."""

import json
import random
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any, Generic, TypeVar

import httpx

from thetastream_client._errors import (
    BusyError,
    ClientError,
    ServiceError,
    UnreachableError,
    invalid,
    refusal,
)

T = TypeVar("T")

JSON = "application/json"
_NAME = re.compile(r"[A-Za-z0-9_.:-]{1,128}")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0


def document(response: httpx.Response) -> Any:
    """The JSON of a success, or None if it has no content."""
    if not response.is_success:
        raise refusal_in(response)
    try:
        return None if response.status_code == 204 else response.json()
    except ValueError:
        raise UnreachableError(
            f"the answer from {response.url.netloc.decode()} is not JSON; is that thetastream?"
        ) from None


@dataclass(frozen=True)
class Call(Generic[T]):
    method: str
    path: str
    params: Mapping[str, Any] = field(default_factory=dict)
    body: bytes | None = None
    headers: Mapping[str, str] = field(default_factory=lambda: {"Content-Type": JSON})
    #: Whether carrying it out twice is the same as once.
    repeatable: bool = True
    read: Callable[[httpx.Response], T] = document
    #: Seconds that the service may work on it, on top of the client's timeout.
    working_time: float = 0.0

    def request(self, http: httpx.Client | httpx.AsyncClient) -> httpx.Request:
        timeout = httpx.Timeout(http.timeout)
        timeout.read = timeout.read and timeout.read + self.working_time
        return http.build_request(
            self.method,
            self.path,
            params={name: value for name, value in self.params.items() if value is not None},
            content=self.body,
            headers=None if self.body is None else self.headers,
            timeout=timeout,
        )

    def may_retry(self, error: ClientError) -> bool:
        passing = isinstance(error, BusyError | UnreachableError)
        return passing and (self.repeatable or not may_have_arrived(error))


def may_have_arrived(error: ClientError) -> bool:
    """Whether a request that ended in this error may have been carried out all the same."""
    if isinstance(error, ServiceError):
        return error.status >= 500
    return not isinstance(error.__cause__, httpx.ConnectError | httpx.ConnectTimeout)


def backoff(failures: int, error: ClientError) -> float:
    """Seconds to wait: doubling, and jittered so that gateways do not all return at once."""
    pause = min(_FIRST_PAUSE * 2.0 ** min(failures, 20), _LONGEST_PAUSE) * random.uniform(0.5, 1)
    asked = error.retry_after if isinstance(error, ServiceError) else None
    return max(pause, min(asked or 0.0, 60.0))


def refusal_in(response: httpx.Response) -> ServiceError:
    """The error for a failed response, also when a proxy wrote it."""
    try:
        problem = response.json()
    except ValueError:
        problem = None
    if not (isinstance(problem, dict) and "code" in problem and "detail" in problem):
        problem = {"detail": f"the answer was HTTP {response.status_code} {response.reason_phrase}"}
    wait = response.headers.get("Retry-After", "")
    return refusal(
        problem | {"status": response.status_code}, float(wait) if wait.isdecimal() else None
    )


def unreachable(url: str, cause: Exception) -> UnreachableError:
    error = UnreachableError(f"cannot reach {url}: {str(cause) or type(cause).__name__}")
    error.__cause__ = cause
    return error


def segment(name: str) -> str:
    """A sensor's or producer's name as part of a path."""
    if not _NAME.fullmatch(name):
        raise invalid("invalid_id", f"{name!r} is not 1 to 128 letters, digits and _ . : -")
    # URL parsers fold "." and ".." into the path around them.
    return name.replace(".", "%2E") if name in (".", "..") else name


def sensor_path(sensor: str, rest: str = "") -> str:
    return f"/v1/sensors/{segment(sensor)}{rest}"


def encode(body: object) -> bytes:
    try:
        return _ENCODER.encode(body).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise invalid("invalid_input", f"cannot be sent as JSON: {error}") from None


def _plain(value: object) -> object:
    if isinstance(value, datetime):
        return value.astimezone().isoformat()
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):  # numpy's arrays and numbers, without importing numpy
        return value.tolist()
    raise TypeError(f"it holds a value of type {type(value).__name__}")


_ENCODER = json.JSONEncoder(allow_nan=False, separators=(",", ":"), default=_plain)
