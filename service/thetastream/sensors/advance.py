"""Messages in, a new sensor and one reply for each out. No I/O."""

import sys
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from msgspec import Struct

from thetastream.errors import InvalidRowError, ThetastreamError
from thetastream.estimation.control.question import stored_advice
from thetastream.estimation.layout import GAP, Floats, Layout
from thetastream.estimation.model import Model, State
from thetastream.estimation.sampling import LEFT_OUT
from thetastream.estimation.state import FORMAT
from thetastream.formats.batch import Batch, Omission
from thetastream.formats.lines import Points
from thetastream.formats.numbering import invalid_numbering
from thetastream.sensors.journal import Step
from thetastream.sensors.ledger import Ledger
from thetastream.sensors.limits import too_many_samples
from thetastream.sensors.points import take_points
from thetastream.sensors.stored import StoredSensor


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
    #: With `control`: the input to apply next, by name, and how it was chosen.
    next: dict[str, float] | None = None
    mode: str | None = None


class LinesAcknowledgement(Acknowledgement, gc=False):
    #: What was wrong with each line that could not be used, by its number.
    problems: dict[int, str] = {}
    omissions: Sequence[Omission] = ()


Reply = Acknowledgement | ThetastreamError


@dataclass(slots=True)
class Message:
    """One sensor's part of what a sender sent.

    It is decoded in the commit loop, not on arrival: only there is it certain which definition
    the sensor has.
    """

    decode: Callable[[Layout], Batch | Points]
    #: Called once, after the commit, with the outcome.
    answer: Callable[[Reply], None]
    size: int
    arrived: float = field(default_factory=time.time)
    _layout: Layout | None = None
    _decoded: Batch | Points | ThetastreamError | None = None

    def batch(self, layout: Layout) -> Batch | Points | ThetastreamError:
        if self._decoded is None or self._layout is not layout:
            self._layout = layout
            try:
                self._decoded = self.decode(layout)
            except ThetastreamError as error:
                self._decoded = error.with_traceback(None)
        return self._decoded

    def refuse(self, error: ThetastreamError) -> None:
        """For as long as the definition stays the one by which it was decoded."""
        self._decoded = error

    def samples(self, stored: StoredSensor) -> float:
        """About how many samples its times can make, for a sensor with a period."""
        layout = stored.layout
        if isinstance(batch := self.batch(layout), ThetastreamError):
            return 0.0
        if isinstance(batch, Points):
            times = np.array([p.time / 1e9 if p.time else self.arrived for p in batch.points])
        else:
            times = layout.stamped(batch.rows, _arrival(batch, self))[:, layout.time_column]
        return stored.model.sampling.samples_in(stored.state.live, times)


def advance(
    stored: StoredSensor,
    messages: Sequence[Message],
    *,
    now: float,
    max_producers: int,
    max_samples: int = sys.maxsize,
) -> tuple[StoredSensor, list[Reply]]:
    """Apply each message whole or not at all. Of a refused one, only the refusal is counted.

    Line protocol is never refused: its senders do not try again, so its good lines must count.
    """
    if stored.model.layout.clocked:
        for message in messages:
            if message.samples(stored) > max_samples:
                message.refuse(too_many_samples("the message", max_samples))
    try:
        return _advance_together(stored, messages, now, max_producers)
    except InvalidRowError as error:
        refusal = error.with_traceback(None)
    if len(messages) > 1:
        # The kernel refused a row. One at a time, each message meets what the others really left.
        replies = []
        for message in messages:
            stored, [reply] = advance(stored, [message], now=now, max_producers=max_producers)
            replies.append(reply)
        return stored, replies
    if isinstance(messages[0].batch(stored.layout), Points):
        # Refusing would keep the row in the backlog, to fail every later request too.
        with suppress(InvalidRowError):
            return _advance_together(stored, messages, now, max_producers, [refusal.row])
        return _advance_together(stored, messages, now, max_producers, range(sys.maxsize))
    return _after_refusals(stored, [_refused(refusal)], now), [refusal]


