"""The scalar gains ρ: `constant`, `normalized` and `adaptive`."""

import math

from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.factor import after, dot, whiten
from thetastream.estimation.kernel.fit import Fit, Sample, parameter_count
from thetastream.estimation.kernel.monitors.inputs import Inputs, measure_moments
from thetastream.estimation.kernel.noise import distribution
from thetastream.estimation.kernel.parts import Part, Vector, constant, counter, scratch, stored
from thetastream.estimation.layout import Floats

_RULES = ("constant", "normalized", "adaptive", "newton")
_CONSTANT, _NORMALIZED, _ADAPTIVE, _ = range(len(_RULES))
#: A measured δ counts as at least this share of M², or β would have no bound.
_LEAST_EXCITATION = 1e-4
#: β is at most this over δ f(0), or a large ‖θ‖ would feed on itself through a tiny f_low.
_LARGEST_BETA = 10
#: δ is measured after every m observations at first, and later after this many times m.
_MEASURING_GAP = 64


class Gain(Part, label="gain"):
    #: The latest ρ, and the β for which that is β/k.
    step_size: float = stored(low=0)
    beta: float = stored(low=0)
    #: Σ‖φ‖², for `normalized`.
    energy: float = stored(low=0)
    #: For `adaptive`: δ as last measured, and the last count at which a safeguard limited β.
    excitation: float = stored(low=0)
    capped_at: float = counter()

    fit: Fit
    sample: Sample
    inputs: Inputs
    rule: int = constant(lambda d: _RULES.index(d.step.rule))
    given_beta: float = constant(lambda d: getattr(d.step, "beta", 0))
    k0: float = constant(lambda d: getattr(d.step, "k0", 0))
    margin: float = constant(lambda d: getattr(d.step, "margin", 0))
    #: δ and M, or 0 where they are to be measured.
    given_delta: float = constant(lambda d: getattr(d.step, "delta", 0) or 0)
    given_bound: float = constant(lambda d: getattr(d.step, "bound", 0) or 0)
    eigenvector: Vector = scratch(parameter_count)


@compiled
def next_gain(gain: Gain) -> float:
    """ρ for this observation. With `memory`, it stops falling after that many."""
    fit, phi = gain.fit, gain.sample.gradient
    k = gain.k0 + min(fit.count, fit.memory)
    if gain.rule == _CONSTANT:
        gain.beta = gain.given_beta
    elif gain.rule == _NORMALIZED:
        # ρ = β / (1 + Σ‖φ‖²)
        gain.energy = fit.forgetting * gain.energy + dot(phi, phi, fit.m)
        gain.beta = k * gain.given_beta / (1 + gain.energy)
    elif gain.rule == _ADAPTIVE:
        if not gain.given_delta:
            _measure_excitation(gain)
        gain.beta = _adaptive_beta(gain, k)
    gain.step_size = gain.beta / k
    return gain.step_size


@compiled
def _adaptive_beta(gain: Gain, k: float) -> float:
    """β = margin / (2 δ f_low), within safeguards."""
    law, bound = gain.fit.law, _regressor_bound(gain)
    if bound < 1e-50:
        return 0.0
    delta = gain.given_delta or max(gain.excitation, _LEAST_EXCITATION * bound * bound)
    peak = distribution(law, 0.0)[1] / law.unit
    wanted = gain.margin / (2 * delta * least_density(gain))
    # The second limit keeps one step from throwing the prediction across the noise's whole range.
    cap = min(max(_LARGEST_BETA, 2 * gain.margin) / (delta * peak), 2 * k / (bound * bound * peak))
    if wanted > cap or (delta > gain.excitation and not gain.given_delta):
        gain.capped_at = gain.fit.count
    return min(wanted, cap)


@compiled
def _regressor_bound(gain: Gain) -> float:
    return gain.given_bound or math.sqrt(max(gain.inputs.bound, gain.inputs.previous_bound))


@compiled
def least_density(gain: Gain) -> float:
    """f_low: the least density within M‖θ‖ of each of the sample's thresholds, summed over them."""
    fit, law = gain.fit, gain.fit.law
    reach = _regressor_bound(gain) * math.sqrt(dot(fit.parameters, fit.parameters, fit.m))
    total = 0.0
    for threshold in gain.sample.thresholds:
        # An estimated scale makes the threshold a regressor, which M already covers.
        offset = abs(threshold - gain.sample.offset) if fit.m == fit.n else 0.0
        total += distribution(law, (offset + reach) / law.unit)[1] / law.unit
    return total


@compiled
def _measure_excitation(gain: Gain) -> None:
    """Now and then, find δ: the least eigenvalue of the recent mean of φφᵀ."""
    count, m, square = int(gain.fit.count), gain.fit.m, gain.inputs.moments
    if count % (m if count < _MEASURING_GAP * m else _MEASURING_GAP * m):
        return
    measure_moments(gain.inputs)
    for i in range(m):
        for j in range(i, m):
            square[i, j] += square[i, m] * square[j, m]
    gain.excitation = _least_eigenvalue(square, gain.eigenvector) if _decompose(square) else 0.0


@compiled
def _decompose(square: Floats) -> bool:
    """Turn a symmetric matrix into its factor. False if it is singular."""
    m = len(square)
    for i in range(m):
        if not square[i, i] > 1e-100:
            return False
        for k in range(i + 1, m):
            ratio = square[i, k] / square[i, i]
            for j in range(k, m):
                square[k, j] -= ratio * square[i, j]
            square[i, k] = ratio
    return True


@compiled
def _least_eigenvalue(factor: Floats, x: Floats) -> float:
    """By inverse iteration, from a start with no symmetry for an eigenvector to hide behind."""
    m = len(factor)
    for j in range(m):
        x[j] = 1 / (j + 1.37) - 0.3 * (j % 3)
    eigenvalue = 0.0
    for _ in range(30):
        length = math.sqrt(dot(x, x, m))
        for j in range(m):
            x[j] /= length
        eigenvalue = 1 / whiten(factor, x)
        for i in range(m - 1, -1, -1):
            x[i] /= factor[i, i]
            for j in after(i, m):
                x[i] -= factor[i, j] * x[j]
    return eigenvalue
