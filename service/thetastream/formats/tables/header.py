"""Finding the delimiter, the header and the first row of data."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from thetastream.formats.tables.names import Wanted, fold, keys
from thetastream.formats.tables.numbers import is_missing, is_number
from thetastream.formats.tables.reading import Reading, TableError
from thetastream.formats.tables.records import Record, filled_width
from thetastream.formats.tables.times import is_time_name

#: The width and look of the data are judged from this many rows.
_SAMPLE = 50


@dataclass(frozen=True)
class Split:
    """The start of a table, as one delimiter splits it."""

    delimiter: str
    header: Record | None
    #: The records after the header, or from the first row of data if there is none.
    below: list[Record]
    #: How many wanted names the header has.
    matched: int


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
    if at is None and reading.header:
        at = 0
    if at is None:
        start = _first_data(head)
        at = None if reading.header is False else _row_above(head, start)
        if at is None:
            return Split(delimiter, None, head[start:], 0)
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


def _first_data(head: list[Record]) -> int:
    """The first record that is all numbers, or that has a number and the width of the data."""
    width = usual_width([r for r in head[-_SAMPLE:] if any(map(is_number, r.cells))])
    for at, (_, cells) in enumerate(head):
        values = [is_number(cell) for cell in cells if not is_missing(cell)]
        if all(values) or (any(values) and len(cells) == width):
            return at
    return len(head)


def _row_above(head: list[Record], start: int) -> int | None:
    """The header, judged by its place: just above the data, or above a row of units."""
    if start == len(head):
        return 0
    width = filled_width(head[start].cells)
    # A header may lack the name of an index column, but a lone word above columns is a title.
    fewest = width - 1 if width > 2 else width
    found = None
    for at in range(start - 1, max(start - 3, -1), -1):
        cells = head[at].cells
        if filled_width(cells) >= fewest and len(cells) <= len(head[start].cells) + 1:
            found = at
        elif found is not None:
            break
    return found


def _rank(split: Split) -> _Rank:
    rows = split.below[:_SAMPLE]
    width = usual_width(rows)
    cells = [cell for row in rows[:10] for cell in row.cells if cell.strip()]
    share = sum(map(is_number, cells)) / max(len(cells), 1)
    header = split.header.cells if split.header else None
    return _Rank(
        matched=split.matched,
        has_columns=width > 1 and share > 0,
        fits_header=header is None or filled_width(header) <= width <= len(header) + 1,
        rare_delimiter=split.delimiter in ("\t", ";", "|"),
        share_of_numbers=share,
    )
