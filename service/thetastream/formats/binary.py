"""Little-endian float64 rows: φ (or each named input), then s (or the output's value)."""

import numpy as np

from thetastream.errors import InvalidInputError, InvalidRowError
from thetastream.estimation.layout import Floats, Layout
from thetastream.formats.messages import check_row_count


def read_binary(body: bytes, layout: Layout, max_rows: int) -> Floats:
    """The rows. The kernel checks the signals, and takes NaN in a held input as "no new value"."""
    columns = layout.s_column + 1
    count, rest = divmod(len(body), 8 * columns)
    if rest:
        raise InvalidInputError(
            f"row {count}: the body has {len(body)} bytes, which is not a whole number of rows of "
            f"{columns} float64 values ({', '.join(layout.signals[:8])}, then {layout.output})",
            code="invalid_binary",
            row=count,
        )
    check_row_count(count, max_rows)
    sent = np.frombuffer(body, "<f8").reshape(count, columns)
    levels = layout.levels_of(sent[:, -1])
    if (wrong := np.isnan(levels)).any():
        problem = "must be finite" if layout.cuts else layout.level_rule
        raise InvalidRowError(int(wrong.argmax()), layout.output, problem)
    rows = layout.blank(count)
    rows[:, : layout.s_column] = sent[:, :-1]
    rows[:, layout.s_column] = levels
    return rows