def _advance_together(
    stored: StoredSensor,
    messages: Sequence[Message],
    now: float,
    max_producers: int,
    overflowing: Collection[int] = (),
) -> tuple[StoredSensor, list[Reply]]:
    layout, draft = stored.layout, stored.successor()
    replies: list[Reply] = []
    accepted: list[Acknowledgement] = []
    parts: list[Floats] = []
    arrivals: list[float | Floats] = []
    omissions: list[Omission] = []
    for message in messages:
        batch = message.batch(layout)
        try:
            if isinstance(batch, Points):
                batch, reply = _admit_lines(batch, draft, overflowing)
                rows = batch.rows
            elif isinstance(batch, ThetastreamError):
                raise batch
            elif batch.producer is None and batch.seq is None:
                rows = _after_gap(batch.rows, layout) if batch.skip else batch.rows
                reply = Acknowledgement(len(batch.rows) - batch.gaps, 0, 0, [], batch.gaps)
            else:
                if draft.ledger is stored.ledger:
                    draft.ledger = stored.ledger.copy()
                rows, reply = _admit_numbered(batch, layout, draft.ledger, now, max_producers)
        except ThetastreamError as error:
            replies.append(error.with_traceback(None))
            omissions.append(_refused(error))
            continue
        if batch.omissions or batch.unordered or reply.skipped:
            omissions += _omissions_of(batch, reply)
        if batch.time is not None and reply.applied:
            draft.observed_at = batch.time
        replies.append(reply)
        accepted.append(reply)
        if batch.is_binary and draft.declarations.binary is None:
            draft.declarations = draft.declarations.after_binary(layout.definition)
        parts.append(rows)
        arrivals.append(_arrival(batch, message, len(rows)))
        last = batch
    if not parts:
        return _after_refusals(stored, omissions, now), replies

    model, ends = stored.model, None
    rows, arrived = parts[0], arrivals[0]
    if len(parts) > 1:
        ends = np.array(list(accumulate(map(len, parts))))
        rows, arrived = np.concatenate(parts), _joined(arrivals, parts)
    stamped, started = layout.stamped(rows, arrived), time.perf_counter()
    try:
        if model.controller is None:
            draft.state, marks = model.advance(stored.state, stamped, ends)
        else:
            draft.state, marks = _advance_and_advise(model, stored.state, stamped, parts, accepted)
    except InvalidRowError as error:
        raise (_in_message(error, last, len(rows)) if len(parts) == 1 else error) from None
    draft.step = Step(stored.state, stamped, draft.state, time.perf_counter() - started)
    if stored.record.capacity and len(rows):
        draft.record, pages = stored.record.extended(rows, arrived)
        if pages:
            draft.pages = stored.pages | pages
    for reason, count in model.sampling.left_out(draft.state.live, stored.state.live):
        # Ahead of the message's own reasons, which are often the cause and should show as latest.
        omissions.insert(0, Omission(reason, count, LEFT_OUT[reason]))
    if omissions:
        draft.left_out = draft.left_out.after(omissions, now)

    for at, mark in enumerate(marks.tolist()):
        reply = accepted[at]
        reply.count, reply.theta = int(mark[0]), mark[1:]
        if reply.applied:
            draft.updated_at = now
    return draft, replies


def _advance_and_advise(
    model: Model, state: State, rows: Floats, parts: list[Floats], replies: list[Acknowledgement]
) -> tuple[State, Floats]:
    """One message at a time, so that its advice is the same whatever shares its commit."""
    marks, ends = [], pairwise(accumulate(map(len, parts), initial=0))
    for (start, end), reply in zip(ends, replies, strict=True):
        state, mark = model.advance(state, rows[start:end])
        advice = stored_advice(model, state.live)
        reply.next, reply.mode = {advice.input: advice.value}, advice.mode
        marks.append(mark)
    return state, np.concatenate(marks)


