"""The prediction of y from the inputs, and its gradient ψ. parameters.py has the model."""

import numpy as np

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.dynamic.parameters import (
    DELAY,
    INERTIA,
    LAG,
    SLOTS,
    START,
    Parameters,
    dynamic_count,
    slot_count,
)
from thetastream.estimation.kernel.dynamic.window import PHI, Window, read
from thetastream.estimation.kernel.elementary import exp, flush, log
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, scratch, stored
from thetastream.estimation.layout import Floats

#: A filter's state is the derivative of x by each slot, then x itself; and then ∇ of each.
_RESPONSE, _SLOPE = SLOTS, SLOTS + 1
#: The gradient carries the state to other parameters only this far, relative to their size.
_LINEAR_RANGE = 0.5


def _states(definition: Definition) -> tuple[int, int]:
    return dynamic_count(definition), 2 * _SLOPE


class Filters(Part, label="filters"):
    states: Matrix = stored(_states, low=-1e120, high=1e120)
    #: The states before the window's first sample, and the parameters that led to them.
    first_states: Matrix = stored(_states, low=-1e120, high=1e120)
    first_values: Vector = stored(lambda d: SLOTS * dynamic_count(d), low=-1e120, high=1e120)

    parameters: Parameters
    window: Window
    #: ψ: the derivative of the prediction by each slot, in units of the noise.
    gradient: Vector = scratch(slot_count)

    def begin(self) -> None:
        self.states[:, START] = self.first_states[:, START] = 1.0


@inlined
def predict(filters: Filters, k: int) -> float:
    """Move each filter on to sample k. Returns y in units of the noise, and writes its gradient."""
    parameters, psi = filters.parameters, filters.gradient
    values, theta, per_unit = parameters.values, parameters.theta, 1 / parameters.fit.law.unit
    for j in range(parameters.fit.n):
        psi[theta + j] = read(filters.window, k, PHI + j) * per_unit
    for i in range(len(parameters.columns)):
        state, column = filters.states[i], int(parameters.columns[i])
        _advance(filters, i, k)
        psi[theta + column] = state[_RESPONSE] * per_unit
        for slot in range(SLOTS):
            psi[SLOTS * i + slot] = values[theta + column] * per_unit * state[slot]
    y = 0.0
    for j in range(parameters.fit.n):
        y += values[theta + j] * psi[theta + j]
    return y


@inlined
def _advance(filters: Filters, i: int, k: int) -> None:
    parameters, state, at = filters.parameters, filters.states[i], SLOTS * i
    values, column = parameters.values, PHI + int(parameters.columns[i])
    lag, inertia, delay = values[at + LAG], values[at + INERTIA], values[at + DELAY]
    whole = np.floor(delay)
    share, share_by_lag = delay - whole, 0.0
    if share and parameters.high[at + INERTIA] == 0 and parameters.low[at + DELAY] > 0:
        share, share_by_lag = _share_of_given_delay(share, lag)
    newer = read(filters.window, max(k - int(whole), 0), column)
    change = read(filters.window, max(k - int(whole) - 1, 0), column) - newer
    rate, old_slope = 1 / (1 + lag + inertia), state[_SLOPE + _RESPONSE]
    _follow(state, _RESPONSE, newer + share * change, inertia, rate)
    slope = state[_SLOPE + _RESPONSE]
    # Each derivative obeys the same equation, with its own right-hand side.
    _follow(state, START, 0.0, inertia, rate)
    _follow(state, LAG, share_by_lag * change - slope, inertia, rate)
    _follow(state, INERTIA, old_slope - slope, inertia, rate)
    _follow(state, DELAY, change, inertia, rate)


@inlined
def _follow(state: Floats, j: int, drive: float, inertia: float, rate: float) -> None:
    """One step of x + M ∇x + K ∇²x = drive."""
    slope = flush((drive - state[j] + inertia * state[_SLOPE + j]) * rate)
    state[_SLOPE + j], state[j] = slope, flush(state[j] + slope)


@compiled
def _share_of_given_delay(fraction: float, lag: float) -> tuple[float, float]:
    """The older input's share (a^(1−f) − a)/(1 − a) in a first-order plant, and its derivative."""
    lag = max(lag, 1e-6)
    pole = lag / (1 + lag)
    power = exp((1 - fraction) * log(pole))
    return power * (1 + lag) - lag, power * (1 + (1 - fraction) / lag) - 1


@compiled
def mark_first(filters: Filters) -> None:
    """Note the states from which the next window starts."""
    for i in range(len(filters.states)):
        for j in range(2 * _SLOPE):
            filters.first_states[i, j] = filters.states[i, j]
    for slot in range(len(filters.first_values)):
        filters.first_values[slot] = filters.parameters.values[slot]


@compiled
def rewind(filters: Filters, frees_start: bool) -> None:
    """Go back to before the window's first sample.

    The states there are the estimate's, which would count against any other shape. So for a fit of
    the window alone, START can shift them.
    """
    for i in range(len(filters.states)):
        for j in range(2 * _SLOPE):
            filters.states[i, j] = filters.first_states[i, j]
        if frees_start:
            filters.states[i, START], filters.states[i, _SLOPE + START] = 1.0, 0.0
    carry_states(filters, filters.first_values)


@compiled
def carry_states(filters: Filters, old: Floats) -> None:
    """Make the states, which `old` led to, nearly those that the present values would have."""
    values = filters.parameters.values
    for i in range(len(filters.states)):
        state = filters.states[i]
        for slot in range(SLOTS):
            change = values[SLOTS * i + slot] - old[SLOTS * i + slot]
            if slot != START:
                limit = 1.0 if slot == DELAY else _LINEAR_RANGE * (1 + old[SLOTS * i + slot])
                change = min(max(change, -limit), limit)
            state[_RESPONSE] += change * state[slot]
            state[_SLOPE + _RESPONSE] += change * state[_SLOPE + slot]
