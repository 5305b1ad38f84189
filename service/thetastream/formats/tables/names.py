"""Which column holds which signal."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from thetastream.estimation.layout import Layout
from thetastream.formats.spreadsheet import FORMULA_STARTS, TEXT_MARK
from thetastream.formats.tables.reading import Reading, TableError, option
from thetastream.formats.tables.times import is_time_name
from thetastream.formats.values import quote

_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "iso8859-2", "cp437", "cp850"),
    *("cp866", "mac-roman", "cp932", "gbk", "cp949", "cp950"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_NUMBERED = re.compile(r"(phi|φ|threshold)[ _.\-]?[\[(]?([0-9]{1,4})[\])]?")
_LISTED = 12
_LONG_COLUMNS = {
    "time": "time timestamp datetime _time seconds ts t last_changed date",
    "name": "name signal tag tagname channel variable _field field pid entity_id key topic sensor",
    "value": "value _value reading state val payload",
}


@dataclass(frozen=True)
class Wanted:
    """A column to look for."""

    field: str
    #: The names that it may have, best first.
    spellings: tuple[str, ...]
    required: bool = True
    #: Where it stands in a table that has no header and exactly the required columns.
    position: int | None = None

    @property
    def number(self) -> int | None:
        """The position, from 1, that a name made of digits stands for."""
        return int(self.spellings[0]) if re.fullmatch("[0-9]{1,6}", self.spellings[0]) else None


def fold(name: str) -> str:
    """A name without case, padding or a leading #, and with phi_0 or φ0 as phi[0]."""
    name = unicodedata.normalize("NFKC", name).casefold()
    name = " ".join(name.strip().lstrip("#").split())
    if numbered := _NUMBERED.fullmatch(name):
        return f"{numbered[1].replace('φ', 'phi')}[{int(numbered[2])}]"
    return name


def keys(name: str) -> set[str]:
    """`fold`, under each usual code page if the name was not UTF-8."""
    if not _UNDECODED.search(name):
        is_marked = name.startswith(TEXT_MARK) and name[1:].lstrip().startswith(FORMULA_STARTS)
        return {fold(name), fold(name[1:])} if is_marked else {fold(name)}
    raw = name.encode("utf-8", "surrogateescape")
    return {fold(raw.decode(page, "replace")) for page in _CODE_PAGES}


def threshold_fields(layout: Layout) -> list[str]:
    if layout.levels == 1:
        return ["threshold"]
    return [f"threshold[{j}]" for j in range(layout.levels)]


def row_fields(layout: Layout) -> list[str]:
    """The field for each column of a row, up to its time. The output may be an input as well."""
    return [*layout.signals, layout.output, "dither", *threshold_fields(layout)]


def wanted_signals(layout: Layout, reading: Reading) -> list[Wanted]:
    """The fields of a sensor's observations, under the names that the user gave them."""
    in_order = [*layout.columns, *row_fields(layout)] if layout.ready_made else row_fields(layout)
    fields = list(dict.fromkeys([*in_order, *layout.conditions]))
    required = {*layout.columns, layout.output}
    if reading.message and layout.refreshed:
        # A message need not repeat held inputs, and may do nothing but refresh them.
        required = set()
    wanted = {
        field: Wanted(field, (field,), field in required, at if layout.ready_made else None)
        for at, field in enumerate(fields)
    }
    if layout.ready_made and len(layout.signals) == 1:
        wanted[fields[0]] = replace(wanted[fields[0]], spellings=(fields[0], "phi", "φ"))
    for field, column in reading.columns.items():
        if field not in wanted:
            raise TableError(f"--column names {quote(field)}, but the sensor has {listed(fields)}")
        if column:
            wanted[field] = Wanted(field, (column,))
        elif wanted.pop(field).required:
            raise TableError(f"{column_option(field, '')} needs the name or number of a column")
    return list(wanted.values())


def long_columns(reading: Reading) -> list[Wanted]:
    given = reading.long_columns
    return [
        Wanted(field, (given[at],) if given else _spellings(names), position=at)
        for at, (field, names) in enumerate(_LONG_COLUMNS.items())
    ]


def _spellings(names: str) -> tuple[str, ...]:
    return *names.split(), *(name.replace("_", " ") for name in names.split() if "_" in name[1:])


