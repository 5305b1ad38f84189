"""Messages in, a new record and one reply for each out. No I/O."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from msgspec import Struct

from thetastream.errors import InvalidRowError, ThetastreamError
from thetastream.estimation.layout import GAP, Floats, Layout
from thetastream.formats.batch import Batch
from thetastream.formats.numbering import invalid_numbering
from thetastream.sensors.ledger import Ledger
from thetastream.sensors.record import Record


class Acknowledgement(Struct, omit_defaults=True, gc=False):
    applied: int
    duplicates: int
    count: int
    theta: list[float]
    #: Rows left out because a value was missing.
    skipped: int = 0
    next_seq: int | None = None
    #: On a socket: how many earlier messages failed, for a passing cause, and were overtaken.
    overtook: int = 0


Reply = Acknowledgement | ThetastreamError


@dataclass(slots=True)
class Message:
    """One sensor's part of what a sender sent.

    It is decoded in the commit loop, not on arrival: only there is it certain which definition
    the sensor has.
    """

    decode: Callable[[Layout], Batch]
    #: Called once, after the commit, with the outcome.
    answer: Callable[[Reply], None]
    size: int
    _layout: Layout | None = None
    _decoded: Batch | ThetastreamError | None = None

    def batch(self, layout: Layout) -> Batch | ThetastreamError:
        if self._decoded is None or self._layout is not layout:
            self._layout = layout
            try:
                self._decoded = self.decode(layout)
            except ThetastreamError as error:
                self._decoded = error.with_traceback(None)
        return self._decoded


def advance(
    record: Record, messages: Sequence[Message], *, now: float, max_producers: int
) -> tuple[Record, list[Reply]]:
    """Apply each message whole or not at all. With none accepted, `record` itself comes back."""
    try:
        return _advance_together(record, messages, now, max_producers)
    except InvalidRowError as error:
        if len(messages) == 1:
            return record, [error.with_traceback(None)]
    # The kernel refused a row. One at a time, each message meets what the others really left.
    replies = []
    for message in messages:
        record, [reply] = advance(record, [message], now=now, max_producers=max_producers)
        replies.append(reply)
    return record, replies


def _advance_together(
    record: Record, messages: Sequence[Message], now: float, max_producers: int
) -> tuple[Record, list[Reply]]:
    layout, ledger, observed_at = record.model.layout, record.ledger, record.observed_at
    replies: list[Reply] = []
    accepted: list[Acknowledgement] = []
    parts: list[Floats] = []
    for message in messages:
        batch = message.batch(layout)
        if isinstance(batch, ThetastreamError):
            replies.append(batch)
            continue
        if batch.producer is None and batch.seq is None and batch.stamps is None:
            rows = _after_gap(batch.rows, layout) if batch.skip else batch.rows
            reply = Acknowledgement(len(batch.rows) - batch.gaps, 0, 0, [], batch.gaps)
        else:
            ledger = ledger.copy() if ledger is record.ledger else ledger
            try:
                rows, reply = _admit(batch, layout, ledger, now, max_producers)
            except ThetastreamError as error:
                replies.append(error.with_traceback(None))
                continue
        if batch.time is not None and reply.applied:
            observed_at = batch.time
        replies.append(reply)
        accepted.append(reply)
        parts.append(rows)
        last = batch
    if not parts:
        return record, replies

    try:
        if len(parts) == 1:
            state, marks = record.model.advance(record.state, parts[0])
        else:
            ends = np.array(list(accumulate(map(len, parts))))
            state, marks = record.model.advance(record.state, np.concatenate(parts), ends)
    except InvalidRowError as error:
        raise (_in_message(error, last, len(parts[0])) if len(parts) == 1 else error) from None

    updated_at = record.updated_at
    for reply, (count, *theta) in zip(accepted, marks.tolist(), strict=True):
        reply.count, reply.theta = int(count), theta
        if reply.applied:
            updated_at = now
    return Record(record.model, state, ledger, updated_at, observed_at), replies


def _admit(
    batch: Batch, layout: Layout, ledger: Ledger, now: float, most: int
) -> tuple[Floats, Acknowledgement]:
    """The rows that are new, by the ledger, and the reply for them."""
    overlap, next_seq = 0, None
    if batch.stamps is not None:
        rows = ledger.admit_stamped(batch.rows, batch.stamps, now=now, most=most)
    elif batch.producer is None:
        raise invalid_numbering("seq", "needs a producer beside it")
    elif batch.seq is None:
        raise invalid_numbering("producer", "needs a seq beside it")
    else:
        count = len(batch.rows)
        overlap = ledger.admit(
            batch.producer, batch.seq, count, skip=batch.skip, now=now, most=most
        )
        rows, next_seq = batch.rows[max(overlap, 0) :], ledger.next_seq(batch.producer)
    gaps = int((rows[:, layout.s_column] == GAP).sum()) if batch.gaps else 0
    reply = Acknowledgement(len(rows) - gaps, len(batch.rows) - len(rows), 0, [], gaps, next_seq)
    return (_after_gap(rows, layout) if overlap < 0 else rows), reply


def _after_gap(rows: Floats, layout: Layout) -> Floats:
    return np.concatenate([layout.blank(1), rows])


def _in_message(error: InvalidRowError, batch: Batch, rows_applied: int) -> InvalidRowError:
    """The kernel's error, with the row counted as the sender counts it."""
    row = error.row + len(batch.rows) - rows_applied
    return InvalidRowError(
        batch.positions[row] if batch.positions else row, error.field, error.problem
    )
