"""The sensors that a key may touch, given as patterns of ids."""

import fnmatch
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from thetastream.errors import ForbiddenError

if TYPE_CHECKING:
    from thetastream.sensors.fleet import Fleet

#: Ids read from the index in one round trip.
_PAGE = 1000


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

    async def count(self, fleet: "Fleet") -> int:
        return len(await self._all_ids(fleet)) if self.limited else await fleet.count()

    async def ids(
        self, fleet: "Fleet", *, limit: int, after: str = "", search: str = ""
    ) -> list[str]:
        """As `Fleet.ids`, among these sensors."""
        if not self.limited:
            return await fleet.ids(limit=limit, after=after, search=search)
        ids = await self._all_ids(fleet)
        return [each for each in ids if each > after and search.lower() in each.lower()][:limit]

    async def _all_ids(self, fleet: "Fleet") -> list[str]:
        """Reads only the stretches of the index that begin as a pattern does."""
        found: list[str] = []
        for start in _shortest(pattern.partition("*")[0] for pattern in self.patterns):
            after = _just_before(start)
            while page := await fleet.ids(limit=_PAGE, after=after):
                found += [each for each in page if each.startswith(start) and self.covers(each)]
                if not (after := page[-1]).startswith(start):
                    break
        return found


EVERY_SENSOR = Permit(["*"])


def _shortest(starts: Iterable[str]) -> list[str]:
    """In order, and without those that begin with another."""
    kept: list[str] = []
    for start in sorted(starts):
        if not (kept and start.startswith(kept[-1])):
            kept.append(start)
    return kept


def _just_before(start: str) -> str:
    """Text that sorts directly ahead of the ids with this start: "~" follows all their letters."""
    return start and f"{start[:-1]}{chr(ord(start[-1]) - 1)}~"
