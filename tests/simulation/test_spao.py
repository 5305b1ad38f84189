from statistics import NormalDist

import numpy as np

from thetastream.simulation.experiments import run_experiments
from thetastream.simulation.systems import PAPER


def test_psi_and_w_follow_the_papers_recursions():
    spao = run_experiments(runs=1, observations=3000, seed=7).spao
    sample = PAPER.sample(3000, 7)
    cdf, theta, threshold, beta, k0 = NormalDist(0, 5).cdf, np.array([3.0, -1.0]), 1, 20, 20

    # ψ never sees the estimate here: it is driven by w alone.
    psi, w, total = np.array([1.0, 1.0]) - theta, np.zeros(2), np.zeros(2)
    expected = []
    for k, (phi, s) in enumerate(zip(sample.phi, sample.s, strict=True), start=k0 + 1):
        margin = threshold - phi @ theta
        psi = psi + beta * phi / k * (cdf(margin - phi @ psi - phi @ w) - cdf(margin)) + w / k
        total = total + beta * phi * (cdf(margin) - s)
        w = total / k
        expected.append([k, *w, *psi])

    np.testing.assert_allclose(np.column_stack(spao), expected, rtol=0, atol=1e-9)
