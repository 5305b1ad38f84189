"""A warning's fix, as the flags of `fit` that make the same change."""

import shlex
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

from thetastream.estimation.definition import Definition
from thetastream.estimation.redefinition import patched
from thetastream.estimation.sections import Input


def flags_for(definition: Definition, fix: Mapping[str, Any]) -> str:
    """Ready for a shell. Where `--input` is among them, it is given for every input."""
    return shlex.join(_changes(definition, patched(definition, fix)))


def _changes(old: Definition, new: Definition) -> Iterator[str]:
    if new.intercept != old.intercept:
        yield "--intercept" if new.intercept else "--no-intercept"
    if new.names[new.intercept :] != old.names[old.intercept :]:
        for signal in new.inputs:
            yield from ("--input", _with_lags(signal))
    for before, after in zip(old.inputs, new.inputs, strict=False):
        if after.dynamics and after.dynamics != before.dynamics:
            fields = ",".join(f"{name}:{x}" for name, x in after.dynamics if x is not None)
            yield from ("--dynamics", f"{after.name}={fields}")
        if after.hold and not before.hold:
            yield from ("--hold", after.name)
        if after.range and after.range != before.range:
            yield from ("--range", f"{after.name}={after.range[0]:.12g}:{after.range[1]:.12g}")
    if new.output.hold and not old.output.hold:
        yield from ("--hold", new.output.name)
    for (flag, was), (_, value) in zip(_settings(old), _settings(new), strict=True):
        if value != was and value is not None:
            yield from (flag, value if isinstance(value, str) else f"{value:.12g}")


def _settings(definition: Definition) -> list[tuple[str, float | str | None]]:
    """The fields that have one flag each, with one value."""
    return [
        ("--period", definition.period),
        ("--hysteresis", definition.output.hysteresis),
        ("--scale", definition.noise.scale),
        ("--correlation", definition.noise.correlation),
        ("--flips", definition.noise.flips),
        ("--memory", definition.memory),
        ("--rule", definition.step.rule),
    ]


def _with_lags(signal: Input) -> str:
    if signal.lags == [0] and ":" not in signal.name:
        return signal.name
    runs = [[lag for _, lag in run] for _, run in groupby(enumerate(signal.lags), _offset)]
    spans = (f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"{signal.name}:{','.join(spans)}"


def _offset(placed: tuple[int, int]) -> int:
    return placed[1] - placed[0]
