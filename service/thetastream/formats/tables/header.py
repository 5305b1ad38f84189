"""Finding the delimiter, the header and the first row of data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from thetastream.formats.tables.names import Wanted, fold, keys
from thetastream.formats.tables.numbers import is_missing, is_number, is_quantity
from thetastream.formats.tables.reading import Reading, TableError
from thetastream.formats.tables.records import Record, filled_width
from thetastream.formats.tables.times import is_date_or_clock, is_time_name

#: The width and look of the data are judged from this many rows.
_SAMPLE = 50
MOST_UNITS_ROWS = 3
_LIKE_A_UNIT = re.compile(
    r"[\[(].*[\])]|.{0,4}[%°/].{0,4}|[mk]?(s|v|a|w|pa|bar|hz|g|m)|sec|min|rpm|psi|deg ?[cf]?|[-1cf]"
)


@dataclass(frozen=True)
class Split:
    """The start of a table, as one delimiter splits it."""

    delimiter: str
    header: Record | None
    #: The records after the header, or from the first row of data if there is none.
    below: list[Record]
    #: How many wanted names the header has.
    matched: int
    #: The records above a table that has no header.
    preamble: Sequence[Record] = ()


class _Rank(NamedTuple):
    matched: int
    has_columns: bool
    fits_header: bool
    #: Commas and spaces turn up inside values, and the other delimiters hardly ever do.
    rare_delimiter: bool
    share_of_numbers: float


def best_split(heads: dict[str, list[Record]], wanted: Sequence[Wanted], reading: Reading) -> Split:
    splits = [_split(name, head, wanted, reading) for name, head in heads.items() if head]
    if not splits:
        raise TableError("the table is empty")
    return splits[0] if len(splits) == 1 else max(splits, key=_rank)


def has_names(head: list[Record], wanted: Sequence[Wanted]) -> bool:
    """Whether one of these records is a header with every required name."""
    return _named_row(head, wanted)[1] >= max(1, sum(item.required for item in wanted))


def usual_width(records: Sequence[Record]) -> int:
    """The commonest number of cells. In a tie, that of the earliest record."""
    return Counter(len(record.cells) for record in records).most_common(1)[0][0] if records else 0


def _split(delimiter: str, head: list[Record], wanted: Sequence[Wanted], reading: Reading) -> Split:
    at, matched = (None, 0) if reading.header is False else _named_row(head, wanted)
    partly = matched < sum(item.required for item in wanted)
    if at is not None and (_splits_alone(head, at) or (partly and _is_stray(head, at))):
        at, matched = None, 0
    if at is None and reading.header:
        at = 0
    if at is None:
        start = _first_data(head)
        at = None if reading.header is False else _row_above(head, start)
        if at is None:
            return Split(delimiter, None, head[start:], 0, head[:start])
    return Split(delimiter, head[at], head[at + 1 :], matched)


def _named_row(head: list[Record], wanted: Sequence[Wanted]) -> tuple[int | None, int]:
    """The record with the most wanted names, and how many it has."""
    needed = [item for item in wanted if item.required] or wanted
    spellings = [{fold(name) for name in item.spellings} for item in needed]
    numbers = [item.number is not None for item in needed]
    width = usual_width(head[-_SAMPLE:])
    best: tuple[int, bool, int] = (0, True, 0)
    for at, (_, cells) in enumerate(head):
        present = set().union(*(keys(cell) for cell in cells if len(cell) < 1000))
        # A 1 or a 2 is a name only beside one that is unmistakable.
        sure = any(numbers) and ("dither" in present or any(map(is_time_name, cells)))
        matched = sum(
            not names.isdisjoint(present) and (sure or not number)
            for names, number in zip(spellings, numbers, strict=True)
        )
        # A line of export details may list the names too, but seldom at the table's width.
        best = max(best, (matched, len(cells) == width, -at))
        if best[0] and (best[:2] == (len(needed), True) or at + best[2] > _SAMPLE):
            break
    return (-best[2], best[0]) if best[0] else (None, 0)


def _splits_alone(head: list[Record], at: int) -> bool:
    """Whether the delimiter splits this record, but none of the many below it."""
    widths = [len(cells) for _, cells in head[at + 1 :]]
    return len(widths) > 2 * MOST_UNITS_ROWS and max(widths) == 1 < len(head[at].cells)


def _is_stray(head: list[Record], at: int) -> bool:
    """Whether a record with some of the names is a row of units, of a preamble or of data."""
    cells = head[at].cells
    if at and _is_units(cells):
        return True
    # What stands in a header does not come again below it, unless the whole header does.
    names = {pair for pair in enumerate(cells) if not (is_missing(pair[1]) or is_number(pair[1]))}
    below = head[at + 1 + MOST_UNITS_ROWS : at + _SAMPLE]
    if any(row != cells and not names.isdisjoint(enumerate(row)) for _, row in below):
        return True
    width = usual_width(head[-_SAMPLE:])
    least = min(filled_width(row) for _, row in head[-_SAMPLE:] if len(row) == width)
    # A header may lack the name of an index column.
    too_narrow = filled_width(cells) < (least - 1 if least > 3 else least)
    return too_narrow or width == 1 < len(cells)


def _is_units(cells: list[str]) -> bool:
    filled = [cell.strip().lower() for cell in cells if cell.strip()]
    return 2 * sum(bool(_LIKE_A_UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def _first_data(head: list[Record]) -> int:
    """The first record that is all numbers, or that has a number and the width of the data."""
    tail = head[-_SAMPLE:]
    # A name such as 5V passes for a value only where no value is without a unit.
    is_value = is_number if any(any(map(is_number, r.cells)) for r in tail) else is_quantity
    width = usual_width([r for r in tail if any(map(is_value, r.cells))])
    for at, (_, cells) in enumerate(head):
        values = [is_value(cell) for cell in cells if not is_missing(cell)]
        # In a long table, readings with attributes may come before those without.
        fits = len(cells) == width or (
            len(cells) > width > 2 and is_date_or_clock(cells[width - 1])
        )
        comment = re.match("#[a-z]{2}", cells[0])
        if not comment and (all(values) or (any(values) and fits)):
            return at
    return len(head)


def _row_above(head: list[Record], start: int) -> int | None:
    """The header, judged by its place: just above the data, or above rows of units."""
    if start == len(head):
        return 0
    width = filled_width(head[start].cells)
    # A header may lack the name of an index column, but a lone word above columns is a title.
    fewest = width - 1 if width > 2 else width
    found: list[int] = []
    for at in range(start - 1, max(start - MOST_UNITS_ROWS - 2, -1), -1):
        cells = head[at].cells
        if filled_width(cells) >= fewest and len(cells) <= len(head[start].cells) + 1:
            found.append(at)
        elif found or (at < start - 1 and not _is_units(head[at + 1].cells)):
            break

    def likeness(at: int) -> tuple[bool, int, bool, int]:
        cells = head[at].cells
        names = {cell for cell in cells if not is_missing(cell) and not is_number(cell)}
        return not _is_units(cells), len(names), any(map(is_time_name, cells)), -at

    return max(found, key=likeness, default=None)


def _rank(split: Split) -> _Rank:
    rows = split.below[:_SAMPLE]
    width = usual_width(rows)
    cells = [cell for row in rows[:10] for cell in row.cells if cell.strip()]
    share = sum(map(is_quantity, cells)) / max(len(cells), 1)
    header = split.header.cells if split.header else None
    return _Rank(
        matched=split.matched,
        has_columns=width > 1 and share > 0,
        fits_header=header is None or filled_width(header) <= width <= len(header) + 1,
        rare_delimiter=split.delimiter in ("\t", ";", "|"),
        share_of_numbers=share,
    )
