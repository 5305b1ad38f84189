"""A log's rows as evenly spaced samples of one bit, with the cut and the period that make them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thetastream.errors import InvalidInputError
from thetastream.estimation.layout import NO_READING, Floats
from thetastream.identification.log import Log
from thetastream.identification.results import Finding

#: The search looks at no more samples than this, the latest. It bounds both time and memory.
MOST_SAMPLES = 30_000
#: The log is held out in this many parts: enough to judge their scatter.
STRETCHES = 16
#: What came before the log is unknown, so its first twentieth, up to this, only fills the filters.
_MOST_RUN_IN = 400
#: An outage counts as no more samples than this, unless the output is held through it.
_LONGEST_OUTAGE = 200
#: An output with under this share of its values near the middle of its range has two states.
_FEW_BETWEEN = 0.05
#: A value this many times the width of the central 98% beyond it is taken for an error code.
_SPIKE = 10.0
#: Unless more than this share of the values are so far out: those are the column's pulses.
_MOST_SPIKES = 0.003


@dataclass(frozen=True)
class Samples:
    #: 1 where the hidden output is above its threshold (s = 0), −1 below, and 0 if unknown.
    side: Floats
    #: The output as it was logged.
    outputs: Floats
    #: Each column with its gaps filled, at mean 0 and standard deviation 1, or all 0 if constant.
    columns: Mapping[str, Floats]
    #: Whether the output has two states of its own. A cut of a smooth signal has no hysteresis.
    is_switch: bool
    #: The definition's `output` and `period`, and the columns that need `hold`.
    output: Mapping[str, Any]
    period: float | None
    held: frozenset[str]
    #: The `range` of each column that has one, or needs one.
    ranges: Mapping[str, list[float]]
    findings: list[Finding]

    @cached_property
    def scored(self) -> NDArray[np.bool_]:
        """The samples that count towards a fit."""
        run_in = min(len(self.side) // 20, _MOST_RUN_IN)
        scored: NDArray[np.bool_] = (self.side != 0) & (np.arange(len(self.side)) >= run_in)
        return scored

    @cached_property
    def previous_side(self) -> Floats:
        """The last side that was seen before each sample."""
        return np.nan_to_num(filled(np.append(0, np.where(self.side, self.side, np.nan)[:-1])))

    @cached_property
    def stretches(self) -> list[NDArray[np.intp]]:
        """The scored samples in consecutive parts, shorter where the switches say more."""
        rows = np.flatnonzero(self.scored)
        switched = np.diff(self.side[rows], prepend=self.side[rows[0]]) != 0
        said = np.cumsum(switched + switched.mean())
        return np.split(rows, np.searchsorted(said, said[-1] * np.arange(1, STRETCHES) / STRETCHES))

    @property
    def switches(self) -> int:
        return int(np.count_nonzero(np.diff(self.side[self.scored])))


def samples_of(log: Log) -> Samples:
    findings: list[Finding] = []
    output = {"name": log.output, **log.settled.get("output", {})}
    logged = _readings(log.columns[log.output])
    if output.get("cut") is None and not np.isin(logged, (0, 1)).all():
        output["cut"] = suggest_cut(log.output, logged, findings)
    period = log.settled.get("period") or _period(log, findings)
    if period and "period" not in log.settled and _is_reported_on_change(log, output, period):
        output["hold"] = True
        message = f"{log.output} seems to be logged when it changes, so it is held in between."
        findings.append(Finding(code="period", message=message))
    ticks = _ticks(log, period, is_held=bool(output.get("hold")))
    if ticks.max(initial=0) >= MOST_SAMPLES:
        ticks -= ticks.max() + 1 - MOST_SAMPLES
        message = f"The search used the last {MOST_SAMPLES:,} samples, and the estimate all."
        findings.append(Finding(code="note", message=message))
    placed = {name: _placed(values, ticks) for name, values in log.columns.items()}
    outputs = placed.pop(log.output)
    outputs = filled(outputs) if output.get("hold") else outputs
    known = np.isfinite(outputs) & (outputs != NO_READING)
    for condition in log.settled.get("when", []):
        values = filled(placed[condition["name"]])
        low, high = condition.get("min", NO_READING / 2), condition.get("max", np.inf)
        known &= (values >= low) & (values <= high)
    ranges = {name: limits for name in placed if (limits := _without_spikes(log.columns[name]))}
    ranges |= {s["name"]: s["range"] for s in log.settled.get("inputs", []) if "range" in s}
    for name in ranges.keys() & placed.keys():
        values, (lowest, highest) = placed[name], ranges[name]
        values[(values < lowest) | (values > highest)] = NO_READING
    is_one = outputs == 1 if output.get("cut") is None else outputs <= np.ravel(output["cut"])[0]
    return Samples(
        side=np.where(is_one != bool(output.get("invert")), -1.0, 1.0) * known,
        outputs=np.where(known, outputs, np.nan),
        columns={name: _standardised(values) for name, values in placed.items()},
        is_switch=_has_two_states(logged),
        output=output,
        period=period,
        held=frozenset(name for name, values in placed.items() if np.isnan(values).any()),
        ranges=ranges,
        findings=findings,
    )


def filled(values: Floats) -> Floats:
    """With the last value in place of each NaN, where there is one."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    held: Floats = values[latest]
    return held


def _readings(values: Floats) -> Floats:
    readings: Floats = values[np.isfinite(values) & (values != NO_READING)]
    return readings


def _has_two_states(values: Floats) -> bool:
    if len(np.unique(values)) <= 2:
        return True
    low, high = np.quantile(values, [0.02, 0.98])
    between = np.mean(np.abs(values - (low + high) / 2) < (high - low) / 6)
    upper = np.mean(values > (low + high) / 2)
    return bool(between < _FEW_BETWEEN * 2 * min(upper, 1 - upper))


