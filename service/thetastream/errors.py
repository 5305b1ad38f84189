"""Every refusal the project makes, each with a stable code and its HTTP status."""

from typing import Any, ClassVar

from thetastream.printing import printable, printable_lines


class ThetastreamError(Exception):
    """A refusal whose message names the cause. `extra` holds fields a program can act on.

    The message may quote users' text, so its control characters are spelt out.
    """

    status: ClassVar[int] = 500
    code = "internal_error"
    _printable = staticmethod(printable)

    def __init__(self, detail: str, *, code: str | None = None, **extra: Any) -> None:
        self.detail = self._printable(detail)
        super().__init__(self.detail)
        self.extra = extra
        if code is not None:
            self.code = code

    @property
    def retryable(self) -> bool:
        """Whether the same message may succeed later."""
        return self.status in (429, 503)


class InvalidInputError(ThetastreamError, ValueError):
    """A definition, observation, file or snapshot that cannot be used as it is."""

    status = 422
    code = "invalid_input"


class InvalidRowError(InvalidInputError):
    """One observation that cannot be used. Rows count from 0."""

    code = "invalid_observation"

    def __init__(self, row: int, field: str, problem: str) -> None:
        super().__init__(f"row {row}: {field} {problem}", row=row, field=field)
        self.row = row
        self.field = field
        self.problem = problem

    def moved(self, rows: int) -> "InvalidRowError":
        """The same error for a message in which the row stands `rows` further on."""
        return InvalidRowError(self.row + rows, self.field, self.problem)


class UnauthenticatedError(ThetastreamError):
    status = 401
    code = "unauthenticated"


class ForbiddenError(ThetastreamError):
    status = 403
    code = "forbidden"


class UnknownSensorError(ThetastreamError):
    status = 404
    code = "unknown_sensor"

    def __init__(self, sensor: str) -> None:
        super().__init__(
            f'sensor "{sensor}" does not exist; create it with PUT /v1/sensors/{sensor}'
        )


class SlowHeadersError(ThetastreamError):
    status = 408
    code = "slow_headers"


class ConflictError(ThetastreamError):
    status = 409
    code = "conflict"


class UnreadableStateError(ConflictError):
    """A stored sensor that is corrupt, or written in a newer format. It is left untouched."""

    code = "corrupt_state"


class TooLargeError(ThetastreamError):
    status = 413
    code = "too_large"


class OverloadedError(ThetastreamError):
    status = 429
    code = "overloaded"


class LargeHeadersError(ThetastreamError):
    status = 431
    code = "headers_too_large"


class UnavailableError(ThetastreamError):
    status = 503
    code = "store_unavailable"


class SetupError(ThetastreamError):
    """Settings or surroundings with which a command cannot run."""

    code = "bad_setup"
    _printable = staticmethod(printable_lines)  # It may list several problems, or steps.
