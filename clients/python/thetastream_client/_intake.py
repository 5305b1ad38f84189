"""Observations as the caller gives them, to entries that each take exactly one number."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from thetastream_client._backlog import Entry
from thetastream_client._calls import encode, segment
from thetastream_client._documents import Observation
from thetastream_client._errors import InvalidError, ServiceError, invalid

_ADDRESSING = frozenset({"sensor", "skip"})
_NUMBERING = frozenset({"producer", "seq", "observations"})
_VECTORS = frozenset({"phi", "threshold"})


@dataclass(frozen=True)
class Refusal:
    """An observation that will never count, and why."""

    sensor: str | None
    observation: Observation
    error: ServiceError


def take_in(
    observations: Iterable[Observation], own_sensor: str | None
) -> tuple[list[Entry], list[Refusal]]:
    """The entries. An observation that cannot be sent leaves a hole, and a refusal."""
    entries: list[Entry] = []
    refusals: list[Refusal] = []
    for observation in observations:
        if not isinstance(observation, Mapping):
            raise TypeError(f"an observation is a mapping, not {type(observation).__name__}")
        sensor = None
        try:
            sensor = own_sensor or _sensor_of(observation)
            if observation.get("skip") is True:
                entries.append((sensor, None))
                if observation.keys() <= _ADDRESSING:
                    continue
            entries.append((sensor, _body(observation)))
        except InvalidError as error:
            refusals.append(Refusal(sensor, observation, error))
            if sensor:
                entries.append((sensor, None))
    return entries, refusals


def with_time(observation: Observation) -> Observation:
    """It may wait out an outage, so its arrival at the service would not tell its time."""
    if not isinstance(observation, Mapping) or observation.keys() <= _ADDRESSING:
        return observation
    return {"time": time.time(), **observation}


def _sensor_of(observation: Observation) -> str:
    sensor = observation.get("sensor")
    if not isinstance(sensor, str):
        raise invalid("invalid_id", "this stream is for many sensors, so give a sensor field")
    segment(sensor)
    return sensor


def _body(observation: Observation) -> bytes:
    if own := _NUMBERING.intersection(observation):
        raise invalid("invalid_input", f"{min(own)} is set by the stream, not by an observation")
    return encode(
        {
            name: value if name in _VECTORS else _single(value)
            for name, value in observation.items()
            if name not in _ADDRESSING
        }
    )


def _single(value: object) -> object:
    """Anything but one finite value becomes text, which the service refuses if it needs the field.

    Left as it is, an array would be read as a column, and use up several numbers.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple):
        return "[an array]"
    return "[an object]" if isinstance(value, dict) else value
