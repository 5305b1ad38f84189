"""All that is known of one sensor, and the fields in which it is stored.

| field        | holds                                                              |
| ------------ | ------------------------------------------------------------------ |
| `format`     | the format number, as text                                         |
| `versions`   | see store/commit.lua                                               |
| `definition` | JSON                                                               |
| `live`       | float64: updated at, observed at (0 for never), then `State.live`  |
| `kept`       | float64: `State.kept`                                              |
| `history`    | float64: `State.history`                                           |
| `ledger`     | JSON                                                               |

Floats are little-endian. From `definition` on, each field ends with a CRC-32 of its content.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache

import msgspec
import numpy as np

from thetastream.errors import UnknownSensorError, UnreadableStateError
from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import Floats
from thetastream.estimation.model import Model, State
from thetastream.estimation.results import Estimate
from thetastream.sensors.ledger import Ledger
from thetastream.store.fields import FORMAT, Fields, check_format, seal, unseal
from thetastream.store.states import version_of

LIVE_FIELDS = (b"format", b"definition", b"live")
ALL_FIELDS = (*LIVE_FIELDS, b"versions", b"kept", b"history", b"ledger")

_TIMES = struct.Struct("<dd")
_decode_ledger = msgspec.json.Decoder(Ledger).decode


@dataclass(slots=True)
class Record:
    """Never changed once made, except to learn its version."""

    model: Model
    state: State
    ledger: Ledger
    updated_at: float = 0.0
    observed_at: float = 0.0
    #: The stored version, or b"" for a record that is not stored yet.
    version: bytes = b""

    @property
    def size(self) -> int:
        """About how many bytes it takes in memory."""
        live, kept, history = self.state
        entries = len(self.ledger.producers) + 16 * len(self.ledger.sources)
        return 1000 + live.nbytes + kept.nbytes + history.nbytes + 200 * entries

    def reading(self, sensor: str) -> "Reading":
        return Reading(sensor, self.model, self.state.live, self.updated_at, self.observed_at)


@dataclass(slots=True)
class Reading:
    """The small part of a record from which the estimate follows."""

    sensor: str
    model: Model
    live: Floats
    updated_at: float
    observed_at: float

    def estimate(self) -> Estimate:
        estimate = self.model.estimate(self.live)
        estimate.sensor = self.sensor
        estimate.updated_at = _moment(self.updated_at)
        estimate.observed_at = _moment(self.observed_at)
        return estimate


def model_of(definition: Definition) -> Model:
    return _model(_definition_json(definition))


def changed_fields(old: Record | None, new: Record) -> list[bytes]:
    """Names and values of the fields in which `new` differs from `old`."""
    live, kept, history = new.state
    fields = [b"live", seal(_TIMES.pack(new.updated_at, new.observed_at) + live.tobytes())]
    if old is None or new.model is not old.model:
        definition = seal(_definition_json(new.model.definition))
        fields += (b"format", b"%d" % FORMAT, b"definition", definition)
    if old is None or kept is not old.state.kept:
        fields += (b"kept", seal(kept.tobytes()))
    if old is None or history is not old.state.history:
        fields += (b"history", seal(history.tobytes()))
    if old is None or new.ledger is not old.ledger:
        fields += (b"ledger", seal(msgspec.json.encode(new.ledger)))
    return fields


def decode_reading(sensor: str, fields: Fields) -> Reading:
    if not fields:
        raise UnknownSensorError(sensor)
    with _readable(sensor):
        check_format(sensor, fields)
        model = _model(unseal(fields, b"definition"))
        live = _floats(fields, b"live")
        model.check_live(live[2:])
        return Reading(sensor, model, live[2:], *live[:2].tolist())


def decode_record(sensor: str, fields: Fields) -> Record:
    reading = decode_reading(sensor, fields)
    with _readable(sensor):
        state = State(reading.live, _floats(fields, b"kept"), _floats(fields, b"history"))
        reading.model.check(state)
        ledger = _decode_ledger(unseal(fields, b"ledger"))
        times = reading.updated_at, reading.observed_at
        return Record(reading.model, state, ledger, *times, version_of(fields))


@contextmanager
def _readable(sensor: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise UnreadableStateError(
            f'the stored state of sensor "{sensor}" is corrupt ({error}) and was left untouched; '
            "delete the sensor, then restore it from a backup or create it again"
        ) from None


@lru_cache(maxsize=4096)
def _model(definition: bytes) -> Model:
    return Model(Definition.model_validate_json(definition))


def _definition_json(definition: Definition) -> bytes:
    # Defaults are written out, so that a later change of a default leaves stored sensors alone.
    return definition.model_dump_json(exclude_none=True).encode()


def _floats(fields: Fields, name: bytes) -> Floats:
    return np.frombuffer(unseal(fields, name), "<f8").astype(np.float64)


def _moment(seconds: float) -> datetime | None:
    return datetime.fromtimestamp(seconds, UTC) if seconds else None