def suggest_cut(name: str, values: Floats, findings: list[Finding]) -> float:
    levels = np.unique(values)
    if len(levels) == 1:
        return float(levels[0])
    if _has_two_states(values):
        low, high = np.quantile(values, [0.02, 0.98]) if len(levels) > 2 else levels[[0, -1]]
        cut, slack, why = (low + high) / 2, (high - low) / 20, "halfway between its two states"
    else:
        # Between two values that were logged, so that rounding moves next to none across.
        at = min(int(np.searchsorted(levels, np.median(values))), len(levels) - 2)
        cut, why = levels[at : at + 2].mean(), "its median, where one bit says most"
        slack = max((levels[at + 1] - cut) / 2, np.ptp(np.quantile(values, [0.49, 0.51])) / 2)
    cut = _rounded(float(cut), float(slack))
    message = f"{name} is not 0 or 1, so it was cut at {cut:.15g}: {why}."
    findings.append(Finding(code="cut", message=f"{message} Give the real cut if there is one."))
    return cut


def _rounded(value: float, slack: float) -> float:
    """The number with the fewest digits that is no further than `slack` from the value."""
    shorter = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(number for number in shorter if abs(number - value) <= slack)


def _period(log: Log, findings: list[Finding]) -> float | None:
    """The usual time between readings of the signal that is read most often."""
    if log.times is None:
        return None
    busiest = max(log.columns.values(), key=lambda values: np.isfinite(values).sum())
    steps = np.diff(log.times[np.isfinite(busiest)])
    steps, problem = steps[np.isfinite(steps)], None
    if np.sum(steps < 0) > 10 * np.sum(steps > 0) + 10:
        raise InvalidInputError(
            "the time falls from row to row, so effects would come before their causes; "
            "put the oldest row first, or pass --newest-first"
        )
    if len(steps) < 2 or np.isnan(log.times).mean() > 0.05:
        problem = "cannot all be read"
    elif np.mean(steps < 0) > 0.01 or np.any(steps < -10 * np.abs(np.median(steps))):
        problem = "step back"
    elif np.mean(steps == 0) > 0.1:
        problem = "are too coarse to tell the rows apart"
    elif not 1e-5 <= np.median(steps) <= 1e9:
        problem = "are not in seconds"
    if problem:
        message = f"The times {problem}, so each row is one sample, and durations count samples."
        findings.append(Finding(code="period", message=message))
        return None
    usual = steps[np.abs(steps / np.median(steps) - 1) < 0.6]
    usual = usual if len(usual) else steps
    # Rounding may shift the last sample by a tenth of a period.
    period = _rounded(float(usual.mean()), 0.1 * float(usual.mean()) / len(steps))
    message = f"The period is {period:.4g} s, from the log's times."
    if (uneven := 1 - len(usual) / len(steps)) > 0.05:
        message += f" {uneven:.0%} of the intervals are far from that, which blurs short delays."
    findings.append(Finding(code="period", message=message))
    return period


def _is_reported_on_change(log: Log, output: Mapping[str, Any], period: float) -> bool:
    assert log.times is not None
    values = log.columns[log.output]
    reported = np.isfinite(values) & np.isfinite(log.times)
    if reported.sum() < 3:
        return False
    cut = output.get("cut")
    changes = np.diff(values[reported] <= (0.5 if cut is None else np.ravel(cut)[0]))
    steps = np.diff(log.times[reported])
    is_even = np.mean(np.abs(steps - np.median(steps)) < period / 2) > 0.85
    return bool(steps.mean() > 1.2 * period and changes.mean() > 0.6 and not is_even)


def _ticks(log: Log, period: float | None, *, is_held: bool) -> NDArray[np.int64]:
    """The sample to which each row belongs, as a sensor with this period would have it."""
    if log.times is None or period is None or np.isnan(log.times).all():
        return np.arange(len(log.columns[log.output]))
    times = np.fmax.accumulate(log.times)
    ticks = np.nan_to_num(np.floor((times - np.nanmin(times)) / period + 0.5 + 1e-6))
    steps = np.minimum(np.diff(ticks, prepend=0), MOST_SAMPLES if is_held else _LONGEST_OUTAGE)
    return np.cumsum(steps.astype(np.int64))


def _placed(values: Floats, ticks: NDArray[np.int64]) -> Floats:
    """The last value in each sample. Rows before the first, at ticks below 0, go to that one."""
    placed, given = np.full(ticks.max(initial=0) + 1, np.nan), ~np.isnan(values)
    placed[np.maximum(ticks[given], 0)] = values[given]
    return placed


def _without_spikes(values: Floats) -> list[float] | None:
    """A range that leaves out a column's few wild values, if it has any."""
    if not len(values := _readings(values)):
        return None
    low, high = np.quantile(values, [0.01, 0.99]).tolist()
    if not (width := high - low):
        return None
    limits = [_rounded(low - _SPIKE * width, width), _rounded(high + _SPIKE * width, width)]
    wild = values[(values < limits[0]) | (values > limits[1])]
    return limits if 0 < len(wild) <= _MOST_SPIKES * len(values) + 2 else None


def _standardised(values: Floats) -> Floats:
    values = filled(np.where(values == NO_READING, np.nan, values))
    known = values[np.isfinite(values)]
    if not len(known) or known.min() == known.max():
        return np.zeros(len(values))
    values = np.where(np.isfinite(values), values, known[0])
    values = (values - values.mean()) / np.ptp(values)
    standardised: Floats = values / values.std()
    return standardised
