"""The functions that Python calls. Each is compiled, or loaded from the cache, on first use."""

import logging
import sys
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import COMPILING, entry_point, inlined
from thetastream.estimation.kernel.control.filter import unpack
from thetastream.estimation.kernel.control.forecast import forecast
from thetastream.estimation.kernel.control.loop import Advice, follow_rows
from thetastream.estimation.kernel.control.tuning import Tuner
from thetastream.estimation.kernel.dynamic.rule import PredictionError
from thetastream.estimation.kernel.dynamic.step import Dynamic, wake
from thetastream.estimation.kernel.factor import copy
from thetastream.estimation.kernel.loop import (
    APPLIED,
    OVERFLOW,
    Sensor,
    apply_rows,
    write_report,
)
from thetastream.estimation.kernel.lowering import opener
from thetastream.estimation.kernel.monitors.inputs import measure_moments
from thetastream.estimation.kernel.newton import step as _registers_its_step  # noqa: F401
from thetastream.estimation.kernel.newton.rule import Newton
from thetastream.estimation.kernel.noise import Law, distribution
from thetastream.estimation.kernel.plan import Plan
from thetastream.estimation.kernel.sampler import sample_rows
from thetastream.estimation.kernel.scalar.gains import least_density
from thetastream.estimation.kernel.scalar.step import Scalar
from thetastream.estimation.kernel.workspace import changed_tables
from thetastream.estimation.layout import Floats

log = logging.getLogger(__name__)

Ends = NDArray[np.int64]
Outcome = tuple[int, int, int]


class NewtonSensor(Sensor):
    rule: Newton


class ScalarSensor(Sensor):
    rule: Scalar


class DynamicSensor(Sensor):
    model: Dynamic  # type: ignore[assignment]
    rule: PredictionError


_open_newton, _open_scalar, _open_law = opener(NewtonSensor), opener(ScalarSensor), opener(Law)
_open_sensor, _open_dynamic = opener(Sensor), opener(DynamicSensor)
_open_tuner = opener(Tuner)


@inlined
def _advance(
    sensor: Sensor,
    index: Any,
    work: Floats,
    rows: Floats,
    ends: Ends,
    results: Floats,
) -> Outcome:
    """Once the rows are applied, the second number has a bit for each table that has changed."""
    outcome, row, column = apply_rows(sensor, rows, ends, results)
    if outcome != APPLIED:
        return outcome, row, column
    changed = changed_tables(index, work)
    return (APPLIED, changed, 0) if changed >= 0 else (OVERFLOW, max(len(rows) - 1, 0), 0)


def advance_newton(plan: Any, work: Floats, rows: Floats, ends: Ends, results: Floats) -> Outcome:
    return _advance(_open_newton(plan, work), plan, work, rows, ends, results)


def advance_scalar(plan: Any, work: Floats, rows: Floats, ends: Ends, results: Floats) -> Outcome:
    return _advance(_open_scalar(plan, work), plan, work, rows, ends, results)


def advance_dynamic(plan: Any, work: Floats, rows: Floats, ends: Ends, results: Floats) -> Outcome:
    sensor = _open_dynamic(plan, work)
    wake(sensor.rule)
    return _advance(sensor, plan, work, rows, ends, results)


def report_dynamic(plan: Any, work: Floats, thresholds: Floats) -> float:
    """Returns f_low, which matters to a scalar gain."""
    sensor = _open_dynamic(plan, work)
    write_report(sensor)
    measure_moments(sensor.inputs)
    copy(thresholds, sensor.rule.sample.thresholds, len(thresholds))
    sensor.rule.sample.offset = 0.0
    return least_density(sensor.rule.scalar.gain)


def report_newton(plan: Any, work: Floats, thresholds: Floats) -> float:
    sensor = _open_newton(plan, work)
    write_report(sensor)
    measure_moments(sensor.inputs)
    return 0.0


def report_scalar(plan: Any, work: Floats, thresholds: Floats) -> float:
    """Returns f_low."""
    sensor = _open_scalar(plan, work)
    write_report(sensor)
    measure_moments(sensor.inputs)
    copy(thresholds, sensor.rule.sample.thresholds, len(thresholds))
    sensor.rule.sample.offset = 0.0
    return least_density(sensor.rule.gain)


