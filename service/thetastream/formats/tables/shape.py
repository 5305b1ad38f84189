"""The shape of a table: where its data start, how wide they are, and which columns are used."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product

from thetastream.formats.tables.header import MOST_UNITS_ROWS, Split, best_split, usual_width
from thetastream.formats.tables.names import (
    Wanted,
    column_option,
    fold,
    label,
    listed,
    locate,
    long_columns,
)
from thetastream.formats.tables.numbers import is_missing, is_number, is_quantity, mark_shown
from thetastream.formats.tables.reading import Reading, Report, TableError
from thetastream.formats.tables.records import Record, Source, filled_width
from thetastream.formats.tables.times import is_date_or_clock, is_time_name
from thetastream.formats.values import quote

_FEW_ROWS = 3
_LIKE_A_VALUE = re.compile(r"\s*[+-]?[.,]?\d(?!\s*/\s*[^\W\d]|0\^|\s*$)|\s*[+-]?inf", re.IGNORECASE)
#: A first column with such a name is the row counter itself, not a neighbour of it.
_ID_NAME = re.compile(
    r"^\W*[nki]?\W*$|id\W*$|\b(no|nr|num)\b|index|idx|row|sample|step|count|record|frame|scan|seq",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Shape:
    #: A name for each column, as the data rows have them. Empty without a header.
    header: list[str]
    #: The position of each wanted field that the table has.
    columns: dict[str, int]
    time_columns: list[int]
    #: The decimal mark to assume where the used columns do not show one.
    likely_mark: str | None
    header_line: int
    first_line: int
    #: The usual number of cells in a row, and the least that a row may have.
    width: int
    least_width: int
    delimiter: str = ","
    #: The header and units rows, which come again where logs were joined.
    headings: Sequence[list[str]] = ()

    def label(self, field: str) -> str:
        return label(self.header, self.columns[field])


def find_shape(source: Source, wanted: Sequence[Wanted], reading: Reading, report: Report) -> Shape:
    split = best_split(source.heads(), wanted, reading)
    split = _numbered_header(split, wanted) if reading.header is None else split
    units = _units_rows(split)
    rows = split.below[len(units) :]
    if split.header is None:
        header: list[str] = []
        width = usual_width(rows)
        least_width = max((filled_width(r.cells) for r in rows if len(r.cells) == width), default=0)
        columns = _by_position(wanted, least_width, split, reading)
    else:
        header = _aligned_header(split.header, rows, split.delimiter, reading, report)
        least_width = filled_width(header)
        width = _width_under(header, rows)
        columns = by_name(Record(split.header.line, header), wanted, rows, reading)
        if reading.long and _has_bare_readings(columns, rows):
            least_width = len(columns)
    for record in units:
        report.note(f"line {record.line} has no numbers, and was taken for a row of units")
    headings = [split.header, *units] if split.header else []
    return Shape(
        delimiter=split.delimiter,
        header=header,
        headings=[record.cells for record in headings],
        header_line=(headings or rows)[0].line,
        first_line=rows[0].line if rows else _line_after(headings),
        width=width,
        least_width=least_width,
        columns=columns,
        time_columns=time_columns(header, rows, columns),
        likely_mark=_likely_mark(split.delimiter, rows),
    )


def _has_bare_readings(columns: dict[str, int], rows: list[Record]) -> bool:
    """Whether a long table's rows may end before its further columns, without being cut short."""
    bare = len(columns)
    usual = sum(len(cells) == bare for _, cells in rows) > _FEW_ROWS
    return max(columns.values()) < bare and (columns["value"] < bare - 1 or usual)


def _line_after(headings: list[Record]) -> int:
    return headings[-1].line + 1 + "".join(headings[-1].cells).count("\n")


