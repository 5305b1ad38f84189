"""The estimate document."""

import math

from thetastream.estimation.kernel.monitors.outputs import Outputs
from thetastream.estimation.kernel.scalar.gains import Gain
from thetastream.estimation.readout import Z95, Readout, known
from thetastream.estimation.results import Diagnostics, Estimate
from thetastream.estimation.warnings import find_warnings, status


def estimate(readout: Readout) -> Estimate:
    warnings = find_warnings(readout)
    errors = readout.errors
    any_known = errors.count(None) < len(errors)
    intervals = [
        None if error is None else (value - Z95 * error, value + Z95 * error)
        for value, error in zip(readout.theta, errors, strict=True)
    ]
    return Estimate(
        count=readout.count,
        names=readout.names,
        theta=readout.theta,
        stderr=errors if any_known else None,
        ci95=intervals if any_known else None,
        covariance=_covariance(readout) if any_known else None,
        noise_scale=readout.noise_scale,
        status=status(readout, warnings),
        warnings=warnings,
        diagnostics=_diagnostics(readout),
    )


def _covariance(readout: Readout) -> list[list[float | None]]:
    errors = readout.errors
    return [
        [
            None if first is None or second is None or not math.isfinite(value) else value
            for value, second in zip(row, errors, strict=True)
        ]
        for row, first in zip(readout.covariance.tolist(), errors, strict=True)
    ]


def _diagnostics(readout: Readout) -> Diagnostics:
    outputs, started = readout.part(Outputs), readout.count > 0
    return Diagnostics(
        excitation=readout.excitation,
        regressor_bound=readout.bound,
        eta=readout.eta,
        beta=readout.beta,
        step_size=_step_size(readout) if started else None,
        crlb_trace=readout.crlb_trace,
        log_loss=outputs.log_loss if started else None,
        share_of_ones=outputs.recent_ones if started else None,
    )


def _step_size(readout: Readout) -> float | None:
    """For a matrix gain, the mean of P's diagonal in the units of a scalar ρ."""
    if readout.scalar_gain:
        return readout.part(Gain).step_size
    if readout.crlb_trace is None:
        return None
    return known(readout.crlb_trace / len(readout.theta) / readout.fit.law.unit)
