"""A record as CSV that is safe to open in a spreadsheet."""

import csv
import io

import numpy as np

from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.record import cells_of, columns_of
from thetastream.estimation.times import EARLIEST, LATEST

#: A spreadsheet takes a cell that starts with one of these for a formula, unless this mark leads.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
TEXT_MARK = "'"


def record_as_csv(layout: Layout, rows: Floats) -> bytes:
    """Times are in ISO 8601. An absent value is an empty cell."""
    columns = columns_of(layout, rows)
    if layout.levels > 1 and "threshold" in columns:
        columns |= {f"threshold[{j}]": c for j, c in enumerate(columns.pop("threshold").T)}
    times = np.clip(np.nan_to_num(columns["time"]), EARLIEST, LATEST)
    dates = np.datetime_as_string((times * 1e6).round().astype("datetime64[us]"), timezone="UTC")
    cells = {name: cells_of(column, "") for name, column in columns.items()} | {"time": dates}
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerow(map(_as_text, cells))
    csv.writer(text).writerows(zip(*(column.tolist() for column in cells.values()), strict=True))
    # Without the byte-order mark, Excel reads UTF-8 in the machine's code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _as_text(name: str) -> str:
    is_formula = name.startswith(FORMULA_STARTS) or name.lstrip().startswith(FORMULA_STARTS)
    return TEXT_MARK + name if is_formula else name
