"""Time columns: which they are, and their cells in seconds."""

import calendar
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import MAXYEAR, UTC, datetime

import numpy as np
from numpy.typing import NDArray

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
_DAY = 86_400
_IN_NAME = re.compile(r"\b(ms|msec|milli|[uµμ]s|micro|ns|nano|min|h|hour)(s|seconds|utes)?\b")
_SECONDS_IN_NAME = re.compile(r"\b(s|secs?|seconds|elapsed)\b")
_SECONDS_IN = {"ms": 1e-3, "msec": 1e-3, "milli": 1e-3, "ns": 1e-9, "nano": 1e-9, "min": 60}
_SECONDS_IN |= {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "micro": 1e-6, "h": 3600, "hour": 3600}
#: In seconds, this is the year 5000. A later time since 1970 is in ms, µs or ns.
_LATEST = 1e11
#: As spreadsheets number the days: 1 January of 1970, 1990 and 2100.
_SERIAL_1970, _SERIAL_1990, _SERIAL_2100 = 25_569, 32_874, 73_051
#: In seconds: a grid that a logger's times lie on, and how far a day number may miss it when it is
#: saved in full, or with five decimals as a spreadsheet shows it.
_GRIDS = ((0.1, 0.001), (10.0, 0.44))
#: So many times do not all lie on a grid by chance.
_FEWEST_ON_GRID = 8
#: Rows a second. Loggers that are faster than this run at round rates, which no day number has.
_FASTEST = 1000
#: The rounding of a number that is saved with five decimals, and a little more.
_FIVE_DECIMALS = 6e-6

Note = Callable[[str], object]


class Clock:
    """The times of a table's rows, block after block."""

    def __init__(
        self, header: Sequence[str], columns: Sequence[int], note: Note | None = None
    ) -> None:
        """`columns` hold times, the best first. A time of day takes its date from another.

        `note` is told of a reading that may be wrong.
        """
        self._header = header
        self._note = note
        self._columns = columns
        self._month_first: bool | None = None
        self._daily = self._counted = False
        self._last = math.nan
        #: For a spreadsheet's day numbers, the grid of `_GRIDS` that they lie on.
        self._grid: tuple[float, float] | None = None

    def moments(self, rows: Sequence[Sequence[str]]) -> Floats:
        """Numbers that rise with each row's time, and NaN where there is none."""
        if not rows or not self._columns:
            return np.full(len(rows), np.nan)
        if self._month_first is None:
            self._settle(rows)
        *dates, times = (self._read([row[at] for row in rows]) for at in self._columns)
        return times + dates[0] // _DAY * _DAY if dates else times

    def seconds(self, moments: Floats) -> Floats:
        """Consecutive moments as seconds: since 1970 if they have dates, or else from any start."""
        moments = np.where(np.isfinite(moments), moments, np.nan)
        known = ~np.isnan(moments)
        if self._daily and known.any():
            first = moments[known][0] if math.isnan(self._last) else self._last
            moments[known] = np.unwrap([first, *moments[known]], period=_DAY)[1:]
            self._last = moments[known][-1]
        elif self._grid:
            moments = (moments - _SERIAL_1970) * _DAY
            return np.where(_is_on(moments, *self._grid), _nearest(moments, self._grid[0]), moments)
        elif self._counted:
            name = "".join(self._header[self._columns[0] :][:1])
            if unit := _IN_NAME.search(_words(name)):
                return moments * _SECONDS_IN[unit[1]]
            moments /= 1000.0 ** np.searchsorted(_LATEST * 1000.0 ** np.arange(3), moments)
        return moments

    def _settle(self, rows: Sequence[Sequence[str]]) -> None:
        sample = rows[len(rows) // 2]
        clocks = [at for at in self._columns if re.match(rf"\s*{_CLOCK}", sample[at])]
        dates = [at for at in self._columns if re.match(_DATE, _in_digits(sample[at].strip()))]
        joined = dates and clocks and self._columns[0] in dates + clocks
        self._columns = dates[:1] + clocks[:1] if joined else self._columns[:1]
        self._daily = self._columns[0] in clocks
        self._counted = self._columns[0] not in clocks + dates
        self._month_first = _month_comes_first([row[self._columns[0]] for row in rows])
        name = _words("".join(self._header[self._columns[0] :][:1]))
        if self._counted and not (_IN_NAME.search(name) or _SECONDS_IN_NAME.search(name)):
            self._settle_unit(self._read([row[self._columns[0]] for row in rows]))

    def _settle_unit(self, numbers: Floats) -> None:
        """So many rows a day, as day numbers, are as many a second as seconds since midnight."""
        numbers = np.unique(numbers[np.isfinite(numbers)])
        self._grid = _grid_of_days(numbers)
        if not self._grid or not (rate := _whole_rate(numbers)):
            return
        is_days = _is_usual_interval(_DAY / rate)
        self._grid = self._grid if is_days else None
        if self._note and is_days:
            self._note(
                f"the times are read as a spreadsheet's day numbers, {rate} a day; if they are "
                'seconds, put "(s)" at the end of their column\'s name'
            )
        elif self._note:
            self._note(
                f"the times are read as seconds, {rate} a second; if they are a spreadsheet's day "
                "numbers, save them as dates"
            )

    def _read(self, cells: Sequence[str]) -> Floats:
        with suppress(ValueError):
            return np.fromiter(map(float, cells), np.float64, len(cells))
        known = {cell: _moment(cell.strip(), bool(self._month_first)) for cell in set(cells)}
        return np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))


