"""Little-endian float64 rows: φ (or each named input), each condition, then the output."""

import numpy as np

from thetastream.errors import InvalidInputError, InvalidRowError
from thetastream.estimation.layout import Floats, Layout
from thetastream.formats.messages import check_row_count

_NARROW = 4


def read_binary(body: bytes, layout: Layout, max_rows: int) -> Floats:
    """The rows. The kernel checks the signals, and takes NaN in a held input as "no new value"."""
    columns = len(layout.binary)
    count, rest = divmod(len(body), 8 * columns)
    if rest:
        raise InvalidInputError(
            f"row {count}: the body has {len(body)} bytes, which is not a whole number of rows of "
            f"{columns} float64 values ({', '.join(layout.binary[:-1][:8])}, "
            f"then {layout.binary[-1]})",
            code="invalid_binary",
            row=count,
        )
    check_row_count(count, max_rows)
    sent = np.frombuffer(body, "<f8").reshape(count, columns)
    rows, signals = layout.blank(count), layout.s_column
    if columns == signals + 1 and layout.binary[:-1] == layout.signals:
        _copy_rows(sent[:, :-1], rows[:, :signals])
    else:
        for j, name in enumerate(layout.binary[:-1]):
            if name in layout.columns:
                rows[:, layout.columns[name]] = sent[:, j]
    wrong = np.isnan(layout.set_outputs(rows, sent[:, -1]))
    if wrong.any():
        problem = "must be finite" if layout.cuts else layout.level_rule
        raise InvalidRowError(int(wrong.argmax()), layout.output, problem)
    if layout.output in layout.signals and layout.output not in layout.binary[:-1]:
        rows[:, layout.columns[layout.output]] = sent[:, -1]
    return rows


def _copy_rows(source: Floats, target: Floats) -> None:
    """numpy starts a new loop for each row, which for narrow rows costs more than the copying."""
    if source.shape[1] > _NARROW:
        target[:] = source
    else:
        for j in range(source.shape[1]):
            target[:, j] = source[:, j]
