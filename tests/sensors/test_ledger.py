import pytest

from thetastream.errors import ConflictError
from thetastream.sensors.ledger import IDLE_SECONDS, Ledger

NOW = 1_800_000_000


def test_a_full_ledger_drops_only_a_producer_that_has_long_been_idle():
    ledger = Ledger()
    for age, name in ((IDLE_SECONDS, "idle"), (5, "busy")):
        ledger.admit(name, 0, 1, skip=False, now=NOW - age, most=2)
    ledger.admit("new", 0, 1, skip=False, now=NOW, most=2)
    assert ledger.active_producers() == {"busy": 1, "new": 1}
    with pytest.raises(ConflictError, match="max_producers"):
        ledger.admit("another", 0, 1, skip=False, now=NOW, most=2)
