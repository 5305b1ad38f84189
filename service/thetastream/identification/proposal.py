"""A structure as a sensor's definition, and what that sensor learns from the log."""

from math import ceil
from typing import Any, NamedTuple

import numpy as np

from thetastream.estimation.layout import Floats
from thetastream.estimation.model import Model
from thetastream.estimation.results import Estimate
from thetastream.estimation.screening import new_definition
from thetastream.estimation.wording import listed
from thetastream.identification.log import Log, rows_of_log
from thetastream.identification.results import Finding
from thetastream.identification.samples import Samples
from thetastream.identification.structure import Structure, Term

#: `max_delay` leaves room for the delay to double, and for this many samples more.
_SPARE_DELAY = 4
#: A list of lags ends where less than this share of the response is to come, or at this length.
_UNSETTLED, _MOST_LAGS = 0.05, 30
#: More lists than this would take more parameters than a model of the noise allows beside it.
_MOST_LISTS = 1
#: Two response times agree if they differ by less than this share, and a standard error.
_AGREEMENT = 0.15


class Proposal(NamedTuple):
    definition: dict[str, Any]
    model: Model
    live: Floats
    estimate: Estimate
    #: How it differs from the model that the search chose, or why it should be doubted.
    findings: list[Finding]


def propose(structure: Structure, log: Log, samples: Samples, *, is_loop: bool) -> Proposal:
    """The structure as a definition, or a plainer one if only that gives the same responses.

    The search and the estimator fit by different methods, so each is a check on the other.
    """
    ways = [(structure, False, "")]
    # In an open loop, correlated noise only widens the intervals, which allow for that anyway.
    if "correlation" in structure.features and not is_loop:
        white = structure.with_features(*(f for f in structure.features if f != "correlation"))
        ways.append((white, False, "leaves the correlation out"))
    if sum(bool(term.order) for term in structure.terms) <= _MOST_LISTS:
        ways.append((ways[-1][0], True, "gives the response as a list of lags"))
    first = None
    for plainer, by_lags, change in ways:
        definition = _definition(plainer, log, samples, by_lags=by_lags)
        # What `fit`, or a sensor, reports for this definition on the log's own rows.
        model = Model(new_definition(definition))
        live = model.advance(model.start(), rows_of_log(model.layout, log))[0].live
        estimate = model.estimate(live)
        if not (doubted := _unconfirmed(structure, estimate, samples.period)):
            message = f"The definition {change}, since this log is too little for the full model."
            notes = [Finding(code="note", message=message)] if change else []
            return Proposal(definition, model, live, estimate, notes)
        message = (
            f"The search and the estimate do not agree on the response time of {listed(doubted)}, "
            "so rely on neither. Log for longer, with larger steps."
        )
        caution = Finding(code="caution", message=message, columns=doubted)
        first = first or Proposal(definition, model, live, estimate, [caution])
    assert first is not None
    return first


def _unconfirmed(structure: Structure, estimate: Estimate, period: float | None) -> list[str]:
    """The columns for which the estimate has no response time, or another than the search's."""
    doubted = []
    for term in structure.terms:
        if term.order:
            response = estimate.responses.get(term.column)
            told, unit = response.response_time if response else None, period or 1
            slack = _AGREEMENT * (term.response_time + 1)
            if not told or abs(told.value / unit - term.response_time) > slack + told.stderr / unit:
                doubted.append(term.column)
    return doubted


def _definition(
    structure: Structure, log: Log, samples: Samples, *, by_lags: bool
) -> dict[str, Any]:
    """With only the fields that differ from their defaults."""
    known = {signal["name"]: signal for signal in log.settled.get("inputs", [])}
    inputs = [
        {"name": name}
        | _shape(structure.terms_of(name), by_lags)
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
        document[part] = document.get(part, {}) | {feature: "estimate"}
    for signal in inputs:
        if "dynamics" in signal and samples.period:
            longest = signal["dynamics"]["max_delay"] * samples.period
            signal["dynamics"]["max_delay"] = float(f"{longest:.3g}")
    return document


def _shape(terms: list[Term], by_lags: bool) -> dict[str, Any]:
    if terms[0].order and by_lags:
        first = int(terms[0].delay)
        to_come = 1 - terms[0].step(np.arange(first - 1, first - 1 + _MOST_LAGS, dtype=np.float64))
        last = first + int(np.flatnonzero(np.abs(to_come) > _UNSETTLED)[-1])
        return {"lags": list(range(first, last + 1))}
    if terms[0].order:
        longest = ceil(2 * terms[0].delay) + _SPARE_DELAY
        return {"dynamics": {"order": terms[0].order, "max_delay": longest}}
    lags = sorted(int(term.delay) for term in terms)
    return {} if lags == [0] else {"lags": lags}
