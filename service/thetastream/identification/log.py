"""A log in memory, and what is already settled about its sensor."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from thetastream.estimation.layout import Floats


@dataclass(frozen=True)
class Log:
    """Columns of one length, with NaN where a value is missing."""

    output: str
    #: The output, and each column that might act on it.
    columns: Mapping[str, Floats]
    #: Each row's time in seconds, if the log has times.
    times: Floats | None = None
    #: Columns that could not be read, each with the reason.
    unread: Mapping[str, str] = field(default_factory=dict)
    #: Whether the user named the columns, so that none is left out for looking like a counter.
    is_chosen: bool = False
    #: Fields of a definition that the found one keeps, such as `period` or `output.cut`.
    settled: Mapping[str, Any] = field(default_factory=dict)
