"""Streams that change or go wrong on purpose, for the accuracy benchmark and for tests."""

from dataclasses import replace

import numpy as np

from thetastream.estimation.model import Model
from thetastream.estimation.sections import Noise
from thetastream.simulation.systems import VARIANTS

#: An intercept and two standard normal inputs, with Gaussian noise of scale 1.
PLAIN = replace(VARIANTS["logistic"], name="plain", noise=Noise())
STALLS = ("constant input", "zero input", "stuck output")


def after(model, *streams):
    state = model.start()
    for rows in streams:
        state, _ = model.advance(state, rows)
    return state


def warning_codes(model, state):
    return {warning.code for warning in model.estimate(state.live).warnings}


def step_left(change, seed, **settings):
    """The share of a step in θ that is left 5,000 observations later, with a memory of 1,000."""
    changed = replace(PLAIN, theta=tuple(np.add(PLAIN.theta, change)))
    model = Model(PLAIN.definition(memory=1000, **settings))
    state = after(model, PLAIN.sample(10_000, seed).rows, changed.sample(5000, seed + 10**6).rows)
    error = np.subtract(model.estimate(state.live).theta, changed.theta)
    return np.linalg.norm(error) / np.linalg.norm(change)


def stalled(stall, count, seed):
    """Rows of PLAIN with one of STALLS."""
    if stall == "stuck output":
        sample = PLAIN.sample(count, seed)
        return sample._replace(s=np.ones(count)).rows
    phi = [1.0, 0.3, -0.8] if stall == "constant input" else [0.0, 0.0, 0.0]
    still = replace(PLAIN, regressors=lambda _, count: np.tile(phi, (count, 1)))
    return still.sample(count, seed).rows


def recovers(stall, memory, count):
    """Whether the state is sound after a stall, and θ is found again within 20 memories."""
    model = Model(PLAIN.definition(memory=memory))
    state = after(model, PLAIN.sample(5000, 0).rows, stalled(stall, count, 1))
    model.restore(model.export(state))
    state, _ = model.advance(state, PLAIN.sample(20 * memory, 2).rows)
    estimate = model.estimate(state.live)
    errors = np.array(estimate.stderr or np.nan, dtype=float)
    close = np.abs(np.subtract(estimate.theta, PLAIN.theta)) < 3 * errors
    return bool(close.all() and (errors < 5 / np.sqrt(memory)).all())


def drift_delay(seed):
    """Observations until `drift` is raised, after the intercept shifts by σ. At most 2,000."""
    shifted = replace(PLAIN, theta=(PLAIN.theta[0] + 1, *PLAIN.theta[1:]))
    model = Model(PLAIN.definition())
    state = after(model, PLAIN.sample(5000, seed).rows)
    rows = shifted.sample(2000, seed + 10**6).rows
    for end in range(50, 2000, 50):
        state, _ = model.advance(state, rows[end - 50 : end])
        if "drift" in warning_codes(model, state):
            return end
    return 2000
