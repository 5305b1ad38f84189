"""From the kernel's parameters to θ as it is reported, with its covariance."""

import math

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.factor import TINY, dot, explained, invert
from thetastream.estimation.kernel.fit import Fit, column_count, parameter_count, square
from thetastream.estimation.kernel.monitors.blocks import Sandwich
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, scratch

#: In place of a figure that the data do not fix.
UNKNOWN = -1.0
#: The information on a parameter whose regressor has only ever been zero.
LEAST_INFORMATION = 1e-113
#: Thresholds of which φ explains all but this share are a linear function of it, but for rounding.
OWN_SHARE_OF_THRESHOLDS = 1e-11
#: θ is divided by an estimated 1/σ only when that stands this many standard errors above zero.
_CLEAR_OF_ZERO = 3.0


class Report(Part):
    """The estimate as a reader gets it. It is worked out on demand, and never stored."""

    fit: Fit
    theta: Vector = scratch(column_count)
    errors: Vector = scratch(column_count)
    covariance: Matrix = scratch(lambda d: (column_count(d), column_count(d)))
    #: For each dynamic input: its response time in samples, and the standard error of that.
    response_times: Matrix = scratch(lambda d: (len(d.dynamic_inputs), 2))
    #: The trace of the Cramér–Rao bound.
    trace: float = scratch()
    scale_known: bool = scratch()
    #: For a rule whose covariance is a multiple of the information's inverse: that multiple.
    #: Otherwise 0.
    factor: float = scratch()
    #: Whether the rule has allowed for correlated noise by itself.
    is_widened: bool = scratch()
    sandwich: Sandwich
    spare: Vector = scratch(parameter_count)
    widths: Vector = scratch(column_count)
    #: A, such that AAᵀ is the inverse of the information on θ.
    root: Matrix = scratch(square)


@compiled
def scale_is_free(fit: Fit) -> bool:
    """Whether σ is to be estimated, and the thresholds are more than a linear function of φ."""
    n, information = fit.n, fit.information
    least = OWN_SHARE_OF_THRESHOLDS * explained(information, n) if fit.m > n else 0.0
    return fit.m > n and information[n, n] > least + 1000 * LEAST_INFORMATION


@compiled
def write_theta(report: Report) -> None:
    """θ. Where an estimated σ is not known, the θ that fits best if σ is 1."""
    fit, theta = report.fit, report.theta
    n, parameters, information = fit.n, fit.parameters, fit.information
    report.scale_known = (
        scale_is_free(fit)
        and parameters[n] > 1e-100
        and parameters[n] * math.sqrt(information[n, n]) > _CLEAR_OF_ZERO
    )
    if fit.m == n or report.scale_known:
        for j in range(n):
            theta[j] = parameters[j] / parameters[n]
        return
    for i in range(n - 1, -1, -1):
        theta[i] = -information[i, n] * (1 - parameters[n])
        for j in range(i + 1, n):
            theta[i] -= information[i, j] * theta[j]
    for j in range(n):
        theta[j] += parameters[j]


@compiled
def write_bound(report: Report) -> None:
    """The inverse of the information on θ, through the delta method if σ is estimated."""
    fit, root, covariance = report.fit, report.root, report.covariance
    n, scaled = fit.n, report.scale_known
    invert(fit.information, root)
    report.trace = report.factor = 0.0
    report.is_widened = False
    for i in range(n):
        if scaled:
            root[i, n] -= report.theta[i]
        for k in range(fit.m):
            weight = math.sqrt(max(fit.information[k, k], TINY))
            root[i, k] /= weight * fit.parameters[n] if scaled else weight
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = dot(root[i], root[j], n + 1 if scaled else n)
        report.trace += covariance[i, i]
    if not report.trace < 1e300:
        report.trace = UNKNOWN


@compiled
def widen(report: Report) -> None:
    """Allow for correlated noise: AAᵀ becomes A R Aᵀ, with R the sandwich's ratio.

    A rule that is not efficient has a covariance of its own, in which each standard error grows as
    the efficient one does.
    """
    root, ratio, covariance, spare = (
        report.root,
        report.sandwich.ratio,
        report.covariance,
        report.spare,
    )
    n, widths = report.fit.n, report.widths
    size = n + 1 if report.scale_known else n
    for i in range(n):
        for k in range(size):
            spare[k] = dot(ratio[k], root[i], size)
        widths[i] = math.sqrt(abs(dot(spare, root[i], size) / dot(root[i], root[i], size)))
        widths[i] = max(widths[i], 1.0) if widths[i] < math.inf else 1.0
        for j in range(i + 1):
            if report.factor and j < i:
                covariance[i, j] = report.factor * dot(spare, root[j], size)
            else:
                covariance[i, j] *= widths[i] * widths[j]
            covariance[j, i] = covariance[i, j]
        if report.errors[i] != UNKNOWN:
            report.errors[i] *= widths[i]
