"""All that `newton` works on, and the standard errors that it reports."""

import math

import numpy as np

from thetastream.estimation.kernel.fit import Fit, Sample, parameter_count
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.newton.grouping import Grouping
from thetastream.estimation.kernel.newton.kept import (
    Kept,
)
from thetastream.estimation.kernel.newton.loss import (
    Loss,
)
from thetastream.estimation.kernel.newton.outliers import (
    Outliers,
)
from thetastream.estimation.kernel.newton.prior import LARGEST_PRIOR_SHARE, Prior
from thetastream.estimation.kernel.newton.refit import Refit
from thetastream.estimation.kernel.newton.retention import (
    Retention,
)
from thetastream.estimation.kernel.newton.steady import (
    Steady,
)
from thetastream.estimation.kernel.newton.stuck import Stuck
from thetastream.estimation.kernel.parts import Part, Vector, counter, scratch, stored
from thetastream.estimation.kernel.seams import write_errors
from thetastream.estimation.kernel.uncertainty import (
    LEAST_INFORMATION,
    UNKNOWN,
    Report,
)


class Newton(Part, label="newton"):
    next_refit: float = counter()
    #: Refits ahead of the schedule that further observations have not yet paid for.
    debt: float = stored(low=0)
    #: Since the last refit: U times the move of θ, the share of information not yet added, and
    #: whether an observation was too far from the others to take a step on.
    moved: Vector = stored(parameter_count)
    backlog: float = stored(low=0)
    stepless: bool = stored(low=0, high=1)
    #: The most that a kept row moves for one standard error of θ, in smooth ranges, squared.
    sensitivity: float = stored(low=0)
    #: As of the last refit: a factor on variances, for how far groups may have shifted θ.
    widening: float = stored(low=1)
    #: Another, for `memory`: Σw²/Σw, for the weights w = λᵏ.
    fading: float = stored(low=0.5, high=1.1)
    #: And whether 1/σ is learned, and whether some plane parts the outcomes.
    learns_scale: bool = stored(low=0, high=1)
    separated: bool = stored(low=0, high=1)

    fit: Fit
    sample: Sample
    inputs: Inputs
    kept: Kept
    loss: Loss
    prior: Prior
    outliers: Outliers
    retention: Retention
    search: Refit
    grouping: Grouping
    steady: Steady
    stuck: Stuck
    report: Report
    white: Vector = scratch(parameter_count)

    def begin(self) -> None:
        np.fill_diagonal(self.fit.information, LEAST_INFORMATION)
        self.prior.information[:] = LEAST_INFORMATION
        self.widening = self.fading = 1.0


@write_errors.register
def _write_errors(rule: Newton) -> None:
    fit, report, covariance = rule.fit, rule.report, rule.report.covariance
    inverse_scale = fit.parameters[fit.n] if report.scale_known else 1.0
    report.factor = rule.widening * rule.fading
    for i in range(fit.n):
        from_prior = 0.0
        for j in range(fit.n):
            shared = covariance[i, j] * inverse_scale
            from_prior += shared * rule.prior.information[j] * shared
        if from_prior < LARGEST_PRIOR_SHARE * covariance[i, i] < math.inf:
            report.errors[i] = math.sqrt(report.factor * covariance[i, i])
        else:
            report.errors[i] = report.trace = UNKNOWN
        for j in range(fit.n):
            covariance[i, j] *= report.factor
