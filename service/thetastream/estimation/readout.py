"""The figures that are worked out from `live` when it is read, never when it is written."""

import math
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel import entry
from thetastream.estimation.kernel.dynamic.covariance import Covariance
from thetastream.estimation.kernel.fit import Fit
from thetastream.estimation.kernel.monitors.blocks import Sandwich
from thetastream.estimation.kernel.monitors.calibration import Calibration
from thetastream.estimation.kernel.monitors.correlation import (
    EXPECTED,
    EXPECTED_SQUARES,
    OBSERVED,
    Correlation,
)
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.monitors.outputs import Outputs
from thetastream.estimation.kernel.monitors.timing import Timing
from thetastream.estimation.kernel.newton.rule import Newton
from thetastream.estimation.kernel.parts import Part
from thetastream.estimation.kernel.plan import Plan
from thetastream.estimation.kernel.scalar.gains import Gain
from thetastream.estimation.kernel.uncertainty import Report
from thetastream.estimation.kernel.workspace import workspace
from thetastream.estimation.layout import Floats
from thetastream.estimation.results import HistoryPoint, Quantity
from thetastream.estimation.times import as_date

SomePart = TypeVar("SomePart", bound=Part)

#: Half the width of a 95% interval, in standard errors.
Z95 = 1.959963984540054
#: A length of stretch says something once it has this many pairs.
_ENOUGH_PAIRS = 4
#: Groups that widen the variance this much have lost their rows' places, and may hide the misses.
_GROUPS_HAVE_FAILED = 1e4


def known(value: float) -> float | None:
    """A figure that cannot be negative, or None where it is marked unknown or has overflowed."""
    return value if 0 <= value < math.inf else None


def quantity(value: float, error: float | None) -> Quantity | None:
    if error is None:
        return None
    return Quantity(value=value, stderr=error, ci95=(value - Z95 * error, value + Z95 * error))


def history_point(row: list[float], definition: Definition) -> HistoryPoint:
    inputs, unit = definition.dynamic_inputs, definition.period or 1.0
    n = (len(row) - 3) // 2 - len(inputs)
    errors = [known(error) for error in row[2 + n : 2 + 2 * n]]
    times = zip(inputs, row[3 + 2 * n :: 2], row[4 + 2 * n :: 2], strict=True)
    return HistoryPoint(
        count=int(row[0]),
        theta=row[2 : 2 + n],
        stderr=errors if errors.count(None) < n else None,
        crlb_trace=known(row[1]),
        time=as_date(row[2 + 2 * n]),
        response_times={name: quantity(unit * t, known(unit * error)) for name, t, error in times},
    )


class Joint(NamedTuple):
    """All the parameters of a dynamic sensor, by their slots in kernel/dynamic/parameters.py."""

    values: Floats
    #: Zero for a parameter that is given.
    covariance: Floats
    is_fixed: Floats

    @classmethod
    def of(cls, part: Covariance) -> "Joint":
        values, free = part.parameters.values.copy(), part.parameters.free.astype(int)
        covariance, is_fixed = np.zeros((len(values), len(values))), np.zeros(len(values))
        covariance[np.ix_(free, free)], is_fixed[free] = part.matrix, part.is_fixed
        return cls(values, covariance, is_fixed)

    def error(self, slot: int) -> float | None:
        """The standard error, if the parameter is estimated and the data fix it."""
        variance = known(float(self.covariance[slot, slot]))
        return math.sqrt(variance) if variance and self.is_fixed[slot] else None


class _Outline(NamedTuple):
    """What a readout needs of the definition."""

    names: list[str]
    signals: list[str]
    #: Where each signal stands in θ.
    columns: list[slice]
    thresholds: Floats


_outlines: WeakKeyDictionary[Plan, _Outline] = WeakKeyDictionary()


def _outline(definition: Definition, plan: Plan) -> _Outline:
    """Worked out once for each plan."""
    if (outline := _outlines.get(plan)) is None:
        names, first = definition.names, int(definition.intercept)
        signals = [signal.name for signal in definition.inputs] or names[first:]
        widths = [len(signal.lags) for signal in definition.inputs] or [1] * len(signals)
        columns = [slice(*ends) for ends in pairwise(accumulate(widths, initial=first))]
        thresholds = np.array(definition.thresholds, np.float64)
        outline = _outlines[plan] = _Outline(names, signals, columns, thresholds)
    return outline


