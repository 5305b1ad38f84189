"""Which rows of a log a sensor already has, told from the names of its producers.

Each run of `replay` that has new rows to send numbers them under a producer named

    replay.TURN.ORIGIN.END.BODY.LAST[.open]

Rows count from 1, and row r has the sequence number r − ORIGIN. END is the length of the log at
that time, BODY a digest of its rows before the last, and LAST one of the last. So a name tells
whether a log at hand is that log, or has grown from it, and the service's count for the producer,
committed together with θ, tells how far it got. Nothing is kept on the sender's disk.

TURN counts the runs, which shows whether another log came in between. `open` says that the last
row had no line end, so that a grown log may hold it in another form.
"""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from thetastream.estimation.layout import Layout
from thetastream.formats.tables import Block, Spool

_NAME = re.compile(
    r"replay\.([0-9]+)\.([0-9]+)\.([1-9][0-9]*)\.([0-9a-f]{32})\.([0-9a-f]{16})(\.open)?"
)
#: A log that is replayed again each time it grows keeps this many producers.
_KEPT = 8


@dataclass(frozen=True)
class Run:
    turn: int
    origin: int
    end: int
    body: str
    last: str
    open_ended: bool

    @classmethod
    def named(cls, producer: str) -> "Run | None":
        if not (match := _NAME.fullmatch(producer)):
            return None
        turn, origin, end, body, last, suffix = match.groups()
        return cls(int(turn), int(origin), int(end), body, last, bool(suffix))

    @property
    def producer(self) -> str:
        suffix = ".open" if self.open_ended else ""
        return f"replay.{self.turn}.{self.origin}.{self.end}.{self.body}.{self.last}{suffix}"


@dataclass(frozen=True)
class Delivery:
    """The rows after the first `start`, up to the end of a run."""

    run: Run
    start: int
    #: Whether a break goes first, to restart the lags. It takes the number 0.
    after_break: bool = False

    def seq(self, rows_before: int) -> int:
        """The number of a message that follows this many rows of the log."""
        return 0 if self.restarts_lags(rows_before) else rows_before + 1 - self.run.origin

    def restarts_lags(self, rows_before: int) -> bool:
        return self.after_break and rows_before == self.start


@dataclass(frozen=True)
class Plan:
    #: How many rows, from the first, the sensor already has.
    done: int
    deliveries: list[Delivery]
    #: Producers of this log's earliest runs, to release once the deliveries are made.
    outdated: list[str]


def plan_replay(log: Spool, layout: Layout, open_ended: bool, producers: Mapping[str, int]) -> Plan:
    reached = {
        run: min(run.origin + next_seq - 1, run.end)
        for name, next_seq in producers.items()
        if next_seq and (run := Run.named(name))
    }
    digests = _digests(
        log, layout, {log.count, *(run.end for run in reached if run.end <= log.count)}
    )
    turn = max((run.turn for run in reached), default=0)
    whole = Run(turn + 1, 0, log.count, *digests[log.count], open_ended)
    ours = [run for run in reached if _is_start_of(run, whole, digests)]
    ours.sort(key=lambda run: (reached[run], run.turn))
    done = sent = reached[ours[-1]] if ours else 0
    unbroken = bool(ours) and ours[-1].turn == turn

    deliveries = []
    # Keeping the name also catches a message that the interrupted run still has in flight.
    if unbroken and done < ours[-1].end:
        deliveries.append(Delivery(ours[-1], done))
        sent = ours[-1].end
    if sent < log.count:
        run = replace(whole, origin=sent + 1 if unbroken else sent)
        deliveries.append(Delivery(run, sent, after_break=not unbroken))
    return Plan(done, deliveries, [run.producer for run in ours[:-_KEPT]])


def _is_start_of(run: Run, whole: Run, digests: Mapping[int, tuple[str, str]]) -> bool:
    body, last = digests.get(run.end, (None, None))
    finished_since = run.open_ended and (whole.end > run.end or not whole.open_ended)
    return body == run.body and (last == run.last or (finished_since and run.end > 1))


def _digests(log: Spool, layout: Layout, ends: Iterable[int]) -> dict[int, tuple[str, str]]:
    """BODY and LAST for the log as it was at each of these lengths, in one pass."""
    digests = {}
    body, position = hashlib.sha256(), 0
    for end in sorted(ends):
        for table in log.forward(position, end - 1):
            body.update(Block(table).content(layout))
        position = end - 1
        last = hashlib.sha256(Block(log.read(position, end)).content(layout))
        digests[end] = body.hexdigest()[:32], last.hexdigest()[:16]
    return digests