def _grid_of_days(days: Floats) -> tuple[float, float] | None:
    """A spreadsheet's day numbers are ragged if read as seconds, and round if read as days."""
    if len(days) < _FEWEST_ON_GRID or days[0] < _SERIAL_1990 or days[-1] > _SERIAL_2100:
        return None
    grid = next((grid for grid in _GRIDS if _is_on(days * _DAY, *grid).all()), None)
    is_round_in_seconds = grid == _GRIDS[0] and _is_on(days, 1e-6, 1e-9).all()
    return None if is_round_in_seconds else grid


def _whole_rate(numbers: Floats) -> int | None:
    """How many steps of these rising numbers make 1, if that is whole and a logger's rate."""
    rate = round(1 / float(np.median(np.diff(numbers))))
    is_steady = 1 < rate <= _FASTEST and _is_on(numbers, 1 / rate, _FIVE_DECIMALS).all()
    return rate if is_steady else None


def _is_usual_interval(seconds: float) -> bool:
    """A whole part of an hour, or a multiple of five minutes. 24 and 48 minutes are neither."""
    return not (3600 % seconds and seconds % 300)


def _nearest(times: Floats, step: float) -> Floats:
    return np.round(times / step) / (1 / step)


def _is_on(times: Floats, step: float, tolerance: float) -> NDArray[np.bool_]:
    return abs(times - _nearest(times, step)) <= tolerance


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.search(_words(name)) or _T.fullmatch(name.strip()))


def is_clock_name(name: str) -> bool:
    """Whether the name says time and no more, unlike "injection time"."""
    bare = _UNIT.sub("", name.strip("# ").lower())
    return bool(_CLOCK_NAME.fullmatch(bare) or _T.fullmatch(name.strip()))


def is_date_or_clock(cell: str) -> bool:
    return bool(re.match(rf"\s*({_DATE}|{_CLOCK})", _in_digits(cell)))


def _month_comes_first(cells: Sequence[str]) -> bool:
    """Whether dates such as 1/2/2024 start with the month, as far as these cells show."""
    dates = [match for cell in cells if (match := re.match(_DATE, cell.strip()))]
    if not dates or any(int(date[1]) > 12 for date in dates):
        return False
    if any(int(date[3]) > 12 for date in dates):
        return True
    # In one log the day changes more often than the month.
    return len({date[3] for date in dates}) > len({date[1] for date in dates})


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
    if ":" not in text:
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
    clock = hour, int(minutes), int(seconds)
    if match[7] is None and match[8]:
        # 12:35.5 is minutes and seconds.
        clock = 0, hour, int(minutes)
    years, months = divmod(12 * int(year) + int(month) - 1, 12)
    years = min(years + 2000 if years < 100 else years, MAXYEAR)
    date = (years, months + 1, int(day)) if match[1] else (1970, 1, 1)
    whole = calendar.timegm((*date, *clock))
    whole -= int(zone[0]) * 3600 + int(math.copysign(int(zone[1]), float(zone[0]))) * 60
    return whole + float(fraction.replace(",", "."))