class Readout:
    """One sensor's state, as figures."""

    def __init__(self, definition: Definition, plan: Plan, live: Floats) -> None:
        self.definition, self.count = definition, int(live[0])
        self.names, self.signals, self.columns, thresholds = _outline(definition, plan)
        self._plan, self._live = plan, live
        work = workspace(plan.size)
        work[: len(live)] = live
        self.least_density = entry.reporter(plan.root)(entry.handle(plan), work, thresholds)
        report, moments = plan.view(Report, work), plan.view(Inputs, work).moments.copy()
        n, theta, errors = len(self.names), report.theta.tolist(), report.errors.tolist()
        #: As a row of the table `history`.
        self.point: list[float] = [self.count, float(report.trace), *theta[:n], *errors[:n]]
        self.point.append(float(plan.view(Timing, live).last_time))
        self.point += report.response_times.ravel().tolist()
        self.theta: list[float] = theta[:n]
        self.errors = [known(error) for error in errors[:n]]
        self.covariance = report.covariance[:n, :n].copy()
        #: What the inverse of the information is multiplied by to give the covariance.
        self.factor = float(report.factor)
        is_estimated = definition.output.hysteresis == "estimate"
        self.hysteresis = quantity(theta[n], known(errors[n])) if is_estimated else None
        self.crlb_trace = known(self.point[1])
        self.scale_known = report.scale_known
        #: The recent covariance and mean of the regressor.
        self.scatter, self.mean = moments[:, :-1], moments[:, -1]
        self.scalar_gain = definition.step.rule != "newton"
        self.joint = Joint.of(plan.view(Covariance, work)) if definition.is_dynamic else None
        self.fit = self.part(Fit)
        self.is_correlated = self.part(Sandwich).is_correlated
        self.excitation = self._excitation()

    def part(self, part: type[SomePart]) -> SomePart:
        """The stored fields of one of the kernel's parts."""
        return part(self._plan, self._live)

    @property
    def output(self) -> str:
        """What to call it at the start of a sentence."""
        name = self.definition.output.name
        return "The output" if name == "s" else name

    def signal_of(self, column: int) -> str:
        """The signal to which an entry of θ belongs."""
        named = zip(self.signals, self.columns, strict=True)
        return next((name for name, at in named if at.start <= column < at.stop), "An input")

    @property
    def is_separated(self) -> bool:
        if self.joint:
            return False
        if self.scalar_gain:
            return self.part(Calibration).lacks_misses()
        rule = self.part(Newton)
        return bool(rule.separated and rule.widening < _GROUPS_HAVE_FAILED)

    @property
    def entropy(self) -> float:
        """The log loss of a guess that knows only how often s is 1."""
        ones = min(max(float(self.part(Outputs).ones) / max(self.count, 1), 1e-9), 1 - 1e-9)
        return -ones * math.log(ones) - (1 - ones) * math.log(1 - ones)

    @property
    def residual_correlation(self) -> float | None:
        scales = self.part(Correlation).scales
        observed, expected = scales.item(0, OBSERVED), scales.item(0, EXPECTED)
        return min(max(1 - observed / expected, -1.0), 1.0) if expected > 1 else None

    @property
    def redundancy(self) -> float:
        """How many observations are worth one independent one."""
        return max(float(self.part(Sandwich).redundancy), 1.0) if self.is_correlated else 1.0

    @cached_property
    def noise_redundancy(self) -> float:
        """The same for the noise alone, which a change in the system does not raise."""
        if not self.is_correlated:
            return 1.0
        scales = self.part(Correlation).scales[1:, [OBSERVED, EXPECTED, EXPECTED_SQUARES]].tolist()
        measured = [
            seen / due for seen, due, squares in scales if due * due > _ENOUGH_PAIRS * squares
        ]
        return float(max([1.0, *measured]))

    @property
    def effective_count(self) -> float:
        return min(self.count, 2 * self.fit.memory) / self.redundancy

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
        if not self.scalar_gain:
            return None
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
