"""The way of each row through the kernel."""

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.kernel import gains, newton, scalar
from thetastream.estimation.kernel.compiler import Record, compiled, inlined, matrix, vector
from thetastream.estimation.kernel.factor import copy
from thetastream.estimation.kernel.history import next_point
from thetastream.estimation.kernel.monitors import (
    Forecast,
    watch_inputs,
    watch_output,
    watch_residual,
)
from thetastream.estimation.kernel.refit import Search, refit, refit_is_due
from thetastream.estimation.kernel.regressors import bad_column, build
from thetastream.estimation.kernel.sites import CHANGED, USED
from thetastream.estimation.kernel.spec import ADAPTIVE, NEWTON, spec_of, tally_of
from thetastream.estimation.kernel.uncertainty import write_point, write_theta
from thetastream.estimation.kernel.views import (
    belief_of,
    monitors_of,
    newton_of,
    scalar_of,
    window_of,
)
from thetastream.estimation.layout import Floats
from thetastream.estimation.state import KEPT_SPARE

#: How a call ended, and the two numbers that come with each ending.
APPLIED = 0  # the new sizes of kept and history, which stand in scratch; −1 for one unchanged
BAD_VALUE = 1  # row, column
OVERFLOW = 2  # row
BAD_CALL = 3

#: A larger parameter could overflow the prediction of a later, ordinary row.
LARGEST_PARAMETER = 1e110


def advance(
    flat: Floats,
    live: Floats,
    kept: Floats,
    history: Floats,
    rows: Floats,
    ends: NDArray[np.int64],
    results: Floats,
    scratch: Floats,
) -> tuple[int, int, int]:
    """Apply rows to `live` in place, and write count and θ at each end into `results`."""
    spec, tally = spec_of(flat), tally_of(live)
    if not _load(spec, kept, history, scratch):
        return BAD_CALL, 0, 0
    phi, spare = vector(scratch, spec.phi), vector(scratch, spec.row)
    window, monitors = window_of(spec, flat, live), monitors_of(spec, live, spare)
    fit = newton_of(spec, live, scratch)
    done = 0
    for message in range(len(results)):
        end = ends[message] if message < len(ends) else len(rows)
        if not done <= end <= len(rows):
            return BAD_CALL, 0, 0
        for i in range(done, end):
            row = rows[i]
            column = bad_column(spec, window, row)
            if column >= 0:
                return BAD_VALUE, i, column
            if not build(spec, window, row, phi):
                continue
            reading = row[spec.signal_count :]
            if spec.m > spec.n:
                phi[spec.n] = reading[1] - reading[2]
            tally.count += 1
            watch_inputs(spec, tally, monitors, phi)
            if spec.rule == NEWTON:
                forecast = newton.step(spec, tally, fit, phi, reading, spare)
                if refit_is_due(tally, fit):
                    _refit(flat, live, scratch)
            else:
                forecast = _scalar_step(flat, live, scratch, reading)
            watch_output(spec, tally, reading[0], forecast)
            watch_residual(tally, monitors, phi, forecast)
            if tally.count >= tally.next_point:
                _record(flat, live, scratch)
            if not _is_sound(fit.theta, fit.information):
                return OVERFLOW, i, 0
        done = end
        results[message, 0] = tally.count
        write_theta(spec, fit.theta, fit.information, results[message][1:])
    if done < len(rows):
        return BAD_CALL, 0, 0
    return _finish(spec, live, scratch, done)


@compiled
def _load(spec: Record, kept: Floats, history: Floats, scratch: Floats) -> bool:
    """Copy both arrays into scratch, where they have room to grow. False if they do not fit."""
    progress = matrix(scratch, spec.progress)
    for i, (stored, place) in enumerate(((kept, spec.kept), (history, spec.history))):
        if len(stored) > place.rows * place.columns:
            return False
        copy(stored, vector(scratch, place), len(stored))
        progress[i, USED], progress[i, CHANGED] = len(stored) // place.columns, 0
    return bool(spec.rule != NEWTON or progress[0, USED] + KEPT_SPARE <= spec.kept.rows)


@compiled
def _finish(spec: Record, live: Floats, scratch: Floats, done: int) -> tuple[int, int, int]:
    progress = matrix(scratch, spec.progress)
    kept = int(progress[0, USED]) * spec.kept.columns if progress[0, CHANGED] else -1
    history = int(progress[1, USED]) * spec.history.columns if progress[1, CHANGED] else -1
    finite = _all_finite(live, len(live)) and _all_finite(vector(scratch, spec.kept), kept)
    if not (finite and _all_finite(vector(scratch, spec.history), history)):
        return OVERFLOW, max(done - 1, 0), 0
    return APPLIED, kept, history


@compiled
def _all_finite(values: Floats, count: int) -> bool:
    finite = True
    for j in range(count):
        finite &= abs(values[j]) < np.inf
    return finite


@inlined
def _is_sound(parameters: Floats, information: Floats) -> bool:
    sound = True
    for j in range(len(parameters)):
        sound &= (abs(parameters[j]) < LARGEST_PARAMETER) & (information[j, j] < 1e280)
    return sound


@compiled
def _scalar_step(flat: Floats, live: Floats, scratch: Floats, reading: Floats) -> Forecast:
    spec, tally = spec_of(flat), tally_of(live)
    fit, phi = scalar_of(spec, live, scratch), vector(scratch, spec.phi)
    if spec.rule == ADAPTIVE and not spec.delta:
        monitors = monitors_of(spec, live, fit.site)
        gains.measure_excitation(spec, tally, monitors, fit, matrix(scratch, spec.square))
    return scalar.step(spec, fit, phi, reading, gains.gain(spec, tally, fit.theta, phi, reading))


@compiled
def _refit(flat: Floats, live: Floats, scratch: Floats) -> None:
    spec = spec_of(flat)
    search = Search(
        vector(flat, spec.start),
        vector(scratch, spec.anchor),
        vector(scratch, spec.trial),
        vector(scratch, spec.candidate),
        matrix(scratch, spec.neighbours),
    )
    refit(spec, tally_of(live), newton_of(spec, live, scratch), search)


@compiled
def _record(flat: Floats, live: Floats, scratch: Floats) -> None:
    spec = spec_of(flat)
    history, progress = matrix(scratch, spec.history), matrix(scratch, spec.progress)
    point = history[next_point(spec, tally_of(live), history, progress[1])]
    square, covariance = matrix(scratch, spec.square), matrix(scratch, spec.covariance)
    write_point(spec, belief_of(spec, flat, live), square, covariance, point)
