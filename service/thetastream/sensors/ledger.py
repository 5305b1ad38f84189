"""What each producer has sent so far. It is committed together with the state."""

from typing import Annotated

from msgspec import Meta, Struct

from thetastream.errors import ConflictError
from thetastream.formats.numbering import MAX_SEQ, invalid_numbering
from thetastream.formats.values import ID
from thetastream.sensors.spans import Source

#: When the ledger is full, an entry that has been idle this long makes room for a new one.
IDLE_SECONDS = 86_400

Seconds = Annotated[int, Meta(ge=0, lt=2**48)]


class Producer(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    next_seq: Annotated[int, Meta(ge=0, le=MAX_SEQ)]
    seen_at: Seconds
    #: After a reset of the sensor, the producer may go on, or begin again at 0.
    may_restart: bool = False


class Ledger(Struct, forbid_unknown_fields=True):
    """Change only a `copy()`: the original stays valid until the commit has landed."""

    producers: dict[Annotated[str, Meta(pattern=rf"\A{ID.pattern}\Z")], Producer] = {}
    #: The line protocol that format 1 had taken. Nothing is added to it.
    sources: dict[Annotated[str, Meta(max_length=300)], Source] = {}

    def copy(self) -> "Ledger":
        return Ledger(dict(self.producers), self.sources)

    def after_reset(self) -> "Ledger":
        return Ledger({n: Producer(p.next_seq, p.seen_at, True) for n, p in self.producers.items()})

    def next_seq(self, producer: str) -> int:
        known = self.producers.get(producer)
        return known.next_seq if known else 0

    def active_producers(self) -> dict[str, int]:
        """The next seq of each producer heard from since the last reset."""
        return {name: p.next_seq for name, p in self.producers.items() if not p.may_restart}

    def admit(
        self, producer: str, seq: int, count: int, *, skip: bool, now: float, most: int
    ) -> int:
        """Record a numbered message. Returns how many rows overlap; negative for a skipped gap."""
        known = self.producers.get(producer)
        expected = 0 if known is None or (known.may_restart and seq == 0) else known.next_seq
        if seq > expected and not skip:
            raise ConflictError(
                f'producer "{producer}" sent seq {seq}, but its next observation is {expected}; '
                "resend from there, or declare the gap with skip: true",
                code="sequence_gap",
                next_seq=expected,
            )
        if seq + count > MAX_SEQ:
            raise invalid_numbering("seq", f"must stay below {MAX_SEQ}")
        if seq + count > expected:
            if known is None:
                _make_room(self.producers, now, most)
            self.producers[producer] = Producer(seq + count, int(now))
        return min(expected - seq, count)


def _make_room(entries: dict[str, Producer], now: float, most: int) -> None:
    if len(entries) < most:
        return
    idlest = min(entries, key=lambda name: entries[name].seen_at)
    if now - entries[idlest].seen_at < IDLE_SECONDS:
        raise ConflictError(
            f"the sensor has had {most} producers in the past day (max_producers); reuse a name, "
            "or release one with DELETE /v1/sensors/{id}/producers/{name}",
            code="too_many_producers",
            limit="max_producers",
        )
    del entries[idlest]
