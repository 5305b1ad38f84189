"""The figures that are worked out from `live` when it is read, never when it is written."""

import math
from typing import TypeVar

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel import entry
from thetastream.estimation.kernel.fit import Fit
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.monitors.timing import Timing
from thetastream.estimation.kernel.parts import Part
from thetastream.estimation.kernel.plan import Plan
from thetastream.estimation.kernel.scalar.gains import Gain
from thetastream.estimation.kernel.uncertainty import Report
from thetastream.estimation.kernel.workspace import workspace
from thetastream.estimation.layout import Floats
from thetastream.estimation.results import HistoryPoint
from thetastream.estimation.times import as_date

SomePart = TypeVar("SomePart", bound=Part)

#: Half the width of a 95% interval, in standard errors.
Z95 = 1.959963984540054


def known(value: float) -> float | None:
    """A figure that cannot be negative, or None where it is marked unknown or has overflowed."""
    return value if 0 <= value < math.inf else None


def history_point(row: list[float]) -> HistoryPoint:
    n = (len(row) - 3) // 2
    errors = [known(error) for error in row[2 + n : -1]]
    return HistoryPoint(
        count=int(row[0]),
        theta=row[2 : 2 + n],
        stderr=errors if errors.count(None) < n else None,
        crlb_trace=known(row[1]),
        time=as_date(row[-1]),
    )


class Readout:
    """One sensor's state, as figures."""

    def __init__(self, definition: Definition, plan: Plan, live: Floats) -> None:
        self.definition, self.names, self.count = definition, definition.names, int(live[0])
        self._plan, self._live = plan, live
        work = workspace(plan.size)
        work[: len(live)] = live
        thresholds = np.array(definition.thresholds, np.float64)
        self.least_density = entry.kernel(plan.root).report(entry.handle(plan), work, thresholds)
        report, moments = plan.view(Report, work), plan.view(Inputs, work).moments.copy()
        n, theta, errors = len(self.names), report.theta.tolist(), report.errors.tolist()
        #: As a row of the table `history`.
        self.point: list[float] = [self.count, float(report.trace), *theta[:n], *errors[:n]]
        self.point.append(float(plan.view(Timing, live).last_time))
        self.theta: list[float] = theta[:n]
        self.errors = [known(error) for error in errors[:n]]
        self.covariance = report.covariance.copy()
        self.crlb_trace = known(self.point[1])
        self.scale_known = report.scale_known
        #: The recent covariance and mean of the regressor.
        self.scatter, self.mean = moments[:, :-1], moments[:, -1]
        self.scalar_gain = definition.step.rule != "newton"
        self.fit = self.part(Fit)
        self.excitation = self._excitation()

    def part(self, part: type[SomePart]) -> SomePart:
        """The stored fields of one of the kernel's parts."""
        return self._plan.view(part, self._live)

    @property
    def noise_scale(self) -> float | None:
        scale = self.definition.noise.scale
        if scale != "estimate":
            return scale
        return 1 / float(self.fit.parameters[-1]) if self.scale_known else None

    @property
    def bound(self) -> float | None:
        inputs = self.part(Inputs)
        return math.sqrt(max(inputs.bound, inputs.previous_bound)) if self.count else None

    @property
    def beta(self) -> float | None:
        """β as the definition means it: given, or chosen by `adaptive`."""
        if self.definition.step.rule == "adaptive":
            return float(self.part(Gain).beta) if self.count else None
        return getattr(self.definition.step, "beta", None)

    @property
    def eta(self) -> float | None:
        """η = β δ f_low, with the β for which the latest gain is β/k."""
        if not self.scalar_gain or self.excitation is None:
            return None
        delta = getattr(self.definition.step, "delta", None) or self.excitation
        return known(float(self.part(Gain).beta * delta * self.least_density))

    def _excitation(self) -> float | None:
        if not self.count:
            return None
        moments = self.scatter + self.mean[:, None] * self.mean
        if not math.isfinite(moments.sum()):
            return None
        return max(float(np.linalg.eigvalsh(moments)[0]), 0.0)