def _arrival(batch: Batch, message: Message, count: int | None = None) -> float | Floats:
    """When the rows arrived: the last `count` of them, which may have a gap put in front."""
    if batch.received is None:
        return message.arrived
    times = np.nan_to_num(batch.received, nan=message.arrived)
    return times if count is None else np.concatenate([times[:1], times])[len(times) + 1 - count :]


def _joined(arrivals: list[Any], parts: list[Floats]) -> Floats:
    if all(isinstance(arrived, float) for arrived in arrivals):
        return np.repeat(arrivals, list(map(len, parts)))
    return np.concatenate(
        [np.broadcast_to(a, len(p)) for a, p in zip(arrivals, parts, strict=True)]
    )


def _admit_lines(
    lines: Points, draft: StoredSensor, overflowing: Collection[int]
) -> tuple[Batch, Acknowledgement]:
    """The samples that the lines release, and the reply for them. `draft` remembers the lines."""
    layout, sources = draft.model.layout, draft.ledger.sources
    taken = take_points(lines, layout, draft.recent_lines, draft.seen_lines, sources, overflowing)
    draft.recent_lines, draft.seen_lines = taken.recent, taken.seen
    draft.left_out = draft.left_out.with_waiting(*taken.waiting)
    batch = taken.batch
    applied = int((batch.rows[:, layout.s_column] != GAP).sum())
    return batch, LinesAcknowledgement(
        applied, taken.duplicates, 0, [], problems=taken.problems, omissions=batch.omissions
    )


def _admit_numbered(
    batch: Batch, layout: Layout, ledger: Ledger, now: float, most: int
) -> tuple[Floats, Acknowledgement]:
    """The rows that are new, by the ledger, and the reply for them."""
    if batch.producer is None:
        raise invalid_numbering("seq", "needs a producer beside it")
    if batch.seq is None:
        raise invalid_numbering("producer", "needs a seq beside it")
    count = len(batch.rows)
    overlap = ledger.admit(batch.producer, batch.seq, count, skip=batch.skip, now=now, most=most)
    rows, next_seq = batch.rows[max(overlap, 0) :], ledger.next_seq(batch.producer)
    gaps = int((rows[:, layout.s_column] == GAP).sum()) if batch.gaps else 0
    reply = Acknowledgement(len(rows) - gaps, count - len(rows), 0, [], gaps, next_seq)
    return (_after_gap(rows, layout) if overlap < 0 else rows), reply


def _omissions_of(batch: Batch, reply: Acknowledgement) -> Iterator[Omission]:
    yield from batch.omissions
    if reply.skipped:
        yield Omission(
            "missing_value", reply.skipped, "a row lacks a value, or says that it is unavailable"
        )
    if unordered := min(batch.unordered, reply.applied):
        detail = "its MQTT messages are published at different QoS, and can overtake each other"
        yield Omission("mixed_qos", unordered, detail)


def _refused(error: ThetastreamError) -> Omission:
    """A refused message counts as one: what else it held is not known if it cannot be read."""
    return Omission(error.code, 1, error.detail)


def _after_refusals(stored: StoredSensor, refusals: list[Omission], now: float) -> StoredSensor:
    if stored.stored_format != FORMAT:
        return stored  # a count is not worth a migration, which older replicas could not read
    return stored.successor(left_out=stored.left_out.after(refusals, now))


def _after_gap(rows: Floats, layout: Layout) -> Floats:
    return np.concatenate([layout.blank(1), rows])


def _in_message(error: InvalidRowError, batch: Batch, rows_applied: int) -> InvalidRowError:
    """The kernel's error, with the row counted as the sender counts it."""
    row = error.row + len(batch.rows) - rows_applied
    return InvalidRowError(
        batch.positions[row] if batch.positions else row, error.field, error.problem
    )