def locate(header: Sequence[str], wanted: Sequence[Wanted], line: int) -> dict[str, int]:
    """The position in the header of each wanted field that it has."""
    known = _from_zero([keys(name) for name in header], wanted, line)
    exact = _index({name.strip()} for name in header)
    folded = _index(known)
    found: dict[str, int] = {}
    taken: dict[int, str] = {}
    # Exact names go first, so that an input called Dither keeps its column.
    for item in sorted(wanted, key=lambda item: item.spellings[0] not in exact):
        matches = (exact.get(name) or folded.get(fold(name)) for name in item.spellings)
        places = next(filter(None, matches), None) or _by_number(item, header)
        if not places or (places[0] in taken and not item.required):
            if item.required:
                raise missing_column(item, header, line)
            continue
        if len(places) > 1:
            raise _twice(item, header, places, line)
        if places[0] in taken:
            raise TableError(
                f"{label(header, places[0])} matches both {quote(taken[places[0]])} and "
                f"{quote(item.field)}",
                line=line,
                remedy="Give each its own with --column SIGNAL=COLUMN.",
            )
        found[item.field], taken[places[0]] = places[0], item.field
    return found


def _index(names: Iterable[set[str]]) -> dict[str, list[int]]:
    index: dict[str, list[int]] = {}
    for at, spellings in enumerate(names):
        for name in spellings:
            index.setdefault(name, []).append(at)
    return index


def _from_zero(known: list[set[str]], wanted: Sequence[Wanted], line: int) -> list[set[str]]:
    """The header's keys, renumbered where φ or the thresholds count from 1."""
    present = set().union(*known)
    fields = {item.field for item in wanted if item.spellings[0] == item.field}
    for family in ("phi", "threshold"):
        count = sum(field.startswith(f"{family}[") for field in fields)
        if not count or f"{family}[0]" not in fields or f"{family}[{count}]" not in present:
            continue
        if f"{family}[0]" in present or f"{family}[{count + 1}]" in present:
            raise TableError(
                f"there are more {family} columns than the {count} that the sensor takes", line=line
            )
        lower = {f"{family}[{j + 1}]": f"{family}[{j}]" for j in range(count)}
        known = [{lower.get(name, name) for name in names} for names in known]
    return known


def _by_number(item: Wanted, header: Sequence[str]) -> list[int]:
    """A number is a position, unless the columns have numbers for names."""
    if item.number is None or any(name.strip().isdigit() for name in header):
        return []
    return [item.number - 1] if 1 <= item.number <= len(header) else []


def _twice(item: Wanted, header: Sequence[str], places: list[int], line: int) -> TableError:
    both = " and ".join(label(header, at) for at in places[:3])
    legacy = any(_UNDECODED.search(header[at]) for at in places)
    return TableError(
        f"{both} each match {quote(item.spellings[0])}",
        line=line,
        field=item.field,
        remedy=f"Choose one by its position, as in {column_option(item.field, places[0] + 1)}"
        + (", or name the code page with --encoding NAME." if legacy else "."),
    )


def missing_column(item: Wanted, header: Sequence[str], line: int) -> TableError:
    problem = f"no column is named {quote(item.spellings[0])}; {suggest(item.spellings[0], header)}"
    remedy = f"If it has another name, say so with {column_option(item.field, 'COLUMN')}."
    if any(_UNDECODED.search(name) for name in header) and not item.spellings[0].isascii():
        problem += " (the header is not UTF-8, and no usual code page gives that name)"
        remedy = "Name the file's code page with --encoding NAME."
    return TableError(problem, line=line, field=item.field, remedy=remedy, header=header)


def suggest(name: str, names: Iterable[str]) -> str:
    """The nearest names, or else the first few."""
    folded = {fold(other[:200]): other.strip() for other in names if other.strip()}
    key = fold(name)
    # Time is spelt much like trim and temp, but is seldom what was meant.
    alike = [other for other in folded if is_time_name(key) or not is_time_name(other)]
    near = difflib.get_close_matches(key, alike, n=3)
    near += [other for other in folded if key in other and other not in near][:3]
    if near:
        return f"did you mean {' or '.join(quote(folded[other]) for other in near)}?"
    return f"the names are {listed(list(folded.values()))}" if folded else "there are no names"


def column_option(field: str, column: object) -> str:
    return option("--column", f"{field}={column}")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(quote, names[:_LISTED])) + more


def label(header: Sequence[str], at: int) -> str:
    """A column as messages cite it: its position from 1, and its name if it has one."""
    name = header[at].strip() if at < len(header) else ""
    return f"column {at + 1} ({quote(name)})" if name else f"column {at + 1}"
