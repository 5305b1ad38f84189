"""The sorted list of sensor ids.

On a Cluster it lives in another slot than the sensors, so it cannot change with them atomically.
Instead it errs on one side only: it may list a sensor that is gone, but never misses one whose
creation was acknowledged. A creator enrols the id both before and after it stores the sensor,
each time under a new tag. A deleter removes only the entry that it saw before it deleted.
"""

import secrets

from thetastream.store.node import Command
from thetastream.store.router import Router
from thetastream.store.sorted_ids import SortedIds

_KEY = "thetastream:sensors"
# An entry is "id tag"; see sorted_ids.py.
# The new entry comes first: an emptied set vanishes, which ends a script whose slot is moving.
_ENROL = """#!lua
local function enrol(id, tag, most)
  local entry = id .. ' ' .. tag
  local known = redis.call('ZRANGEBYLEX', KEYS[1], '[' .. id .. ' ', '(' .. id .. '!')
  if #known == 0 and most > 0 and redis.call('ZCARD', KEYS[1]) >= most then return 0 end
  redis.call('ZADD', KEYS[1], 0, entry)
  for _, old in ipairs(known) do
    if old ~= entry then redis.call('ZREM', KEYS[1], old) end
  end
  return 1
end
local listed = {}
for at = 3, #ARGV do listed[at - 2] = enrol(ARGV[at], ARGV[1], tonumber(ARGV[2])) end
return listed"""


class Index:
    def __init__(self, router: Router) -> None:
        self._router = router
        self.ids = SortedIds(router, _KEY)

    async def enrol(self, *sensors: str, most: int = 0) -> list[bool]:
        """List each sensor, unless it is new and `most` are listed already."""
        command: Command = ("EVAL", _ENROL, 1, _KEY, secrets.token_hex(4), most, *sensors)
        return [*map(bool, await self._router.one(_KEY, *command, writes=True))]

    async def entries_of(self, sensor: str) -> list[bytes]:
        return list(await self._router.one(_KEY, "ZRANGEBYLEX", _KEY, f"[{sensor} ", f"({sensor}!"))

    async def remove(self, entries: list[bytes]) -> None:
        if entries:
            await self._router.one(_KEY, "ZREM", _KEY, *entries, writes=True)

    async def count(self) -> int:
        return int(await self._router.one(_KEY, "ZCARD", _KEY))
