"""Columns of cells to numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from thetastream.estimation.fields import MAX_MAGNITUDE
from thetastream.estimation.layout import Floats
from thetastream.estimation.words import BITS, LOST

#: Ways to write "no value", in lower case.
MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "+nan"}
    | {"null", "none", *LOST}
)
MARK_NAMES = {".": "point", ",": "comma"}
OTHER_MARK = {".": ",", ",": "."}

# Typographic signs, and the spaces and apostrophes that group digits. U+DCA0 is a no-break space
# from a legacy code page.
_PLAIN = str.maketrans("−－．\xa0\u202f\u2009\udca0’'", "--.      ")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}(?P<group>[{other} ])\d{{3}}((?P=group)\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in OTHER_MARK.items()
}
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A unit has no digits but those of 1/min, m3 and H2O, so 14. Feb, 0x10 and 1h 30m have none.
_WITH_UNIT = re.compile(
    r"(.*?[0-9])\s*((?:(?<=\s)1/|/)?(?![eE][+-]?[0-9]|[²³])(?:[^\W\d_]|[%‰°℃℉€$£\udc80-\udcff])"
    r"(?:[^\d,;]|(?<=[a-zA-Z])[23]){0,15})"
)
_LONGEST_WITH_UNIT = 60


def _plain(cell: str) -> str:
    text = (cell if cell.isascii() and "'" not in cell else cell.translate(_PLAIN)).strip()
    # Some loggers line up the digits, away from their sign.
    return text[0] + text[1:].lstrip() if text.startswith(("+ ", "- ")) else text


def is_missing(cell: str) -> bool:
    return _plain(cell).lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark, or a word for a bit."""
    text = _plain(cell)
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text)) or (
        text.lower() in BITS
    )


def split_unit(cell: str) -> tuple[str, str | None]:
    """21.4 °C as its number and unit. A bare number has the unit "", and other text has None."""
    text = _plain(cell)
    if is_number(text):
        return cell, None if text.lower() in BITS else ""
    match = _WITH_UNIT.fullmatch(text) if len(text) <= _LONGEST_WITH_UNIT else None
    return (match[1], match[2]) if match and is_number(match[1]) else (cell, None)


def is_quantity(cell: str) -> bool:
    """Whether the cell is a number, with or without a unit."""
    return is_number(split_unit(cell)[0])


def reads_two_ways(cell: str) -> bool:
    """Whether the cell is like 1.234, which is a little over one, or over a thousand."""
    return bool(_TWO_WAYS.fullmatch(_plain(cell)))


def as_cell(value: object) -> str:
    """A typed value as text, in which a number cannot be taken for one with grouped thousands."""
    text = "" if value is None else str(value)
    return text + "0" if isinstance(value, float) and _TWO_WAYS.fullmatch(text) else text


def mark_shown(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that is a number with one mark and not the other."""
    for cell in cells:
        if "." in cell or "," in cell:
            text = _plain(cell)
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
    return None


def convert(cells: Sequence[str], mark: str, *, grouped: bool) -> Floats:
    """Each cell's value: NaN where it is missing, and infinity where it cannot be used.

    `grouped` allows the other mark between thousands.
    """
    values = _convert_plain(cells, mark)
    if values is None:
        known = {cell: _value(cell, mark, grouped) for cell in set(cells)}
        values = np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
    values[np.abs(values) > MAX_MAGNITUDE] = math.inf
    return values


def _convert_plain(cells: Sequence[str], mark: str) -> Floats | None:
    """The quick way, for a column that holds nothing but plain numbers and empty cells."""
    text = "\n".join(cells)
    # Python would read 1_000 as a number.
    if "_" in text or OTHER_MARK[mark] in text:
        return None
    plain = text.replace(",", ".").split("\n") if mark == "," else cells
    if len(plain) != len(cells):
        return None
    if "" in plain:
        plain = [cell or "nan" for cell in plain]
    try:
        return np.fromiter(map(float, plain), np.float64, len(plain))
    except ValueError:
        return None


def _value(cell: str, mark: str, grouped: bool) -> float:
    text = _plain(cell).lower()
    if text in MISSING:
        return math.nan
    if not _NUMBER[mark].fullmatch(text) or (OTHER_MARK[mark] in text and not grouped):
        return BITS.get(text, math.inf)
    return float(text.replace(OTHER_MARK[mark], "").replace(" ", "").replace(",", "."))


def fault(cell: str, mark: str) -> str:
    """Why `convert` could not use a cell, to follow the cell in a message."""
    text = _plain(cell).lower()
    if text.lstrip("+-") in ("inf", "infinity", "∞"):
        return "is not finite"
    if not is_number(text):
        return "is not a number"
    if OTHER_MARK[mark] in text:
        return f"does not fit the decimal {MARK_NAMES[mark]} that this column is read with"
    return f"is so large that the update would overflow (most: {MAX_MAGNITUDE:g})"
