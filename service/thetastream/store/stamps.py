"""Whether a sensor has changed, without reading it.

A stamp is the sensor's version and its format. Every commit gives it one that it never had.
"""

from collections.abc import Sequence

from thetastream.store.fields import Fields
from thetastream.store.router import Call, Router
from thetastream.store.states import key_of

_READ = """#!lua flags=no-writes
local stamps = {}
for i, key in ipairs(KEYS) do
  local found = redis.pcall('HMGET', key, 'versions', 'format')
  stamps[i] = string.sub(found[1] or '', 1, 16) .. (found[2] or '')
end
return stamps"""


def stamp_of(fields: Fields) -> bytes:
    return fields.get(b"versions", b"")[:16] + fields.get(b"format", b"")


class Stamps:
    def __init__(self, router: Router) -> None:
        self._router = router

    async def read(self, sensors: Sequence[str]) -> list[bytes]:
        """One round trip. A sensor that does not exist has an empty stamp."""
        keys = [key_of(sensor) for sensor in sensors]
        groups = [[key] for key in keys] if self._router.topology.sharded else [keys]
        calls = [Call(group[0], ("EVAL", _READ, len(group), *group)) for group in groups if group]
        await self._router.run(calls)
        return [stamp for call in calls for stamp in call.result()]
