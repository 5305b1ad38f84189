"""Values that are probably no measurement. One of them is enough to flatten its input's θ."""

import numpy as np

from thetastream.estimation.layout import Floats

#: What loggers and converters write for "no reading".
_CODES = frozenset(
    {-127, -999, -999.25, -999.9, -6999, -7999, -9999, -32768, -99999, -999999}
    | {999.9, 9999, 32767, 65535, 99999, 999999}
)
_FEWEST_DISTINCT = 20
#: How many times the spread of the usual values a stray one lies from their middle.
_FAR = 100


def stray_value(values: Floats) -> float | None:
    """The least or greatest value, if it stands far from the others."""
    # Counted once each, the others show their spread however often a code is repeated.
    distinct = np.unique(values[~np.isnan(values)])
    if not len(distinct):
        return None
    low, middle, high = (distinct[int(share * len(distinct))] for share in (0.1, 0.5, 0.9))
    for end, others in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
        is_code = end in _CODES and np.all(others / end < 0.5)
        if is_code or (
            len(distinct) >= _FEWEST_DISTINCT and abs(end - middle) > _FAR * (high - low)
        ):
            return float(end)
    return None
