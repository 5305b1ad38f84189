"""The record as it is stored: a ring of full pages, and the rows that do not fill one yet.

Each page is a field of the sensor's hash, so it is committed together with the state. A commit
writes the open page, which is small, and any page that it has filled. That takes the place of the
oldest, so the record is bounded, and nothing is ever deleted or moved.
"""

import os
import struct
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.record import Recorded, pack, unpack, with_arrival
from thetastream.store.fields import PAGE, Fields, seal, unseal

#: A larger page would make each commit write more, and a smaller one each large batch.
_PAGE_BYTES = 2048
#: A Lua script can pass on only some thousands of words at once.
_MOST_PAGES = 1024
_NUMBER = struct.Struct("<q")
_ARRIVAL = struct.Struct("<d")

Count = Annotated[int, Meta(ge=0)]
#: Sealed pages by the name of their field.
Pages = dict[bytes, bytes]


class Recording(Struct, frozen=True, array_like=True, gc=False):
    """The default is that of a sensor from before there were records: it keeps none."""

    #: How many rows to keep, and how many have been added.
    capacity: Count = 0
    total: Count = 0
    #: Whether the first row added was the sensor's first.
    from_start: bool = False
    #: Changes whenever the rows are replaced, rather than added to.
    edition: int = 0
    open_page: bytes = b""

    @classmethod
    def of(cls, recorded: Recorded, capacity: int) -> tuple["Recording", Pages]:
        """A new edition that holds these rows."""
        rows, is_whole = recorded.latest(capacity)
        empty = cls(capacity, 0, is_whole and capacity > 0, int.from_bytes(os.urandom(7)) + 1)
        return empty.extended(rows[:, :-1], rows[:, -1]) if len(rows) else (empty, {})

    @property
    def count(self) -> int:
        return min(self.total, self.capacity)

    def extended(self, rows: Floats, arrived: float | Floats) -> tuple["Recording", Pages]:
        """With these rows of a `Layout` added, and the pages that they have filled."""
        width, total = rows.shape[1] + 1, self.total + len(rows)
        length, slots = self._shape(width)
        first, end = self.total // length, total // length
        pages: Pages = {}
        if first == end and len(rows) == 1 and isinstance(arrived, float):
            rest = self.open_page + rows.tobytes() + _ARRIVAL.pack(arrived)
        elif first == end:
            rest = self.open_page + with_arrival(rows, arrived).tobytes()
        else:
            # Of a long batch, only the end outlasts it.
            first = max(first, end - slots)
            added = np.empty((total - first * length, width), order="F")
            new = min(len(added), len(rows))
            added[:-new] = self._open_rows(width)[: len(added) - new]
            added[-new:, :-1] = rows[-new:]
            added[-new:, -1] = arrived if isinstance(arrived, float) else arrived[-new:]
            full = (end - first) * length
            for number, page in enumerate(pack(added[:full], length), first):
                pages[_name(number, slots)] = seal(_NUMBER.pack(number) + page)
            rest = added[full:].tobytes()
        return Recording(self.capacity, total, self.from_start, self.edition, rest), pages

    def read(self, fields: Fields, layout: Layout, limit: int | None = None) -> Recorded:
        """The latest rows, from all fields of the hash. Raises ValueError if they are damaged."""
        width, count = layout.width + 1, self.count if limit is None else min(limit, self.count)
        if not count:
            return Recorded.empty(layout, is_whole=self.from_start and not self.total)
        length, slots = self._shape(width)
        parts = []
        for number in range((self.total - count) // length, self.total // length):
            page = unseal(fields, _name(number, slots))
            if not page.startswith(_NUMBER.pack(number)):
                raise ValueError("a page of its record is out of place")
            parts.append(unpack(page[_NUMBER.size :], length, width))
        rows = np.concatenate([*parts, self._open_rows(width)])[-count:]
        return Recorded(rows, self.from_start and count == self.total)

    def _shape(self, width: int) -> tuple[int, int]:
        """The rows in a page, and the pages in the ring."""
        length = max(_PAGE_BYTES // (8 * width), -(-self.capacity // _MOST_PAGES))
        return length, -(-self.capacity // length)

    def _open_rows(self, width: int) -> Floats:
        return np.frombuffer(self.open_page, "<f8").reshape(-1, width)


def most_rows(layout: Layout, most_bytes: int) -> int:
    """How many rows fit, were no column constant. The time of arrival takes next to no room."""
    return most_bytes // (8 * layout.width)


def _name(number: int, slots: int) -> bytes:
    return PAGE + b"%d" % (number % slots)
