"""InfluxDB line protocol: `measurement,tag=value field=value timestamp`."""

import re
import zlib
from dataclasses import dataclass, field
from math import inf

import numpy as np

from thetastream.errors import InvalidRowError
from thetastream.estimation.layout import Layout
from thetastream.formats.batch import Batch, Stamps
from thetastream.formats.messages import check_row_count
from thetastream.formats.objects import read_row

#: Nanoseconds in each unit of the `precision` parameter, in the spellings of both API versions.
PRECISIONS = {
    **dict.fromkeys(("n", "ns"), 1),
    **dict.fromkeys(("u", "us", "µ"), 10**3),
    **{"ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9},
}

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
_ESCAPE = re.compile(r'\\([ ,="\\])')
_INTEGER = re.compile(r"-?[0-9]+[iu]")
_WORDS = {"t": "true", "T": "true", "f": "false", "F": "false"}


@dataclass(slots=True)
class Point:
    #: Counted from 1, as InfluxDB does.
    line: int
    #: The measurement and the `host` tag: one clock, and one sender's order.
    source: str
    fields: str
    #: Nanoseconds since 1970.
    time: int | None
    digest: int


@dataclass(slots=True)
class Lines:
    """A body's points by sensor, and the lines that could not be used."""

    points: dict[str, list[Point]] = field(default_factory=dict)
    problems: dict[int, str] = field(default_factory=dict)

    def read(self, sensor: str, layout: Layout) -> Batch:
        """A sensor's batch, oldest first. A line that does not suit it becomes a gap."""
        points = sorted(self.points[sensor], key=lambda p: inf if p.time is None else p.time)
        rows, gaps = [], 0
        for point in points:
            self.problems.pop(point.line, None)
            try:
                rows.append(read_row(_fields(point.fields), layout, point.line))
            except InvalidRowError as error:
                self.problems[point.line] = f"{error.field} {error.problem}"
                rows.append(layout.blank(1)[0].tolist())
                gaps += 1
        times = [point.time for point in points]
        return Batch(
            np.array(rows),
            time=None if times[-1] is None else times[-1] / 1e9,
            gaps=gaps,
            stamps=Stamps([p.source for p in points], times, [p.digest for p in points]),
            positions=[point.line for point in points],
        )


def parse_lines(body: bytes, *, nanoseconds: int, max_rows: int) -> Lines:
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
            lines.problems[number] = "expected measurement[,tag=value] field=value [timestamp]"
        number += match[0].count("\n") or match[0].count("\r")
    return lines


def _add_point(lines: Lines, match: re.Match[str], number: int, nanoseconds: int) -> None:
    time = int(match["time"]) * nanoseconds if match["time"] else None
    if time is not None and abs(time) >= 2**63:
        lines.problems[number] = "the timestamp is out of range; check the precision parameter"
        return
    tags = dict(_TAG.findall(match["tags"]))
    source = f"{match['measurement'][:128]},{tags.get('host', '')[:128]}"
    digest = zlib.crc32(match[0].strip().encode())
    sensor = _unescape(tags.get("sensor") or match["measurement"])
    lines.points.setdefault(sensor, []).append(Point(number, source, match["fields"], time, digest))


def _fields(text: str) -> dict[str, str]:
    return {_unescape(name): _value(value) for name, value in _FIELD.findall(text)}


def _value(text: str) -> str:
    if text.startswith('"'):
        return _unescape(text[1:-1])
    return text[:-1] if _INTEGER.fullmatch(text) else _WORDS.get(text, text)


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
