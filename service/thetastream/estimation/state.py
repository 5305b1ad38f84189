"""A sensor's state in stored format 2: flat arrays of finite float64.

`live` holds the stored fields of the kernel's parts (see kernel/parts.py), the count first. It is
all that a reader of the estimate needs, and all that most observations change. Each other array
is the rows of one table. A snapshot names every field.
"""

from typing import NamedTuple

import numpy as np

from thetastream.estimation.layout import Floats

#: Of stored sensors, snapshots and saved estimators. migration.py reads the older ones.
FORMAT = 2

_NO_ROWS = np.empty(0)


class State(NamedTuple):
    """All that is known of one sensor. The arrays are never changed once returned."""

    live: Floats
    kept: Floats = _NO_ROWS
    scatters: Floats = _NO_ROWS
    history: Floats = _NO_ROWS
    blocks: Floats = _NO_ROWS
    reactions: Floats = _NO_ROWS
    window: Floats = _NO_ROWS
    recent: Floats = _NO_ROWS


TABLES = State._fields[1:]

#: A state by name: for each part a dictionary of its fields, and for each table its rows.
NamedState = dict[str, dict[str, Floats | float] | Floats]
