"""Time columns. Times only put rows in order, so any increasing scale will do."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from thetastream.estimation.layout import Floats

_TIME_NAME = re.compile(
    r"(?<![a-z])(ts|time|timestamp|date|datetime|seconds|secs?|millis|epoch|elapsed|zeit|uhrzeit"
    r"|zeitstempel|datum|temps|heure|tiempo|fecha|hora|(last|created|updated|recorded) "
    r"(at|changed|updated))(?![a-z0-9])"
)
#: T alone, or with more to it than a unit of time, is a temperature.
_T = re.compile(r"t|[tT]\W*[ _(\[/](s|ms|sec|min|h)\W*")
_CLOCK_NAME = re.compile(r"(date ?)?time( ?stamp)?|ts|epoch|elapsed|zeit(stempel)?|temps|tiempo")
_UNIT = re.compile(r"[ _]*([(\[].*[)\]]|[ _/](s|ms|us|sec))$")
_DATE = r"(\d{1,4})([./-])(\d{1,2})[./-](\d{1,4})"
_CLOCK = r"(\d{1,3}):(\d\d)(?::(\d\d))?([.,]\d+)?(?: ?([ap])m)?"
_ZONE = r"(?: ?(?:z|utc|gmt|[a-z]{1,3}t))?(?: ?([+-]\d\d):?(\d\d)?)?"
_MOMENT = re.compile(rf"(?:{_DATE})?[ t,_]*(?:{_CLOCK}{_ZONE})?", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = re.compile(rf"(?<![a-z])({'|'.join(_MONTHS)})", re.IGNORECASE | re.ASCII)
_CLOCK_AND_ZONE = re.compile(rf"(?<!\d){_CLOCK}{_ZONE}", re.IGNORECASE)


def is_time_name(name: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name)
    return bool(_TIME_NAME.search(words.lower()) or _T.fullmatch(name.strip()))


def is_clock_name(name: str) -> bool:
    """Whether the name says time and no more, unlike "injection time"."""
    bare = _UNIT.sub("", name.strip("# ").lower())
    return bool(_CLOCK_NAME.fullmatch(bare) or _T.fullmatch(name.strip()))


def is_date_or_clock(cell: str) -> bool:
    return bool(re.match(rf"\s*({_DATE}|{_CLOCK})", _in_digits(cell)))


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


def count_steps(cells: Sequence[str]) -> tuple[int, int]:
    """How often the time rises down the column, and how often it falls."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(moments(cells, month_first=month_comes_first(cells)))
    return int(np.sum(steps > 0)), int(np.sum(steps < 0))


def direction(rises: int, falls: int) -> int:
    """1 if time runs forward, −1 if backward, and 0 if the steps do not show."""
    # A single step back may be midnight.
    if falls >= 2 and falls > 9 * rises:
        return -1
    return 1 if rises >= 2 and rises > 9 * falls else 0


def is_shuffled(rises: int, falls: int) -> bool:
    """Whether time steps both ways too often for midnights, or a clock that was set."""
    return min(rises, falls) > max(4, (rises + falls) / 4)


def _in_digits(text: str) -> str:
    """4 Mar 2025 10:00, or Tue Mar 4 10:00 2025, as 2025-3-4 10:00. Other text is left as it is."""
    if len(text) > 60 or not (month := _MONTH.search(text)):
        return text
    clock = found[0] if (found := _CLOCK_AND_ZONE.search(text)) else ""
    numbers = re.findall("[0-9]+", text.replace(clock, " ") if clock else text)
    if not (len(numbers) == 2 or (clock and len(numbers) == 1)):
        return text
    day, year = numbers[::-1] if len(numbers[0]) == 4 and numbers[1:] else [*numbers, "0"][:2]
    return f"{year:0>4}-{_MONTHS.index(month[1].lower()) + 1}-{day} {clock}"


def _moment(text: str, month_first: bool) -> float:
    with suppress(ValueError):
        return float(text.replace(",", "."))
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if not text or not (match := _MOMENT.fullmatch(_in_digits(text).strip())):
        return math.nan
    first, _, second, third, hours, minutes, seconds, fraction, half, *zone = match.groups("0")
    year, month, day = (first, second, third) if len(first) == 4 else (third, second, first)
    if month_first and len(first) < 4:
        month, day = day, month
    hour = int(hours) if half == "0" else int(hours) % 12 + (12 if half in "pP" else 0)
    days = (int(year) * 12 + int(month)) * 31 + int(day)
    whole = ((days * 24 + hour) * 60 + int(minutes)) * 60 + int(seconds)
    whole -= int(zone[0]) * 3600 + int(math.copysign(int(zone[1]), float(zone[0]))) * 60
    return whole + float(fraction.replace(",", "."))
