"""Time columns. Times only put rows in order, so any increasing scale will do."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from thetastream.estimation.layout import Floats

_TIME_NAME = re.compile(
    r"(?<![a-z])(t|ts|time|timestamp|date|datetime|seconds|secs?|millis|epoch|elapsed|zeit|uhrzeit"
    r"|zeitstempel|datum|temps|heure|tiempo|fecha|hora|(last|created|updated|recorded) "
    r"(at|changed|updated))(?![a-z0-9])"
)
_DATE = r"(\d{1,4})([./-])(\d{1,2})[./-](\d{1,4})"
_CLOCK = r"(\d{1,3}):(\d\d)(?::(\d\d))?([.,]\d+)?(?: ?([ap])m)?"
_MOMENT = re.compile(rf"(?:{_DATE})?[ t,]*(?:{_CLOCK})?", re.IGNORECASE)


def is_time_name(name: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name)
    return bool(_TIME_NAME.search(words.lower()))


def is_date_or_clock(cell: str) -> bool:
    return bool(re.match(rf"\s*({_DATE}|{_CLOCK})", cell))


def moments(cells: Sequence[str], *, month_first: bool) -> Floats:
    """Numbers that rise with the time in each cell, and NaN where there is none."""
    known = {cell: _moment(cell.strip(), month_first) for cell in set(cells)}
    return np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))


def month_comes_first(cells: Sequence[str]) -> bool:
    """Whether dates such as 1/2/2024 start with the month, as far as these cells show."""
    dates = [match for cell in cells if (match := re.match(_DATE, cell.strip()))]
    if not dates or any(int(date[1]) > 12 for date in dates):
        return False
    if any(int(date[3]) > 12 for date in dates):
        return True
    # In one log the day changes more often than the month.
    return len({date[3] for date in dates}) > len({date[1] for date in dates})


def direction(cells: Sequence[str]) -> int:
    """1 if time runs forward down the column, −1 if backward, and 0 if the cells do not show."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(moments(cells, month_first=month_comes_first(cells)))
    forward, backward = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    # A single step back may be midnight.
    if backward >= 2 and backward > 9 * forward:
        return -1
    return 1 if forward >= 2 and forward > 9 * backward else 0


def _moment(text: str, month_first: bool) -> float:
    with suppress(ValueError):
        return float(text.replace(",", "."))
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if not text or not (match := _MOMENT.fullmatch(text)):
        return math.nan
    first, _, second, third, hours, minutes, seconds, fraction, half = match.groups("0")
    year, month, day = (first, second, third) if len(first) == 4 else (third, second, first)
    if month_first and len(first) < 4:
        month, day = day, month
    hour = int(hours) if half == "0" else int(hours) % 12 + (12 if half in "pP" else 0)
    days = (int(year) * 12 + int(month)) * 31 + int(day)
    whole = ((days * 24 + hour) * 60 + int(minutes)) * 60 + int(seconds)
    return whole + float(fraction.replace(",", "."))