def _numbered_header(split: Split, wanted: Sequence[Wanted]) -> Split:
    """Settle a first row of 0,1,2 or 1,2,3 that stands above rows of another kind."""
    if split.header is not None or len(split.below) < 2:
        return split
    first, *rest = split.below
    names = [cell.strip() for cell in first.cells if cell.strip()]
    counted = [[str(n + start) for n in range(len(names))] for start in (0, 1)]
    if names not in counted or not all(mark_shown(record.cells) for record in rest):
        return split
    if names == counted[1] and all(item.number for item in wanted if item.required):
        return Split(split.delimiter, first, rest, 0)
    if len(names) < 3:
        return split
    raise TableError(
        f"{quote(' '.join(names))} could be column names or a row of data",
        line=first.line,
        remedy=f"Pass --no-header if it is data, or --skip-lines {first.line} if it is not.",
    )


def _units_rows(split: Split) -> list[Record]:
    """Rows of words between the header and the first numbers."""
    if split.header is None:
        return []
    for count, (_, cells) in enumerate(split.below[: MOST_UNITS_ROWS + 1]):
        filled = [cell for cell in cells if not is_missing(cell)]
        # 1 is the unit of a ratio.
        values = [c for c in filled if is_number(c) or _LIKE_A_VALUE.match(c)]
        if cells == split.header.cells:
            return split.below[:count]
        if not filled or any(value.strip() != "1" for value in values) or _mostly(values, filled):
            return split.below[:count]
    return []


def _mostly(part: Sequence[str], whole: Sequence[str]) -> bool:
    return 2 * len(part) >= len(whole)


def _aligned_header(
    header: Record, rows: list[Record], delimiter: str, reading: Reading, report: Report
) -> list[str]:
    """The header with one name for each field of a row."""
    names = header.cells
    if names[0].strip() in ("#", "%") and usual_width(rows) == len(names) - 1:
        return names[1:]
    if reading.index_column:
        return ["", *names]
    longer = usual_width(rows) == len(names) + 1 and any(
        filled_width(record.cells) > filled_width(names) for record in rows
    )
    if longer and not reading.pad_rows and _starts_with_index(names[0], rows, delimiter):
        report.note("the first column has no name, and was taken for a row label")
        return ["", *names]
    return names


def _starts_with_index(first_name: str, rows: list[Record], delimiter: str) -> bool:
    """Whether the rows start with a field for which the header has no name."""
    starts = [(cells[0].strip(), cells[1]) for _, cells in rows if len(cells) > 1]
    dated = all(is_date_or_clock(second) for _, second in starts)
    if delimiter == " " and dated and all(is_date_or_clock(first) for first, _ in starts):
        return True
    if _ID_NAME.search(first_name) or (is_time_name(first_name) and not dated):
        return False
    numbers = [int(first) for first, _ in starts if re.fullmatch("[0-9]{1,18}", first)]
    steps = [abs(after - before) for before, after in pairwise(numbers)]
    ordered = numbers in (sorted(set(numbers)), sorted(set(numbers), reverse=True))
    counting = len(steps) >= 2 and 2 * steps.count(1) > len(steps)
    return ordered and counting and len(numbers) >= 0.9 * len(starts)


def _width_under(header: list[str], rows: list[Record]) -> int:
    """The width of the data, where it differs from the header's by empty cells alone."""
    width = usual_width(rows)
    if width <= len(header):
        return width if width >= filled_width(header) else len(header)
    spills = any(len(cells) == width and filled_width(cells) > len(header) for _, cells in rows)
    return len(header) if spills else width


def by_name(
    header: Record, wanted: Sequence[Wanted], rows: list[Record], reading: Reading
) -> dict[str, int]:
    try:
        return locate(header.cells, wanted, header.line)
    except TableError as error:
        # The three columns of a log with one reading a row go by many names.
        if reading.long and not reading.long_columns and filled_width(header.cells) == len(wanted):
            return {item.field: at for at, item in enumerate(wanted)}
        raise _or_long(error, [header, *rows], wanted, reading) from None


