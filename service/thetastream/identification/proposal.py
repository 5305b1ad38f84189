"""A structure as a sensor's definition, and what that sensor learns from the log."""

from math import ceil
from typing import Any

import numpy as np

from thetastream.estimation.definition import MAX_MAGNITUDE, Input, Noise, Output
from thetastream.estimation.layout import GAP, INPUTS_ONLY
from thetastream.estimation.model import Model
from thetastream.estimation.results import Estimate
from thetastream.estimation.screening import new_definition
from thetastream.identification.log import Log
from thetastream.identification.samples import Samples
from thetastream.identification.structure import Structure, Term

#: `max_delay` leaves room for the delay to double, and for this many samples more.
_SPARE_DELAY = 4
_MOST_LAGS = 30


def definition_of(structure: Structure, log: Log, samples: Samples) -> dict[str, Any]:
    """With only the fields that differ from their defaults."""
    known = {signal["name"]: signal for signal in log.settled.get("inputs", [])}
    inputs = [
        {"name": name}
        | _shape(structure.terms_of(name))
        | ({"hold": True} if name in samples.held else {})
        | ({"range": samples.ranges[name]} if name in samples.ranges else {})
        | known.get(name, {})
        for name in log.columns
        if name in structure.columns
    ]
    document = {"intercept": True, **log.settled, "inputs": inputs, "output": dict(samples.output)}
    if samples.period:
        document["period"] = samples.period
    for feature in structure.features:
        part = "output" if feature == "hysteresis" else "noise"
        if feature in (Output if part == "output" else Noise).model_fields:
            document[part] = document.get(part, {}) | {feature: "estimate"}
    for signal in inputs:
        if "dynamics" in signal and samples.period:
            longest = signal["dynamics"]["max_delay"] * samples.period
            signal["dynamics"]["max_delay"] = float(f"{longest:.3g}")
    return document


def _shape(terms: list[Term]) -> dict[str, Any]:
    if terms[0].order and "dynamics" not in Input.model_fields:
        first = int(terms[0].delay)
        return {"lags": list(range(first, min(terms[0].length, first + _MOST_LAGS) + 1))}
    if terms[0].order:
        longest = ceil(2 * terms[0].delay) + _SPARE_DELAY
        return {"dynamics": {"order": terms[0].order, "max_delay": longest}}
    lags = sorted(int(term.delay) for term in terms)
    return {} if lags == [0] else {"lags": lags}


def estimate_of(document: dict[str, Any], log: Log) -> Estimate:
    """What `fit`, or a sensor, reports for this definition on the log's own rows."""
    model = Model(new_definition(document))
    layout, outputs = model.layout, log.columns[log.output]
    rows = layout.blank(len(outputs))
    for name, at in layout.columns.items():
        rows[:, at] = log.columns[name]
    known = np.abs(outputs) <= MAX_MAGNITUDE
    layout.set_outputs(rows, np.where(known, outputs, np.nan))
    # A row without the output refreshes held inputs if signals come at their own times.
    is_silent = np.isnan(outputs) & (layout.clocked or any(layout.held))
    rows[~known, layout.s_column] = np.where(is_silent, INPUTS_ONLY, GAP)[~known]
    layout.mark_gaps(rows)
    if layout.clocked and log.times is not None:
        rows[:, layout.time_column] = log.times
        rows[np.isnan(log.times)] = layout.blank(1)
    state, _ = model.advance(model.start(), rows)
    return model.estimate(state.live)
