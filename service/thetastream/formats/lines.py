"""InfluxDB line protocol: `measurement,tag=value field=value timestamp`."""

import re
from dataclasses import dataclass, field
from hashlib import blake2b
from math import inf

from thetastream.formats.messages import check_row_count

#: Nanoseconds in each unit of the `precision` parameter, in the spellings of all API versions.
#: With None, the unit follows from the size of each timestamp.
PRECISIONS = {
    **dict.fromkeys(("n", "ns", "nanosecond"), 1),
    **dict.fromkeys(("u", "us", "µ", "microsecond"), 10**3),
    **dict.fromkeys(("ms", "millisecond"), 10**6),
    **dict.fromkeys(("s", "second"), 10**9),
    **{"m": 60 * 10**9, "h": 3600 * 10**9, "auto": None},
}
#: InfluxDB 3 guesses the largest unit that puts a timestamp before this, in the year 2128.
_LATEST_GUESS_NS = 5 * 10**18

_MEASUREMENT = r"(?:[^\\, \r\n]|\\.)++"
_WORD = r"(?:[^\\,= \r\n]|\\.)++"
_TAG_VALUE = _MEASUREMENT
_VALUE = r'"(?:[^"\\]|\\[\s\S]){0,65536}+"|[^", \t\r\n]++'
_TAG = re.compile(rf",({_WORD})=({_TAG_VALUE})")
_FIELD = re.compile(rf"({_WORD})=({_VALUE}),?")
_LINE = re.compile(
    rf"[ \t]*+(?P<measurement>(?!#){_MEASUREMENT})(?P<tags>(?:,{_WORD}={_TAG_VALUE})*+) ++"
    rf"(?P<fields>{_WORD}=(?:{_VALUE})(?:,{_WORD}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<time>-?[0-9]{1,19}))?[ \t]*+(?:\r\n?|\n|\Z)"
    r"|(?P<other>[^\r\n]++)(?:\r\n?|\n|\Z)|(?P<blank>[\r\n]++)"
)
_SERIES = re.compile(rf"(?P<measurement>{_MEASUREMENT})(?P<tags>(?:,{_WORD}={_TAG_VALUE})*+) ")
_ESCAPE = re.compile(r'\\([ ,="\\])')
_INTEGER = re.compile(r"-?[0-9]+[iu]")
_WORDS = {"t": "true", "T": "true", "f": "false", "F": "false"}


@dataclass(slots=True)
class Point:
    """One well-formed line."""

    #: Counted from 1, as InfluxDB does.
    line: int
    text: str
    measurement: str
    host: str
    field_text: str
    #: Nanoseconds since 1970.
    time: int | None
    #: 64 bits that follow from the series, the fields and the time, in whatever precision.
    fingerprint: int

    def fields(self) -> dict[str, str]:
        return {_unescape(name): _value(value) for name, value in _FIELD.findall(self.field_text)}


@dataclass(slots=True)
class Points:
    """One sensor's lines in one request. What they mean depends on the lines before them."""

    #: Oldest first, and those without a time last.
    points: list[Point] = field(default_factory=list)
    #: What is wrong with each malformed line that names the sensor, by its number.
    problems: dict[int, str] = field(default_factory=dict)


@dataclass(slots=True)
class Lines:
    """A request's lines by sensor, and what is wrong with each malformed one."""

    sensors: dict[str, Points] = field(default_factory=dict)
    problems: dict[int, str] = field(default_factory=dict)


def parse_lines(body: bytes, *, nanoseconds: int | None, max_rows: int) -> Lines:
    """Group a body's lines by sensor: the tag `sensor`, else the measurement."""
    text = body.decode(
        "utf-16" if body[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    )
    lines, number = Lines(), 1
    for count, match in enumerate(_LINE.finditer(text), 1):
        check_row_count(count, max_rows)
        if match["measurement"]:
            _add_point(lines, match, number, nanoseconds)
        elif (other := (match["other"] or "").strip()) and not other.startswith("#"):
            problem = "expected measurement[,tag=value] field=value [timestamp]"
            _add_problem(lines, _SERIES.match(other), number, problem)
        number += match[0].count("\n") or match[0].count("\r")
    for own in lines.sensors.values():
        own.points.sort(key=lambda point: inf if point.time is None else point.time)
    return lines


def _add_point(lines: Lines, match: re.Match[str], number: int, nanoseconds: int | None) -> None:
    time = _in_nanoseconds(int(match["time"]), nanoseconds) if match["time"] else None
    if time is not None and abs(time) >= 2**63:
        problem = "the timestamp is out of range; check the precision parameter"
        _add_problem(lines, match, number, problem)
        return
    measurement, tag_text, fields = match.group("measurement", "tags", "fields")
    digest = blake2b(f"{measurement}{tag_text} {fields} {time}".encode(), digest_size=8).digest()
    tags = dict(_TAG.findall(tag_text))
    host, fingerprint = tags.get("host", ""), int.from_bytes(digest)
    point = Point(number, match[0], measurement, host, fields, time, fingerprint)
    _points_of(lines, measurement, tags).points.append(point)


def _add_problem(lines: Lines, series: re.Match[str] | None, number: int, problem: str) -> None:
    lines.problems[number] = problem
    if series:
        tags = dict(_TAG.findall(series["tags"]))
        _points_of(lines, series["measurement"], tags).problems[number] = problem


def _points_of(lines: Lines, measurement: str, tags: dict[str, str]) -> Points:
    sensor = _unescape(tags.get("sensor") or measurement)
    return lines.sensors.get(sensor) or lines.sensors.setdefault(sensor, Points())


def _in_nanoseconds(stamp: int, unit: int | None) -> int:
    if unit is None:
        unit = next((u for u in (10**9, 10**6, 10**3) if abs(stamp) * u < _LATEST_GUESS_NS), 1)
    return stamp * unit


def _value(text: str) -> str:
    if text.startswith('"'):
        return _unescape(text[1:-1])
    return text[:-1] if _INTEGER.fullmatch(text) else _WORDS.get(text, text)


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