def _or_long(
    error: TableError, rows: list[Record], wanted: Sequence[Wanted], reading: Reading
) -> TableError:
    """The error for a missing column, unless the table seems to have one reading a row."""
    top, three = set(map(fold, rows[0].cells)), long_columns(reading)
    names = {fold(item.spellings[0]) for item in wanted if item.required and not item.number} - top
    if reading.long or not names or len(rows[0].cells) < len(three):
        return error
    remedy = "If each row is one reading (time, name, value), pass --long."
    if any(fold(cell) in names for _, cells in rows[1:] for cell in cells):
        problem = "the signals' names run down a column, not across a header"
        return TableError(problem, line=rows[0].line, remedy=remedy, field=error.extra.get("field"))
    if all(not top.isdisjoint(item.spellings) for item in three):
        error.remedy = remedy
    return error


def _by_position(
    wanted: Sequence[Wanted], width: int, split: Split, reading: Reading
) -> dict[str, int]:
    """The columns of a table without a header."""
    if not (rows := split.below):
        raise TableError("the table has no rows of numbers")
    needed = [item for item in wanted if item.required] or wanted[:1]
    columns = {}
    for item in needed:
        if item.number is not None and 1 <= item.number <= len(rows[0].cells):
            columns[item.field] = item.number - 1
        elif item.position is not None and width == len(needed):
            columns[item.field] = item.position
    if not (lost := [item for item in needed if item.field not in columns]):
        return columns
    problem = f"its columns are called 1 to {width}, and none is {quote(lost[0].spellings[0])}"
    if lost[0].position is not None:
        problem = f"it must have {len(needed)} columns, not {width}"
    cells = rows[len(rows) // 2].cells
    values = [at for at, cell in enumerate(cells) if is_quantity(cell) or is_missing(cell)]
    free = [at for at in values if at not in columns.values() and not is_missing(cells[at])]
    # For want of names, the example has the output last, where most logs have it.
    places = free[: len(lost) - 1] + free[-1:] if len(free) >= len(lost) else []
    if names := _names_above(split, lost, values):
        problem += f"; the lines above it list {listed(list(names))}"
        known = {fold(name): at for name, at in names.items()}
        places = [known.get(fold(item.spellings[0]), -1) for item in lost]
    pairs = zip(lost, places, strict=False)
    example = " ".join(column_option(f.field, at + 1 or "POSITION") for f, at in pairs)
    error = TableError(
        f"the table has no header, so {problem}",
        line=rows[0].line,
        field=lost[0].field,
        remedy=f"Give each signal's column by its position, as in {example}." if example else None,
    )
    raise _or_long(error, rows, wanted, reading)


def _names_above(split: Split, wanted: Sequence[Wanted], columns: list[int]) -> dict[str, int]:
    """The names of these columns, if the preamble has a line for each, all beginning alike."""
    lines = [split.delimiter.join(cells[: filled_width(cells)]) for _, cells in split.preamble]
    for line, item in product(lines, wanted):
        if line.lower().endswith(name := item.spellings[0].lower()):
            start = line[: -len(name)]
            names = [other.removeprefix(start) for other in lines if other.startswith(start)]
            if len(names) == len(columns):
                return dict(zip(names, columns, strict=True))
    return {}


def time_columns(header: list[str], rows: list[Record], columns: dict[str, int]) -> list[int]:
    """Up to two unused columns that hold times: a date and a clock time may stand apart."""
    # A row from the middle, since a summary may stand above the data.
    sample = rows[len(rows) // 2].cells if rows else []
    unused = [at for at in range(len(sample)) if at not in columns.values()]
    named = [at for at in unused if at < len(header) and is_time_name(header[at])]
    dated = [at for at in unused if is_date_or_clock(sample[at])]
    # "Injection time" is no clock, so look no further than needed.
    return sorted(dated)[:2] or sorted(named, key=lambda at: len(header[at].split()) > 1)[:1]


def _likely_mark(delimiter: str, rows: list[Record]) -> str | None:
    shown = {mark_shown([cell]) for _, cells in rows[:20] for cell in cells} - {None}
    # Where the decimal mark is a comma, spreadsheets separate with semicolons or tabs.
    if delimiter not in (";", "\t") and "," not in shown:
        return "."
    return shown.pop() if len(shown) == 1 else None
