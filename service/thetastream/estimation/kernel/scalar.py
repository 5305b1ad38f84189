"""The paper's recursion θ ← θ + ρ φ (F(C − φᵀθ) − s), and the error that it leaves."""

from typing import NamedTuple

from thetastream.estimation.kernel.compiler import Record, compiled
from thetastream.estimation.kernel.factor import absorb, copy, dot, fade
from thetastream.estimation.kernel.likelihood import distance, edges, evidence, outlook
from thetastream.estimation.kernel.monitors import Forecast
from thetastream.estimation.layout import Floats


class Scalar(NamedTuple):
    """The parts of the state that a scalar gain works on, and scratch space."""

    theta: Floats
    information: Floats
    spread: Floats
    transition: Floats
    site: Floats


@compiled
def step(spec: Record, fit: Scalar, phi: Floats, row: Floats, rho: float) -> Forecast:
    """One update. `row` is s | dither | thresholds."""
    s, dither, thresholds = row[0], row[1], row[2:]
    theta, m = fit.theta, spec.m
    gain = theta[spec.n] if m > spec.n else 1.0
    y = dot(phi, theta, spec.n) / spec.unit
    expected = outlook(spec, thresholds, dither, gain, y)
    innovation = expected.mean - s

    # θ ← θ + ρ φ (F(C − φᵀθ) − s)
    for j in range(m):
        theta[j] += rho * phi[j] * innovation

    _propagate(fit, phi, rho * expected.density / spec.unit, rho * innovation)
    fade(fit.information, spec.forgetting)
    copy(phi, fit.site, m)
    fit.site[m] = 0.0
    absorb(fit.information, fit.site, expected.information / (spec.unit * spec.unit))
    low, high = edges(spec, thresholds, dither, int(s))
    loss = evidence(spec, distance(low, gain, y), distance(high, gain, y)).loss
    return Forecast(loss, -innovation, expected.variance)


@compiled
def _propagate(fit: Scalar, phi: Floats, rate: float, kick: float) -> None:
    """Follow the linearised error e ← A e + kick φ, where A = I − rate φφᵀ."""
    m, spread, transition, image = len(phi), fit.spread, fit.transition, fit.site
    # Past this the linearisation would diverge, which the bounded innovation never does.
    rate = min(rate, 2 / max(dot(phi, phi, m), 1e-200))
    # Σ ← A Σ Aᵀ + kick² φφᵀ
    for i in range(m):
        image[i] = rate * dot(spread[i], phi, m)
    along = rate * dot(image, phi, m) + kick * kick
    for i in range(m):
        for j in range(m):
            spread[i, j] += along * (phi[i] * phi[j]) - (phi[i] * image[j] + image[i] * phi[j])
    # Φ ← A Φ
    for j in range(m):
        overlap = 0.0
        for i in range(m):
            overlap += phi[i] * transition[i, j]
        for i in range(m):
            left = transition[i, j] - rate * overlap * phi[i]
            transition[i, j] = left if abs(left) > 1e-100 else 0.0
