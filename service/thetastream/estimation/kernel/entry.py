"""The functions that Python calls. Each is compiled, or loaded from the cache, on first use."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from thetastream.estimation.kernel.compiler import entry_point
from thetastream.estimation.kernel.gains import least_density
from thetastream.estimation.kernel.loop import advance
from thetastream.estimation.kernel.monitors import recent_scatter
from thetastream.estimation.kernel.noise import distribution
from thetastream.estimation.kernel.spec import spec_of, tally_of
from thetastream.estimation.kernel.uncertainty import scale_is_known, write_point
from thetastream.estimation.kernel.views import belief_of, monitors_of
from thetastream.estimation.layout import Floats


def summarise(
    flat: Floats,
    live: Floats,
    thresholds: Floats,
    point: Floats,
    covariance: Floats,
    moments: Floats,
) -> tuple[bool, float]:
    """Write the current point of history, θ's covariance and the regressor's recent moments.

    Returns whether an estimated scale is known, and f_low.
    """
    spec, tally = spec_of(flat), tally_of(live)
    belief = belief_of(spec, flat, live)
    point[0] = tally.count
    write_point(spec, belief, moments, covariance, point)
    recent_scatter(spec, max(tally.count, 1.0), monitors_of(spec, live, point), moments)
    bound = spec.bound or math.sqrt(max(tally.bound, tally.previous_bound))
    return (
        scale_is_known(spec, belief.parameters, belief.information),
        least_density(spec, belief.parameters, bound, thresholds, 0.0),
    )


def law(flat: Floats, x: float) -> tuple[float, float]:
    """F(x) and f(x), for x in units of the noise scale."""
    return distribution(spec_of(flat), x)


class Kernel(NamedTuple):
    advance: Callable[..., tuple[int, int, int]]
    summarise: Callable[..., tuple[bool, float]]
    law: Callable[[Floats, float], tuple[float, float]]


_loaded: list[Kernel] = []
_loading = threading.Lock()
_threads = threading.local()


def kernel() -> Kernel:
    if not _loaded:
        with _loading:
            if not _loaded:
                _loaded.append(
                    Kernel(
                        entry_point(advance, 1, 1, 1, 1, 2, int, 2, 1),
                        entry_point(summarise, 1, 1, 1, 1, 2, 2),
                        entry_point(law, 1, 0),
                    )
                )
    return _loaded[0]


def scratch_space(size: int) -> Floats:
    """This thread's scratch array, with at least `size` entries."""
    scratch: Floats | None = getattr(_threads, "scratch", None)
    if scratch is None or len(scratch) < size:
        scratch = _threads.scratch = np.zeros(size)
    return scratch
