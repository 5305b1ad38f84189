"""A decoded message."""

from dataclasses import dataclass

from thetastream.estimation.layout import Floats


@dataclass(slots=True)
class Stamps:
    """Line protocol's stand-in for sequence numbers: each row's source, time and fingerprint."""

    sources: list[str]
    times: list[int | None]
    digests: list[int]


@dataclass(slots=True)
class Batch:
    """One sensor's observations from one message, as rows of its `Layout`."""

    rows: Floats
    producer: str | None = None
    seq: int | None = None
    skip: bool = False
    #: The last `time` in the message, in seconds since 1970.
    time: float | None = None
    #: How many rows are gaps, because a value was missing.
    gaps: int = 0
    stamps: Stamps | None = None
    #: Where each row stands in the message, if the message also held other sensors' rows.
    positions: list[int] | None = None
    #: How many rows their sender marked as possibly out of order.
    unordered: int = 0
