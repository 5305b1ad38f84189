"""The times of observations, as seconds since 1970."""

from datetime import UTC, datetime

import numpy as np

from thetastream.estimation.layout import Floats

#: The years 1653 and 5138. A number beyond is taken for ms, µs or ns.
EARLIEST, LATEST = -1e10, 1e11
TIME_RULE = "must be an ISO 8601 date and time, or a time since 1970"

_UNITS = (1.0, 1e3, 1e6, 1e9)


def from_number(time: float) -> float:
    """From seconds, ms, µs or ns. NaN if it is none of them."""
    for unit in _UNITS:
        if EARLIEST < time / unit < LATEST:
            return time / unit
    return np.nan


def from_numbers(times: Floats) -> Floats:
    """`from_number` for a column."""
    seconds = np.full(times.shape, np.nan)
    for unit in _UNITS:
        scaled = times / unit
        np.copyto(
            seconds, scaled, where=np.isnan(seconds) & (scaled > EARLIEST) & (scaled < LATEST)
        )
        if not np.isnan(seconds).any():
            break
    return seconds


def from_date(date: str | datetime) -> float:
    """From ISO 8601 or a datetime, in UTC unless it names a zone. NaN if it cannot be read."""
    try:
        moment = datetime.fromisoformat(date.strip()) if isinstance(date, str) else date
        time = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return np.nan
    return time if EARLIEST < time < LATEST else np.nan


def as_date(time: float) -> datetime | None:
    """None for 0, which stands for no time wherever one is stored."""
    return datetime.fromtimestamp(time, UTC) if time and EARLIEST < time < LATEST else None


def in_words(time: float) -> str:
    """For a message. A time before 1973 is a logger's count from its own start."""
    date = as_date(time) if time >= 1e8 else None
    return f"{date:%Y-%m-%d %H:%M:%S} UTC" if date else f"{time:.12g} s"
