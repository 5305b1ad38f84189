"""What it may cost to advance a sensor, in the units of threads.py."""

from collections.abc import Sequence
from functools import lru_cache

from thetastream.estimation.model import Model
from thetastream.sensors.advance import Message
from thetastream.sensors.stored import StoredSensor
from thetastream.sensors.threads import LIGHT_WORK

#: A row of a dynamic sensor costs this many of a linear one's, and a search about 0.3 s.
_DYNAMIC_COST, SEARCH_WORK = 8, 128 * LIGHT_WORK
_WORK_A_SECOND = 100_000_000


def advance_work(stored: StoredSensor, messages: Sequence[Message], size: int) -> int:
    """Of messages with this many bytes in all."""
    each_byte, fixed, each_sample = _costs(stored.model)
    work = int(size * each_byte) + fixed + replay_work(stored)
    if each_sample and work <= LIGHT_WORK:
        # With a period, a short message after a long silence makes many samples.
        work += int(each_sample * sum(message.samples(stored) for message in messages))
    return work


def replay_work(stored: StoredSensor) -> int:
    if stored.journal.is_replayed:
        return 0
    first_use = SEARCH_WORK if _searches(stored.model) else 0
    return int(stored.journal.seconds * _WORK_A_SECOND) + first_use


def _searches(model: Model) -> bool:
    """Whether any row may set off a search of the latest samples, and the first a compilation."""
    return model.definition.is_dynamic or model.controller is not None


@lru_cache(maxsize=4096)
def _costs(model: Model) -> tuple[float, int, int]:
    """For each byte, for a commit, and for each sample that a period makes."""
    dimension = len(model.names)
    # With lags, a row of few bytes becomes a long regressor.
    widening = (dimension + 1) / (len(model.layout.signals) + 1)
    # Even a single row may set off a refit, whose cost grows as the cube of the dimension.
    each_byte, fixed = 1 + widening * (dimension**2 // 64), dimension**3
    if _searches(model):
        return _DYNAMIC_COST * each_byte, _DYNAMIC_COST * fixed + SEARCH_WORK, 0
    return each_byte, fixed, model.layout.clocked * 8 * (dimension + 1) * (1 + dimension**2 // 64)
