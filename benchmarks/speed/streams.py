"""What `newton` costs in the long run, on streams that are healthy and on ones that are not."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.speed import traffic
from benchmarks.speed.in_process import calls_a_second
from benchmarks.speed.rig import Rig
from benchmarks.speed.table import ROUNDS, Row, in_turns
from thetastream import Estimator
from thetastream.estimation.layout import Floats
from thetastream.estimation.model import warm_up

_PART = 100_000
_UNITS = "{} µs", "healthy: {} µs"


def streams(rig: Rig) -> Iterator[Row]:
    warm_up()
    for dimension in (2, 8):
        rows = partial(traffic.correlated, dimension, count=(1 + ROUNDS) * _PART)
        stuck, stuck_later = rows(0.0), rows(0.0)
        # The first regressor is an intercept, without which θ cannot follow a stuck output.
        stuck[:, 0] = stuck[:, -1] = stuck_later[_PART:, -1] = 1
        troubled = {
            "inputs and noise correlated by 0.95": rows(0.95),
            "constant input and output": rows(1.0),
            "output stuck from the start": stuck,
            "output stuck from row 100,000": stuck_later,
        }
        timers = [_timer(each) for each in (rows(0.0), *troubled.values())]
        young, *others_young = (timer() for timer in timers)
        healthy, *others = in_turns(*timers)
        for name, costs, first in zip(troubled, others, others_young, strict=True):
            measure = f"a row's cost, dimension {dimension}, {name}"
            yield Row.of(measure, costs, healthy, _UNITS, most=2)
            if troubled[name] is not stuck_later:
                yield Row.of("the same in the first 100,000 rows", [first], [young], _UNITS)


def _timer(rows: Floats) -> Callable[[], float]:
    """Each call gives the microseconds a row over the next part."""
    estimator = Estimator(traffic.system(rows.shape[1] - 1).definition())
    parts = iter(np.split(rows, len(rows) // _PART))

    def microseconds() -> float:
        calls = [(batch[:, :-1], batch[:, -1]) for batch in np.split(next(parts), 10)]
        return 1e6 * len(calls) / _PART / calls_a_second(estimator.update, calls)

    return microseconds
