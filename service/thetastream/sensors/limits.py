"""What the settings allow one sensor."""

from dataclasses import dataclass

from thetastream.errors import InvalidInputError, ThetastreamError, TooLargeError
from thetastream.estimation.model import Model
from thetastream.sensors.recording import most_rows
from thetastream.settings import Settings

#: A snapshot must fit one body, so the state takes from the record's room. A number of the state is
#: up to 20 characters there, as are this many bytes of the record in base64.
_BYTES_A_NUMBER = 15
#: The record is left at least one part in this many.
_LEAST_SHARE = 8


@dataclass(frozen=True, slots=True)
class Limits:
    settings: Settings

    def check(self, model: Model) -> None:
        definition = model.definition
        if len(definition.names) > self.settings.max_dimension:
            raise self.exceeded("the dimension", "max_dimension")
        if any(max(signal.lags) > self.settings.max_lag for signal in definition.inputs):
            raise self.exceeded("a lag", "max_lag")
        if (definition.record or 0) > (most := self.most_recorded(model)):
            raise self.exceeded(f"a record of more than {most} of these rows", "max_record_bytes")

    def most_recorded(self, model: Model) -> int:
        room = self.settings.max_record_bytes
        room = max(room - _BYTES_A_NUMBER * model.largest_state, room // _LEAST_SHARE)
        return most_rows(model.layout, room)

    def capacity(self, model: Model, kept: int | None = None) -> int:
        """How many rows to record: what the definition says, else `kept`, else the default."""
        choices = model.definition.record, kept, self.settings.record
        return min(next(c for c in choices if c is not None), self.most_recorded(model))

    def check_samples(self, samples: float, what: str) -> None:
        if samples > self.settings.max_samples:
            raise too_many_samples(what, self.settings.max_samples)

    def exceeded(self, what: str, limit: str) -> ThetastreamError:
        detail = f"{what} is over the limit of {getattr(self.settings, limit)} ({limit})"
        return InvalidInputError(detail, code="over_limit", limit=limit)


def too_many_samples(what: str, most: int) -> TooLargeError:
    return TooLargeError(
        f"{what} spans more than {most} periods (max_samples); "
        "send less at a time, or lengthen the period",
        code="too_many_samples",
        limit="max_samples",
    )
