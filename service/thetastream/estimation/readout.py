"""The figures that are worked out from `live` when it is read, never when it is written."""

import math
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.entry import kernel
from thetastream.estimation.kernel.spec import Spec
from thetastream.estimation.layout import Floats
from thetastream.estimation.results import HistoryPoint
from thetastream.estimation.state import TALLY_FIELDS

#: Half the width of a 95% interval, in standard errors.
Z95 = 1.959963984540054


def known(value: float) -> float | None:
    """A figure that cannot be negative, or None where it is marked unknown or has overflowed."""
    return value if 0 <= value < math.inf else None


def history_point(row: list[float]) -> HistoryPoint:
    n = len(row) // 2 - 1
    errors = [known(error) for error in row[2 + n :]]
    return HistoryPoint(
        count=int(row[0]),
        theta=row[2 : 2 + n],
        stderr=errors if errors.count(None) < n else None,
        crlb_trace=known(row[1]),
    )


class _Tally(SimpleNamespace):
    """The fields of `state.TALLY`, as plain floats."""

    if TYPE_CHECKING:

        def __getattribute__(self, name: str) -> float: ...


class Readout:
    """One sensor's state, as figures."""

    def __init__(self, definition: Definition, spec: Spec, live: Floats) -> None:
        self.definition, self.spec, self.live = definition, spec, live
        self.names = spec.names
        n, m = len(self.names), len(spec.start)
        self.tally = _Tally(
            **dict(zip(TALLY_FIELDS, live[: len(TALLY_FIELDS)].tolist(), strict=True))
        )
        self.count = int(live[0])
        point, self.covariance, moments = (
            np.empty(2 + 2 * n),
            np.empty((n, n)),
            np.empty((m, m + 1)),
        )
        self.scale_known, self.least_density = kernel().summarise(
            spec.array, live, spec.thresholds, point, self.covariance, moments
        )
        self.point: list[float] = point.tolist()
        self.theta = self.point[2 : 2 + n]
        self.errors = [known(error) for error in self.point[2 + n :]]
        self.crlb_trace = known(self.point[1])
        #: The recent covariance and mean of the regressor.
        self.scatter, self.mean = moments[:, :m], moments[:, m]
        self.scalar_gain = definition.step.rule != "newton"
        self.excitation = self._excitation()

    def part(self, name: str) -> Floats:
        return self.spec.part(self.live, name)

    @property
    def noise_scale(self) -> float | None:
        scale = self.definition.noise.scale
        if scale != "estimate":
            return scale
        return 1 / float(self.part("parameters")[0, -1]) if self.scale_known else None

    @property
    def bound(self) -> float | None:
        return math.sqrt(max(self.tally.bound, self.tally.previous_bound)) if self.count else None

    @property
    def beta(self) -> float | None:
        """β as the definition means it: given, or chosen by `adaptive`."""
        if self.definition.step.rule == "adaptive":
            return self.tally.beta if self.count else None
        return getattr(self.definition.step, "beta", None)

    @property
    def eta(self) -> float | None:
        """η = β δ f_low, with the β for which the latest gain is β/k."""
        if not self.scalar_gain or self.excitation is None:
            return None
        delta = getattr(self.definition.step, "delta", None) or self.excitation
        return known(self.tally.beta * delta * self.least_density)

    def _excitation(self) -> float | None:
        if not self.count:
            return None
        moments = self.scatter + self.mean[:, None] * self.mean
        if not math.isfinite(moments.sum()):
            return None
        return max(float(np.linalg.eigvalsh(moments)[0]), 0.0)
