"""Rows of text cells, as a text file or a worksheet yields them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

#: The shape of a table is worked out from this many lines.
HEAD_LINES = 500

#: Data loggers pad a file with NUL, and DOS programs end it with Ctrl-Z.
_PADDING = " \t\n\xa0\x00\x1a"


class Record(NamedTuple):
    line: int
    cells: list[str]


class Chunk(NamedTuple):
    """Consecutive records, and the line on which each starts."""

    lines: Sequence[int]
    rows: list[list[str]]


class Source(Protocol):
    def heads(self) -> dict[str, list[Record]]:
        """The first records that are not empty, under each delimiter that could apply."""

    def chunks(self, delimiter: str, first_line: int, size: int) -> Iterator[Chunk]:
        """The records from `first_line` on, `size` at a time. This can be done once."""

    @property
    def terminated(self) -> bool:
        """Whether the last record read so far is known to be complete."""


def is_empty(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip(_PADDING)


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip(_PADDING):
        width -= 1
    return width
