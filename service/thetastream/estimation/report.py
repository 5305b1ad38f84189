"""The estimate document."""

import math
from itertools import pairwise
from typing import Any

from thetastream.estimation import responses
from thetastream.estimation.kernel.monitors.calibration import EDGES, Calibration
from thetastream.estimation.kernel.monitors.outputs import Outputs
from thetastream.estimation.kernel.scalar.gains import Gain
from thetastream.estimation.readout import Z95, Readout, known
from thetastream.estimation.results import Diagnostics, Estimate
from thetastream.estimation.warnings import find_warnings, status

_BANDS = list(pairwise([0.0, *EDGES.tolist(), 1.0]))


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
        hysteresis=readout.hysteresis,
        correlation=responses.correlation(readout),
        flips=responses.flips(readout),
        responses=responses.responses(readout),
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
        log_loss=float(outputs.log_loss) if started else None,
        share_of_ones=float(outputs.recent_ones) if started else None,
        residual_correlation=readout.residual_correlation,
        effective_count=readout.effective_count if started else None,
        calibration=_calibration(readout),
    )


def _calibration(readout: Readout) -> list[Any]:
    """Each band as its fields. pydantic builds the models from those in a third of the time."""
    bands = zip(_BANDS, readout.part(Calibration).bands.tolist(), strict=True)
    return [
        {
            "low": low,
            "high": high,
            "count": round(count),
            "predicted": predicted / count,
            "observed": observed / count,
        }
        for (low, high), (count, predicted, observed, _) in bands
        if count > 0.5
    ]


def _step_size(readout: Readout) -> float | None:
    """For a matrix gain, the mean of P's diagonal in the units of a scalar ρ."""
    if readout.scalar_gain:
        return readout.part(Gain).step_size
    if readout.crlb_trace is None:
        return None
    return known(readout.crlb_trace / len(readout.theta) / readout.fit.law.unit)
