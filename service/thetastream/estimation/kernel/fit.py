"""The two parts that every model, step rule and monitor shares: the fit, and the current sample."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.noise import Law
from thetastream.estimation.kernel.parts import (
    Matrix,
    Part,
    Vector,
    constant,
    counter,
    scratch,
    stored,
)

#: A larger parameter could overflow the prediction of a later, ordinary row.
LARGEST_PARAMETER = 1e110
#: A larger diagonal entry of the information could overflow with the next row.
LARGEST_INFORMATION = 1e280


def column_count(definition: Definition) -> int:
    """n: the entries of θ, and after them the width of the deadband if that is estimated."""
    return len(definition.names) + (definition.output.hysteresis == "estimate")


def parameter_count(definition: Definition) -> int:
    """m: those, and 1/σ if the noise scale is estimated."""
    return column_count(definition) + (definition.noise.scale == "estimate")


def extended(definition: Definition) -> int:
    """Room for the regressor with the threshold as one more entry."""
    return column_count(definition) + 1


def square(definition: Definition) -> tuple[int, int]:
    return parameter_count(definition), parameter_count(definition)


def factor_shape(definition: Definition) -> tuple[int, int]:
    return parameter_count(definition), parameter_count(definition) + 1


def _start(definition: Definition) -> list[float]:
    given = definition.theta0 or []
    return [*given, *[0.0] * (column_count(definition) - len(given)), 1.0]


class Fit(Part, label="fit"):
    """The estimate, and the information behind it."""

    count: float = counter()
    #: (θ, 1), or (θ/σ, 1/σ) when the noise scale is estimated. The last multiplies thresholds.
    parameters: Vector = stored(extended, low=-LARGEST_PARAMETER, high=LARGEST_PARAMETER)
    #: A factor (see factor.py) of the information in all observations.
    information: Matrix = stored(factor_shape)

    law: Law
    n: int = constant(column_count)
    m: int = constant(parameter_count)
    start: Vector = constant(_start)
    memory: float = constant(lambda d: d.memory or math.inf)
    #: λ: what is left of an observation's weight after one more.
    forgetting: float = constant(lambda d: 1 - 1 / (d.memory or math.inf))

    def begin(self) -> None:
        self.parameters[:] = self.start

    def faults(self) -> Iterator[str]:
        diagonal = self.information.diagonal()
        if not 0 <= diagonal.min() <= diagonal.max() < LARGEST_INFORMATION:
            yield "information"
        if self.m == self.n and self.parameters[-1] != 1:
            yield "parameters"


class Sample(Part):
    """One observation, as a model hands it to a step rule.

    Near the current θ, the model predicts gradientᵀθ + offset. For a linear model the gradient is
    φ, and the offset is the dither.
    """

    #: Its last entry is offset − threshold, the regressor of 1/σ.
    gradient: Vector = scratch(extended)
    offset: float = scratch()
    thresholds: Vector = scratch(lambda d: len(d.thresholds))
    s: float = scratch()
    #: For how many samples this one's loss and calibration count: 1, unless the rule samples them.
    stands_for: float = scratch()
    levels: int = constant(lambda d: len(d.thresholds))
    per_level: float = constant(lambda d: 1 / len(d.thresholds))


class Forecast(NamedTuple):
    """How a step rule's prediction of a sample fared."""

    loss: float
    residual: float  # s less its predicted mean
    variance: float  # the predicted variance of s
    weight: float  # near 1 if θ was known well enough to judge the sample by, else near 0
    score: float  # d ln P / dy, for y in units of the noise
    curvature: float  # the variance of that
    margin: float  # C − y in those units, for a sensor with one threshold
