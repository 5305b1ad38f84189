"""The maximum-likelihood fit of all rows at once, with scipy's laws and nothing of the kernel."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats


class BatchFit(NamedTuple):
    theta: np.ndarray
    covariance: np.ndarray
    #: How many rows the fit puts on the wrong side of the threshold.
    misses: int
    converged: bool

    @property
    def stderr(self):
        return np.sqrt(self.covariance.diagonal())


def log_cdf_and_pdf(noise, x):
    """For a definition's `noise`, at a scale of 1."""
    kind = noise.get("kind", "gaussian")
    if kind == "gaussian":
        return special.log_ndtr(x), stats.norm.logpdf(x)
    if kind == "logistic":
        return special.log_expit(x), special.log_expit(x) + special.log_expit(-x)
    if kind == "laplace":
        tail = np.log(0.5) - np.abs(x)
        return np.where(x < 0, tail, np.log1p(-np.exp(tail))), tail
    if kind == "student_t":
        tail = special.stdtr(noise["df"], -np.abs(x))
        return np.where(x < 0, np.log(tail), np.log1p(-tail)), stats.t.logpdf(x, noise["df"])
    blur = noise["dither_scale"] / noise.get("scale", 1)
    ends = (np.array([1, -1])[:, None] - np.abs(x)) / blur
    log_areas = _log_area(ends)
    tail = np.log(blur / 2) + log_areas[0] + np.log1p(-np.exp(log_areas[1] - log_areas[0]))
    masses = special.log_ndtr(ends)
    density = np.log(0.5) + masses[0] + np.log1p(-np.exp(masses[1] - masses[0]))
    return np.where(x < 0, tail, np.log1p(-np.exp(tail))), density


def _log_area(z):
    """ln ∫ Φ up to z."""
    near = np.maximum(z, -30)
    exact = np.log(near * special.ndtr(near) + stats.norm.pdf(near))
    return np.where(z > -30, exact, stats.norm.logpdf(z) - 2 * np.log(np.abs(z)))


@np.errstate(all="ignore")
def batch_fit(phi, s, noise=None, threshold=0.0, start=None):
    """θ for s = [φᵀθ + noise ≤ threshold], where the first column of φ is the intercept's."""
    noise = noise or {}
    scale, sign = noise.get("scale", 1), 2.0 * np.asarray(s) - 1
    # θ = basis · β, for columns that are centred and of one size.
    middle = np.r_[0, np.median(phi[:, 1:], axis=0)]
    sizes = np.abs(phi - middle).mean(axis=0)
    basis = np.diag(1 / sizes)
    basis[0] -= middle / sizes
    x = (phi - middle) / sizes * sign[:, None] / scale

    def margins(beta):
        return sign * threshold / scale - x @ beta

    beta = np.zeros(phi.shape[1]) if start is None else np.linalg.solve(basis, start)
    log_p, log_f = log_cdf_and_pdf(noise, margins(beta))
    for _ in range(200):
        ratio = np.exp(log_f - log_p)
        weight = np.exp(2 * log_f - log_p - log_cdf_and_pdf(noise, -margins(beta))[0])
        information = x.T * np.nan_to_num(weight, posinf=0) @ x
        score = -np.nan_to_num(ratio) @ x
        # Fisher's information misses the rows far on the wrong side, so a step needs more.
        stiff = np.nan_to_num(ratio / (1 + np.abs(margins(beta))) * (margins(beta) < -2))
        step = np.linalg.lstsq(information + x.T * stiff @ x, score, rcond=1e-15)[0]
        if converged := bool(score @ step < 1e-7):
            break
        for _ in range(40):
            tried = log_cdf_and_pdf(noise, margins(beta + step))
            if tried[0].sum() >= log_p.sum():
                beta, (log_p, log_f) = beta + step, tried
                break
            step /= 2
        else:
            converged = bool(score @ np.linalg.lstsq(information, score)[0] < 1e-3)
            break
    # Along a direction that has lost all its information, the fit has run off and has no end.
    converged &= np.linalg.matrix_rank(information, rtol=1e-15, hermitian=True) == len(beta)
    covariance = basis @ np.linalg.pinv(information, 1e-15, hermitian=True) @ basis.T
    return BatchFit(basis @ beta, covariance, int((margins(beta) < 0).sum()), converged)
