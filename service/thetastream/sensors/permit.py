"""The sensors that a key may touch, given as patterns of ids."""

import fnmatch
import re
from collections.abc import AsyncIterator, Iterable

from thetastream.errors import ForbiddenError
from thetastream.store.sorted_ids import LONG_PAGE, SortedIds, id_in


class Permit:
    """In a pattern, `*` stands for any run of characters. Letter case counts, as it does in ids."""

    def __init__(self, patterns: Iterable[str]) -> None:
        self.patterns = sorted(set(patterns))
        self.limited = "*" not in self.patterns
        self._match = re.compile("|".join(map(fnmatch.translate, self.patterns))).fullmatch

    def covers(self, sensor: str) -> bool:
        return not self.limited or self._match(sensor) is not None

    def refusal(self) -> ForbiddenError:
        """The same for a sensor that exists and one that does not."""
        return ForbiddenError(
            f"this key may do that only for the sensors {', '.join(self.patterns[:5])}"
            + (" and others" if len(self.patterns) > 5 else "")
        )

    async def entries(
        self, listed: SortedIds, *, after: str = "", step: int = LONG_PAGE
    ) -> AsyncIterator[list[bytes]]:
        """Pages of these sensors' entries. Only ids that begin as a pattern does are read."""
        for start in _shortest(pattern.partition("*")[0] for pattern in self.patterns):
            async for page in listed.entries(start=start, after=after, step=step):
                yield [e for e in page if self.covers(id_in(e))] if self.limited else page


EVERY_SENSOR = Permit(["*"])


def _shortest(starts: Iterable[str]) -> list[str]:
    """In order, and without those that begin with another."""
    kept: list[str] = []
    for start in sorted(starts):
        if not (kept and start.startswith(kept[-1])):
            kept.append(start)
    return kept
