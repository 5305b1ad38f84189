"""Sensors' ids in order, as entries of a sorted set that are read a page at a time."""

from collections.abc import AsyncIterator
from dataclasses import dataclass

from thetastream.store.router import Router

#: Sorts after every letter of an id.
END = "\x7f"
#: Entries in one round trip of a long walk. They hold up the store for under a millisecond.
LONG_PAGE = 2000


@dataclass(frozen=True, slots=True)
class SortedIds:
    """An entry is `prefix`, the id, a space, and anything more.

    A space sorts before every letter of an id, and "!" directly after it.
    """

    router: Router
    key: str
    prefix: str = ""

    async def entries(
        self, *, start: str = "", after: str = "", last: str = END, step: int = LONG_PAGE
    ) -> AsyncIterator[list[bytes]]:
        """Pages of the entries, less the prefix, whose ids begin with `start`, up to `last`."""
        high, cut = f"({self.prefix}{min(start + END, last + '!')}", len(self.prefix)
        while True:
            low = f"[{self.prefix}{max(start, after + '!')}"
            command = ("ZRANGEBYLEX", self.key, low, high, "LIMIT", 0, step)
            page: list[bytes] = await self.router.one(self.key, *command)
            if cut:
                page = [entry[cut:] for entry in page]
            yield page
            if len(page) < step:
                return
            after = id_in(page[-1])

    async def between(self, after: str, last: str) -> list[str]:
        return [id_in(e) async for page in self.entries(after=after, last=last) for e in page]


def id_in(entry: bytes) -> str:
    return entry.partition(b" ")[0].decode()
