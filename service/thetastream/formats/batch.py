"""A decoded message."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct

from thetastream.estimation.layout import Floats


class Omission(NamedTuple):
    """Observations of an accepted message that were left out, or count only with a doubt."""

    #: A key of `REASONS` in sensors/left_out.py.
    reason: str
    rows: int
    detail: str


class Batch(Struct):
    """One sensor's observations from one message, as rows of its `Layout`."""

    rows: Floats
    producer: str | None = None
    seq: int | None = None
    skip: bool = False
    #: The last `time` in the message, in seconds since 1970.
    time: float | None = None
    #: How many rows are gaps, because a value was missing.
    gaps: int = 0
    #: When a gateway received each row, NaN where it does not say. None if it never does.
    received: Floats | None = None
    #: Where each row stands in the message, if the message also held other sensors' rows.
    positions: list[int] | None = None
    #: How many rows their sender marked as possibly out of order.
    unordered: int = 0
    omissions: Sequence[Omission] = ()
    #: Whether the rows came as binary, in which only its place tells what a value is.
    is_binary: bool = False