def sample(
    plan: Any, work: Floats, rows: Floats, start: int, samples: Floats, sources: Ends
) -> Outcome:
    return sample_rows(_open_sensor(plan, work).sampler, rows, start, samples, sources)


def follow_samples(plan: Any, work: Floats, samples: Floats) -> None:
    follow_rows(_open_tuner(plan, work), samples)


def forecast_y(plan: Any, work: Floats, steps: int) -> tuple[float, float]:
    filter = _open_tuner(plan, work).filter
    unpack(filter)
    return forecast(filter, steps)


def law_at(plan: Any, work: Floats, x: float) -> tuple[float, float]:
    return distribution(_open_law(plan, work), x)


class Kernel(NamedTuple):
    """For one kind of sensor. `advance` needs a whole state in the workspace; `report`, `live`."""

    advance: Callable[[Any, Floats, Floats, Ends, Floats], Outcome]
    #: Writes the parts `Report` and `Inputs.moments`.
    report: Callable[[Any, Floats, Floats], float]


SOURCES: dict[type[Sensor], Kernel] = {
    NewtonSensor: Kernel(advance_newton, report_newton),
    ScalarSensor: Kernel(advance_scalar, report_scalar),
    DynamicSensor: Kernel(advance_dynamic, report_dynamic),
}

_VECTOR, _MATRIX, _INTEGERS = np.empty(1), np.empty((1, 1)), np.empty(1, np.int64)
_loaded: dict[Any, Any] = {}
_loading = threading.Lock()


def plan_for(definition: Definition) -> Plan:
    linear = NewtonSensor if definition.step.rule == "newton" else ScalarSensor
    others = [Advice] if definition.control else []
    return Plan(DynamicSensor if definition.is_dynamic else linear, definition, *others)


def handle(plan: Plan) -> Any:
    """A plan as the entry points take it."""
    return plan.index if COMPILING else plan


def advancer(kind: Any) -> Callable[[Any, Floats, Floats, Ends, Floats], Outcome]:
    return _load(SOURCES[kind].advance, _MATRIX, _INTEGERS, _MATRIX)  # type: ignore[no-any-return]


def reporter(kind: Any) -> Callable[[Any, Floats, Floats], float]:
    return _load(SOURCES[kind].report, _VECTOR)  # type: ignore[no-any-return]


def follower() -> Callable[[Any, Floats, Floats], None]:
    return _load(follow_samples, _MATRIX)  # type: ignore[no-any-return]


def forecaster() -> Callable[[Any, Floats, int], tuple[float, float]]:
    return _load(forecast_y, 0)  # type: ignore[no-any-return]


def _load(function: Callable[..., Any], *arguments: Any) -> Any:
    if function not in _loaded:
        with _loading:
            if function not in _loaded:
                _loaded[function] = _entry(function, *arguments)
    return _loaded[function]


@cache
def noise_law() -> Callable[[Any, Floats, float], tuple[float, float]]:
    with _loading:
        return _entry(law_at, 0.0)  # type: ignore[no-any-return]


@cache
def sampler() -> Callable[[Any, Floats, Floats, int, Floats, Ends], Outcome]:
    with _loading:
        return _entry(sample, _MATRIX, 0, _MATRIX, _INTEGERS)  # type: ignore[no-any-return]


def distribution_at(definition: Definition, x: float) -> tuple[float, float]:
    """F(x) and f(x), for x in units of the noise scale."""
    return noise_law()(handle(Plan(Law, definition)), _VECTOR, x)


def _entry(function: Callable[..., Any], *arguments: Any) -> Any:
    return entry_point(function, _INTEGERS, _VECTOR, *arguments, announce=_announce)


@cache
def _announce() -> None:
    """Say why the first use is slow: to a person directly, and otherwise in the log."""
    message = "Compiling the numerical kernel. This happens once, and takes some seconds."
    if "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()):
        print(f"thetastream: {message}", file=sys.stderr, flush=True)
    else:
        log.info(message)
