"""One observation a call takes a short way, which must not show."""

import math
from decimal import Decimal

import numpy as np
import pytest

from thetastream import Estimator
from thetastream.errors import InvalidInputError

RANDOM = np.random.default_rng(0)
PHI, COUNT = RANDOM.standard_normal((1300, 2)), 1300
Y = PHI @ [1, -0.5] + RANDOM.standard_normal(COUNT)
S, TIMES = 1 * (Y <= 0), 1.7e9 + np.arange(COUNT)
NAMED = {
    "intercept": True,
    "inputs": [{"name": "u", "lags": [0, 1]}, {"name": "v", "hold": True}],
    "output": {"name": "y", "cut": 0.1, "invert": True},
    "record": 2000,
}


def held(estimator):
    """All that it holds, but for the times of arrival."""
    return estimator.save()["state"], estimator.observations() | {"time": None}


@pytest.mark.parametrize("step", ["newton", "adaptive"])
@pytest.mark.parametrize("form", [np.array, list, tuple, lambda row: [*map(Decimal, row)]])
def test_it_equals_one_batch(form, step):
    single, batch = (Estimator({"dimension": 2, "step": {"rule": step}}) for _ in "ab")
    dither, threshold = np.cos(TIMES), np.sin(TIMES)
    batch.update(PHI, S, threshold=threshold, dither=dither, time=TIMES)
    for k in range(COUNT):
        single.update(form(PHI[k]), S[k], threshold=threshold[k], dither=dither[k], time=TIMES[k])
    assert (single.count, single.theta.tolist()) == (COUNT, batch.theta.tolist())
    assert held(single) == held(batch)


@pytest.mark.parametrize("dynamics", [False, True])
def test_named_rows_between_batches_and_reads_equal_one_batch(dynamics):
    inputs = [{"name": "u", "dynamics": {"order": 1}}, NAMED["inputs"][1]]
    single, batch = (Estimator(NAMED | ({"inputs": inputs} if dynamics else {})) for _ in "ab")
    columns = {"u": PHI[:, 0], "v": np.where(S, PHI[:, 1], np.nan), "y": Y}
    batch.update(columns)
    for k in [*range(200), slice(200, 250), *range(250, COUNT)]:
        single.update({name: column[k] for name, column in columns.items()})
        if k in (7, 300):
            assert single.estimate().theta == single.theta.tolist()
    assert held(single) == held(batch)


@pytest.mark.parametrize(
    ("phi", "s", "problem"),
    [
        ([1, math.nan], 1, "is missing or not a number"),
        ([1, 1e200], 1, "is so large"),
        ([1, 10**400], 1, "must be a number"),
        ([1, "2"], 1, "must be a number"),
        ([1, 2, 3], 1, "has the shape"),
        ({0: 1, 1: 2}, 1, "phi is missing"),
        ([1, 2], 2, "must be 0 or 1"),
        ([1, 2], -1, "must be 0 or 1"),
        ([1, 2], math.nan, "must be 0 or 1"),
        ([1, 2], None, "s is missing"),
    ],
)
def test_a_bad_row_is_named_and_changes_nothing(phi, s, problem):
    single, batch = Estimator({"dimension": 2}), Estimator({"dimension": 2})
    batch.update(PHI[:20], S[:20])
    for k in range(20):
        single.update(PHI[k], S[k])
        with pytest.raises(InvalidInputError, match=problem):
            single.update(phi, s)
    assert single.theta.tolist() == batch.theta.tolist()
    assert held(single) == held(batch)


def test_an_interrupt_as_the_kernel_returns_leaves_the_row_out(monkeypatch):
    single, batch = Estimator({"dimension": 2}), Estimator({"dimension": 2})
    for k in range(20):
        single.update(PHI[k], S[k])

    def interrupted(*arguments, advance=single._single._advance):
        advance(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(single._single, "_advance", interrupted)
        single.update([5, 5], 1)
    single.update(PHI[20], S[20])
    batch.update(PHI[:21], S[:21])
    assert held(single) == held(batch)
