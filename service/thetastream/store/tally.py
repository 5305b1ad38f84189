"""Which sensors have which labels, in one sorted set that can be counted without being read.

| entry              | says                                                     |
| ------------------ | -------------------------------------------------------- |
| `= id label label` | all labels of a sensor, so that they can be taken back   |
| `label id `        | one of them, so that those with the same stand together  |
| `!progress`        | how far the workers have come; see sensors/rounds.py     |

It is one key, so its entries agree with each other on a Cluster and after any failover. All of it
follows from the sensors: if it is lost, it is made again. So its writes wait for no replica.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from thetastream.store.router import RESTART_WAIT, Call, Router
from thetastream.store.sorted_ids import SortedIds

_KEY = "thetastream:census"
# Both scripts remove entries last: an emptied set vanishes, which ends a script whose slot is
# moving. A sensor whose labels are as they were costs no write.
_LABEL = """#!lua
local stale = {}
local function entries(id, labels)
  local all = labels == '' and {} or {['= ' .. id .. ' ' .. labels] = true}
  for label in string.gmatch(labels, '%S+') do all[label .. ' ' .. id .. ' '] = true end
  return all
end
for at = 1, #ARGV, 2 do
  local id, labels = ARGV[at], ARGV[at + 1]
  local record = redis.call('ZRANGEBYLEX', KEYS[1], '[= ' .. id .. ' ', '(= ' .. id .. '!')[1]
  local old = record and string.sub(record, #id + 4) or ''
  if old ~= labels then
    local new = entries(id, labels)
    for entry in pairs(new) do redis.call('ZADD', KEYS[1], 0, entry) end
    for entry in pairs(entries(id, old)) do
      if not new[entry] then stale[#stale + 1] = entry end
    end
  end
end
if #stale > 0 then redis.call('ZREM', KEYS[1], unpack(stale)) end
return 1"""
_SWAP = """#!lua
local current = redis.call('ZRANGEBYLEX', KEYS[1], '[!', '("')[1] or '!'
if current == '!' .. ARGV[2] then return 1 end
if current ~= '!' .. ARGV[1] then return 0 end
redis.call('ZADD', KEYS[1], 0, '!' .. ARGV[2])
redis.call('ZREM', KEYS[1], current)
return 1"""
_COUNT = """#!lua flags=no-writes
local counts = {}
for i, label in ipairs(ARGV) do
  counts[i] = redis.call('ZLEXCOUNT', KEYS[1], '[' .. label .. ' ', '(' .. label .. '!')
end
return {redis.call('TIME'), redis.call('ZRANGEBYLEX', KEYS[1], '[!', '("')[1] or '!', counts}"""


class Totals(NamedTuple):
    #: The store's own time, which is the same for every worker.
    now: float
    progress: bytes
    counts: list[int]


class Tally:
    def __init__(self, router: Router) -> None:
        self._router = router
        #: Every labelled sensor. The rest of its entry is its labels.
        self.labelled = SortedIds(router, _KEY, "= ")

    def with_label(self, label: str) -> SortedIds:
        return SortedIds(self._router, _KEY, f"{label} ")

    async def totals(self, labels: Sequence[str] = ()) -> Totals:
        """How many sensors have each label, as of one moment."""
        reply = await self._router.one(_KEY, "EVAL", _COUNT, 1, _KEY, *labels)
        (seconds, microseconds), progress, counts = reply
        return Totals(int(seconds) + int(microseconds) / 1e6, progress[1:], counts)

    async def size(self) -> int:
        """How many sensors have labels."""
        return int(await self._router.one(_KEY, "ZLEXCOUNT", _KEY, "[= ", "(=!"))

    async def label(self, labels: Mapping[str, Sequence[str]]) -> None:
        """Give each sensor these labels in place of its others. One with none is forgotten."""
        words = [word for sensor, own in labels.items() for word in (sensor, " ".join(own))]
        await self._write(_LABEL, *words)

    async def swap_progress(self, old: bytes, new: bytes) -> bool:
        """False if another worker has changed it since."""
        return bool(await self._write(_SWAP, old, new))

    async def _write(self, script: str, *words: str | bytes) -> object:
        call = Call(_KEY, ("EVAL", script, 1, _KEY, *words))
        await self._router.run([call], patience=RESTART_WAIT)
        return call.result()
