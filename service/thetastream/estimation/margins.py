"""The margin C − φᵀθ and its uncertainty, for any φ.

It is linear in the kernel's own parameters, even if the noise scale is estimated.
"""

import math

import numpy as np

from thetastream.estimation.kernel.deadband import given_width
from thetastream.estimation.kernel.entry import distribution_at
from thetastream.estimation.kernel.monitors.blocks import Sandwich
from thetastream.estimation.kernel.newton.prior import LARGEST_PRIOR_SHARE, Prior
from thetastream.estimation.kernel.scalar.step import Scalar
from thetastream.estimation.layout import Floats
from thetastream.estimation.readout import Readout


class Margins:
    def __init__(self, readout: Readout) -> None:
        self._readout = readout
        self.parameters: Floats = readout.fit.parameters[: readout.fit.m]

    def extend(self, phi: Floats, threshold: float, state: float = 0.0) -> tuple[Floats, float]:
        """x and c such that the margin is c − xᵀ parameters.

        `state` is the last s less ½, or 0 for the middle of a deadband.
        """
        fit = self._readout.fit
        threshold += state * given_width(self._readout.definition)
        x = np.append(phi, -state)[: fit.n]
        return (np.append(x, -threshold), 0.0) if fit.m > fit.n else (x, threshold)

    def margin(self, x: Floats, offset: float) -> float:
        return offset - float(x @ self.parameters)

    def cdf(self, margin: float) -> float:
        return distribution_at(self._readout.definition, margin / self._readout.fit.law.unit)[0]

    def covariance(self, first: Floats, second: Floats) -> float:
        readout = self._readout
        if readout.joint:
            theta = slice(-readout.fit.n - 1, None if readout.fit.m > readout.fit.n else -1)
            return float(first @ readout.joint.covariance[theta, theta] @ second)
        if readout.scalar_gain:
            plain = first @ readout.part(Scalar).spread @ second
            return float(plain * self._widening(first) * self._widening(second))
        one, other = self._whiten(first), self._whiten(second)
        if readout.is_correlated:
            other = readout.part(Sandwich).ratio @ other
        return float(readout.factor * one @ other)

    def error(self, x: Floats) -> float | None:
        """The standard error of xᵀ parameters, if the data fix it."""
        readout, variance = self._readout, self.covariance(x, x)
        if readout.scalar_gain or readout.joint:
            fixed = all(e is not None or not x[j] for j, e in enumerate(readout.errors))
        else:
            # Along a direction that the data leave free, the variance is the prior's.
            bound = float((self._whiten(x) ** 2).sum())
            from_prior = float(readout.part(Prior).information @ self._times_inverse(x) ** 2)
            fixed = readout.count > 0 and from_prior <= LARGEST_PRIOR_SHARE * bound
            variance = max(variance, readout.factor * bound)
        return math.sqrt(variance) if fixed and 0 <= variance < 1e200 else None

    def _widening(self, x: Floats) -> float:
        """What correlated noise multiplies the standard error of xᵀ parameters by."""
        if not self._readout.is_correlated or not x.any():
            return 1.0
        white = self._whiten(x)
        ratio = float(white @ self._readout.part(Sandwich).ratio @ white / (white @ white))
        return math.sqrt(ratio) if ratio > 1 else 1.0

    def _times_inverse(self, x: Floats) -> Floats:
        factor = self._readout.fit.information
        x = self._whiten(x) / np.sqrt(factor.diagonal())
        for i in reversed(range(len(x))):
            x[i] -= factor[i, i + 1 : -1] @ x[i + 1 :]
        return x

    def _whiten(self, x: Floats) -> Floats:
        """D^(−1/2) U⁻ᵀ x, for the information UᵀDU."""
        factor, x = self._readout.fit.information, x.copy()
        for i in range(len(x)):
            x[i + 1 :] -= x[i] * factor[i, i + 1 : -1]
        return x / np.sqrt(np.maximum(factor.diagonal(), 1e-200))
