"""A ledger stored in an older format, brought to today's. States: see estimation/migration.py."""

from collections.abc import Callable
from typing import Any

from thetastream.estimation.state import FORMAT

Document = dict[str, Any]

#: By format, the step from its ledger to the next format's. A format needs none if the next
#: reads its ledger as it is. A step raises ValueError for a document that it cannot use.
LEDGER_STEPS: dict[int, Callable[[Document], Document]] = {}


def migrate_ledger(number: int, document: Document) -> Document:
    for older in range(number, FORMAT):
        if step := LEDGER_STEPS.get(older):
            document = step(document)
    return document
