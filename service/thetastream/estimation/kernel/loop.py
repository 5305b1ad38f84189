"""The way of each row through the kernel: check it, linearise the model, step, and watch."""

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.kernel.compiler import compiled, inlined
from thetastream.estimation.kernel.fit import LARGEST_INFORMATION, LARGEST_PARAMETER, Fit
from thetastream.estimation.kernel.history import Trajectory, add_point
from thetastream.estimation.kernel.linear import Linear
from thetastream.estimation.kernel.monitors.inputs import Inputs
from thetastream.estimation.kernel.monitors.timing import Timing, watch_timing
from thetastream.estimation.kernel.monitors.watch import Monitors, watch
from thetastream.estimation.kernel.parts import Part
from thetastream.estimation.kernel.sampler import Sampler
from thetastream.estimation.kernel.seams import linearise, step, write_errors
from thetastream.estimation.kernel.signals import take_row
from thetastream.estimation.kernel.uncertainty import Report, widen, write_bound, write_theta
from thetastream.estimation.layout import Floats

#: How a call ended. Two numbers come with it: for a bad value its row and column, and for an
#: overflow its row.
APPLIED, BAD_VALUE, OVERFLOW, BAD_CALL = range(4)


class Sensor(Part):
    """All the parts of one sensor. A subclass names its step rule, and may name another model."""

    fit: Fit
    model: Linear
    inputs: Inputs
    timing: Timing
    sampler: Sampler
    monitors: Monitors
    report: Report
    history: Trajectory
    rule: Part


@inlined
def apply_rows(
    sensor: Sensor, rows: Floats, ends: NDArray[np.int64], results: Floats
) -> tuple[int, int, int]:
    """Apply rows in order, and write count and θ into `results` at each end of a message."""
    fit, theta, done = sensor.fit, sensor.report.theta, 0
    for message in range(len(results)):
        end = ends[message] if message < len(ends) else len(rows)
        if not done <= end <= len(rows):
            return BAD_CALL, 0, 0
        for i in range(done, end):
            column = take_row(sensor.model.signals, rows[i])
            if column >= 0:
                return BAD_VALUE, i, column
            watch_timing(sensor.timing)
            if not linearise(sensor.model):
                continue
            fit.count, sensor.inputs.sample.stands_for = fit.count + 1, 1.0
            watch(sensor.monitors, step(sensor.rule))
            if fit.count >= sensor.history.next_point:
                write_report(sensor)
                add_point(sensor.history, sensor.timing.last_time)
            if not _is_sound(fit):
                return OVERFLOW, i, 0
        done = end
        write_theta(sensor.report)
        results[message, 0] = fit.count
        for j in range(results.shape[1] - 1):
            results[message, 1 + j] = theta[j]
    return (APPLIED if done == len(rows) else BAD_CALL), 0, 0


@compiled
def write_report(sensor: Sensor) -> None:
    write_theta(sensor.report)
    write_bound(sensor.report)
    write_errors(sensor.rule)
    if sensor.report.sandwich.is_correlated and not sensor.report.is_widened:
        widen(sensor.report)


@inlined
def _is_sound(fit: Fit) -> bool:
    parameters, information, sound = fit.parameters, fit.information, True
    for j in range(len(information)):
        sound &= (abs(parameters[j]) < LARGEST_PARAMETER) & (
            information[j, j] < LARGEST_INFORMATION
        )
    return sound
