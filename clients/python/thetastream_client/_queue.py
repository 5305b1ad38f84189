"""One sensor's share of a stream: its numbering, and how its backlog is cut into batches.

An observation is numbered once, when it is accepted. One that is missed or refused leaves a hole
in the numbers, and the batch after a hole says `skip`. So the service sees the same observations
with the same breaks between them, whatever the batching and however often they are sent.
"""

import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field

from thetastream_client._calls import encode
from thetastream_client._documents import Acknowledgement

#: Batches of one sensor that may await their answers at once.
WINDOW = 4
_BATCH_BYTES = 512 * 1024


def new_producer() -> str:
    return f"stream-{uuid.uuid4().hex}"


@dataclass
class Batch:
    """Consecutive observations, each as JSON."""

    sensor: str
    producer: str
    seq: int
    skip: bool = False
    rows: list[bytes] = field(default_factory=list)
    size: int = 0

    @property
    def end(self) -> int:
        return self.seq + len(self.rows)

    @property
    def opens(self) -> bool:
        """Whether a sensor that has never heard of the producer would take it."""
        return self.skip or self.seq == 0

    def array(self) -> bytes:
        return b"[%b]" % b",".join(self.rows)

    def envelope(self) -> bytes:
        head = {"sensor": self.sensor, "producer": self.producer, "seq": self.seq}
        return b'%b,"observations":%b}' % (encode(head | {"skip": self.skip})[:-1], self.array())


@dataclass
class SensorQueue:
    sensor: str
    producer: str
    #: The number for the next observation accepted.
    next_seq: int = 0
    #: The number the service is thought to expect.
    acknowledged: int = 0
    #: Observations numbered below this are acknowledged or refused.
    settled: int = 0
    pending: int = 0
    #: When the oldest observation not yet sent arrived, on the monotonic clock.
    since: float | None = None
    failures: int = 0
    retry_at: float = 0.0
    #: The most observations in a batch: for now after a refusal, and for good after a 413.
    allowance: int | None = None
    ceiling: int | None = None
    #: The number of an observation that the service has objected to. It travels alone.
    suspect: int | None = None
    #: The latest acknowledgement, and the number after the observations that it is for.
    answer: tuple[Acknowledgement, int] | None = None

    def __post_init__(self) -> None:
        #: Numbers below this were given out by an earlier run.
        self.inherited = self.next_seq
        #: No number from here on has been sent.
        self.sent = self.next_seq
        #: Whether the service has confirmed that nobody else has gone on under this name.
        self.verified = self.next_seq == 0

    def cut(self, backlog: Iterable[tuple[int, bytes]], batch_size: int) -> list[Batch]:
        """The next batches to send, all at once.

        Only the first may skip: behind another, it would leap over that one if it failed.
        """
        if not self.verified:  # an empty batch asks where the service stands
            return [Batch(self.sensor, self.producer, 0)]
        most = min(batch_size, self.allowance or batch_size, self.ceiling or batch_size)
        batches: list[Batch] = []
        for seq, body in backlog:
            last = batches[-1] if batches else None
            if last and (seq != last.end or last.seq == self.suspect):
                break
            full = last and (len(last.rows) == most or last.size + len(body) > _BATCH_BYTES)
            if last is None or full or seq == self.suspect:
                if len(batches) == WINDOW:
                    break
                skip = last is None and seq > self.acknowledged
                batches.append(last := Batch(self.sensor, self.producer, seq, skip))
            last.rows.append(body)
            last.size += len(body)
        self.sent = max(self.sent, batches[-1].end)
        return batches

    def narrow(self, batch: Batch, row: int | None) -> None:
        """Close in on what was wrong with a batch: a row the service named, or else its size."""
        if row is None:
            self.ceiling = len(batch.rows) // 2
        else:
            self.suspect = batch.seq + row
            self.allowance = max(row, 1)

    def widen(self, batch: Batch) -> None:
        if self.allowance and len(batch.rows) >= self.allowance:
            self.allowance *= 2
