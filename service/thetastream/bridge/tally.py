"""Counts what does not reach a sensor, and says so without flooding the log."""

import logging
import math
import threading
import time
from collections import Counter

log = logging.getLogger(__name__)

_QUIET_SECONDS = 60.0
_EXAMPLES = 5


class Tally:
    """Of each kind, the first few are logged, and then one a minute. Thread-safe."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._logged_at: dict[str, float] = {}
        self._lock = threading.Lock()

    def note(self, kind: str, detail: str) -> None:
        with self._lock:
            self.counts[kind] += 1
            quiet_for = time.monotonic() - self._logged_at.get(kind, -math.inf)
            if self.counts[kind] <= _EXAMPLES or quiet_for >= _QUIET_SECONDS:
                self._logged_at[kind] = time.monotonic()
                log.warning("%s (%d so far): %s", kind, self.counts[kind], detail)

    def __str__(self) -> str:
        return "".join(f", {count} {kind}" for kind, count in sorted(self.counts.items()))
