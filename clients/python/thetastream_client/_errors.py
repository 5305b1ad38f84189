"""Everything the client raises."""

from collections.abc import Mapping
from typing import Any


class ClientError(Exception):
    """The base of every error here. `code` is stable; `detail` is for people."""

    code = "client_error"

    def __init__(self, detail: str) -> None:
        super().__init__(detail)
        self.detail = detail


class UnreachableError(ClientError):
    """No usable answer came, so the request may or may not have been carried out."""

    code = "unreachable"


class ServiceError(ClientError):
    """A refusal. `problem` is the whole problem document; absent fields are None."""

    def __init__(self, problem: Mapping[str, Any], retry_after: float | None = None) -> None:
        super().__init__(str(problem.get("detail", "")))
        self.problem = dict(problem)
        self.retry_after = retry_after
        self.status: int = problem.get("status", 500)
        self.code: str = problem.get("code", "http_error")
        self.row: int | None = problem.get("row")
        self.field: str | None = problem.get("field")
        self.next_seq: int | None = problem.get("next_seq")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.retry_after)


class AccessError(ServiceError):
    """401 or 403: the key is missing, wrong, or of too low a role."""


class NotFoundError(ServiceError):
    """404: no such sensor."""


class ConflictError(ServiceError):
    """409: another definition, a gap in the numbering, or a limit reached."""


class InvalidError(ServiceError):
    """400, 413, 415 or 422: this message will never be accepted as it is."""


class BusyError(ServiceError):
    """429, 502, 503 or 504: the same message may succeed later."""


class NewerFormatError(ConflictError, BusyError):
    """409 `newer_format`: during an upgrade, an older replica got what only a newer can take."""


class StreamError(ClientError):
    """A stream is closed, cannot use its spool, or was closed with observations undelivered."""

    code = "stream_error"


class StreamTimeoutError(StreamError):
    """A stream stayed full, or did not drain, for as long as the caller would wait."""

    code = "stream_timeout"


_KINDS: dict[int, type[ServiceError]] = {
    **dict.fromkeys((401, 403), AccessError),
    404: NotFoundError,
    409: ConflictError,
    **dict.fromkeys((400, 413, 415, 422), InvalidError),
    **dict.fromkeys((429, 502, 503, 504), BusyError),
}


def refusal(problem: Mapping[str, Any], retry_after: float | None = None) -> ServiceError:
    """The error that stands for a problem document."""
    if (problem.get("status"), problem.get("code")) == (409, "newer_format"):
        return NewerFormatError(problem, retry_after)
    return _KINDS.get(problem.get("status", 500), ServiceError)(problem, retry_after)


def invalid(code: str, detail: str) -> InvalidError:
    """The refusal of something that cannot even be sent."""
    return InvalidError({"status": 422, "code": code, "detail": detail})
