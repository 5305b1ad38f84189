"""A sensor's record as a log."""

import numpy as np

from thetastream.errors import ConflictError
from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.record import columns_of
from thetastream.identification.log import Log

#: What a definition says about its signals and its upkeep, rather than about its model.
_KEPT = {
    "inputs": {"__all__": {"name", "hold", "max_age", "range", "words"}},
    "output": {"cut", "invert", "hold", "max_age", "words"},
    **dict.fromkeys(("threshold", "period", "max_gap", "when", "memory", "record"), True),
}


def log_of(layout: Layout, rows: Floats) -> Log:
    """Raises ConflictError for a sensor that the search has no model for."""
    definition, columns = layout.definition, columns_of(layout, rows)
    if layout.ready_made:
        raise _refusal("it is sent a ready-made φ; the search needs named inputs")
    if layout.levels > 1 or "threshold" in columns or "dither" in columns:
        raise _refusal("the search needs one fixed threshold, and no dither")
    if not np.any(rows[:, layout.s_column] >= 0):
        problem = 'its record holds no sample; send some, with "record" above 0 in its definition'
        raise ConflictError(f"this sensor cannot be identified: {problem}", code="no_record")
    settled = definition.model_dump(mode="json", include=_KEPT, exclude_defaults=True)  # type: ignore[arg-type]
    if definition.noise.kind == "gaussian" and definition.noise.scale not in (1, "estimate"):
        settled["noise"] = {"scale": definition.noise.scale}
    # Times of arrival show the network's rhythm, not the plant's.
    times, own = columns.pop("time"), rows[rows[:, layout.s_column] >= 0, layout.time_column]
    is_timed = layout.clocked or not np.isnan(own).any()
    return Log(layout.output, columns, times if is_timed else None, settled=settled)


def _refusal(reason: str) -> ConflictError:
    return ConflictError(f"this sensor cannot be identified: {reason}", code="cannot_identify")
