"""The rows that a sensor has taken since its state was last written.

A row changes a little of nearly everything in a state, which can be a thousand times its size. So a
large state is written only now and then, as a checkpoint. Each commit in between adds its rows to
the journal as one entry, and whoever reads the sensor applies them again. That gives the same bits,
because a state depends on the order of its rows alone.

Entry i stands in the field `+j`, for j = i mod 8, so a commit rewrites an eighth of the journal.
The field `journal` says how many entries count. Older ones stay until they are overwritten.
"""

import math
import struct
from collections.abc import Iterator
from operator import is_

import msgspec
import numpy as np

from thetastream.estimation.layout import Floats
from thetastream.estimation.model import Model, State
from thetastream.store.fields import Fields, seal, unseal

HEADER = b"journal"
SLOTS = tuple(b"+%d" % slot for slot in range(8))

#: An fsync writes a block of this size anyway, and a state that is stored whole is quicker to read.
_SMALL_STATE = 4096
#: A larger one is written as soon as that costs each row no more than these bytes, or than this
#: share of `State.live`. The share keeps the journal of a wide sensor under some 200 rows.
_BYTES_A_ROW, _SHARE_A_ROW = 1536, 1 / 16
#: It is also written once its rows have taken this many seconds, which bounds the cost of a read.
#: A wide sensor's refits alone take that long, so it grows with a `State.live` of more numbers.
_LONGEST_REPLAY, _LARGE_LIVE = 0.05, 5000

#: The number of entries, their seconds, and the sensor's times of update and observation.
_HEADER = struct.Struct("<Iddd")
#: The field `journal` of a sensor whose checkpoint is all there is.
NO_ENTRIES = seal(b"")
_decode_slot = msgspec.msgpack.Decoder(list[bytes]).decode


class Step(msgspec.Struct, frozen=True, gc=False):
    """One call of `Model.advance`, and how long it took."""

    before: State
    rows: Floats
    after: State
    seconds: float


class Journal(msgspec.Struct, frozen=True, gc=False):
    entries: tuple[bytes, ...] = ()
    rows: int = 0
    seconds: float = 0.0
    #: The places in `State` of the tables that the entries change. None until they are replayed.
    outdated: frozenset[int] | None = frozenset()

    @classmethod
    def read(cls, fields: Fields, model: Model) -> tuple["Journal", list[float]]:
        """With the sensor's two times, if it has entries. Raises ValueError if it is damaged."""
        if not (header := unseal(fields, HEADER)):
            return EMPTY, []
        if len(header) != _HEADER.size:
            raise ValueError("its journal has no header")
        count, seconds, *times = _HEADER.unpack(header)
        slots = [_decode_slot(unseal(fields, name)) for name in SLOTS[:count]]
        if any(len(slot) != len(range(j, count, len(SLOTS))) for j, slot in enumerate(slots)):
            raise ValueError("its journal lacks entries")
        entries = tuple(slots[i % len(SLOTS)][i // len(SLOTS)] for i in range(count))
        rows = sum(map(len, entries)) // (8 * model.layout.width)
        return cls(entries, rows, seconds if 0 < seconds < math.inf else 0.0, None), times

    @property
    def is_replayed(self) -> bool:
        return self.outdated is not None

    def replayed(self, model: Model, checkpoint: State) -> tuple["Journal", State]:
        rows = np.frombuffer(bytearray().join(self.entries), "<f8").reshape(-1, model.layout.width)
        state, _ = model.advance(checkpoint, rows)
        outdated = EMPTY.to_write(checkpoint, state)
        return Journal(self.entries, self.rows, self.seconds, outdated), state

    def after(self, step: Step) -> "Journal":
        """With the step's rows added, or empty if it is time for a checkpoint."""
        rows, after = step.rows, step.after
        outdated, size = self.to_write(step.before, after), after.live.nbytes
        count, seconds = self.rows + len(rows), self.seconds + step.seconds
        allowed = _SMALL_STATE + (count - 1) * max(_BYTES_A_ROW, _SHARE_A_ROW * size)
        for at in outdated:
            size += after[at].nbytes
        if size <= allowed or seconds > _LONGEST_REPLAY * max(len(after.live) / _LARGE_LIVE, 1):
            return EMPTY
        entries = (*self.entries, rows.tobytes()) if len(rows) else self.entries
        return Journal(entries, count, seconds, outdated) if entries else EMPTY

    def to_write(self, before: State, after: State) -> frozenset[int]:
        """The tables that a checkpoint of `after` must write, if this journal leads to `before`."""
        assert self.outdated is not None
        if all(map(is_, before[1:], after[1:])):
            return self.outdated
        return self.outdated | {at for at in range(1, len(after)) if after[at] is not before[at]}

    def fields(self, stored: int, updated_at: float, observed_at: float) -> Iterator[bytes]:
        """Names and values to write, if the store has the first `stored` entries already."""
        count = len(self.entries)
        yield from (HEADER, seal(_HEADER.pack(count, self.seconds, updated_at, observed_at)))
        for i in range(stored, count):
            slot = i % len(SLOTS)
            yield from (SLOTS[slot], seal(msgspec.msgpack.encode(self.entries[slot :: len(SLOTS)])))


EMPTY = Journal()
