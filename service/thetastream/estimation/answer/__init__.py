"""What an engineer asks first: where the sensor switches, and how late and how slowly it responds.

    sentence            the answer in words, which never claims more than the data show
    curve, signals      the data behind its pictures
    results             the documents

The API, the console, the terminal, the report and the library all show these, and word or compute
nothing of their own. Neither ingest nor a scrape comes here.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from thetastream.estimation.answer.curve import switching_curve
from thetastream.estimation.answer.results import Answer, Pictures
from thetastream.estimation.answer.sentence import in_words
from thetastream.estimation.answer.signals import recent_signals
from thetastream.estimation.layout import Floats
from thetastream.estimation.margins import Margins
from thetastream.estimation.model import Model
from thetastream.estimation.probabilities import sample_run
from thetastream.estimation.readout import Z95, Readout
from thetastream.estimation.responses import responses, step_response
from thetastream.estimation.results import SwitchPoint
from thetastream.estimation.switch_point import switch_point

__all__ = ["PICTURED_ROWS", "Answer", "Pictures", "answer"]

#: The pictures show the latest so many rows, or samples: enough for frequencies good to a few %.
PICTURED_ROWS = 20_000
#: And they show no more inputs, and step responses, than this.
_PICTURED_INPUTS, _PICTURED_RESPONSES = 4, 8


def answer(
    model: Model,
    live: Floats,
    rows: Floats | None = None,
    *,
    input: str | None = None,
    at: Mapping[str, float] | None = None,
    threshold: float | None = None,
    doubts: Sequence[str] = (),
) -> Answer:
    """With pictures, if `rows` are given: the latest observations, of which there may be none.

    It is about `input`, or else the one that matters most, with the others `at` or at their mean.
    `doubts` are reasons for caution that the state does not show, each a whole sentence.
    """
    with np.errstate(all="ignore"):
        readout = model.read(live)
        ranked = _by_influence(readout)
        free = (name for name in ranked if name not in (at or ()))
        name = next(free, None) if input is None else input
        level = model.layout.thresholds[-1] if threshold is None else threshold
        point = None if name is None else switch_point(readout, model.layout, name, at or {}, level)
        found = in_words(readout, point, level, set(at or ()), doubts)
        if rows is not None:
            shown = list(dict.fromkeys([*filter(None, [name]), *ranked]))[:_PICTURED_INPUTS]
            found.pictures = _pictures(model, readout, rows, point, level, shown)
    return found


def _by_influence(readout: Readout) -> list[str]:
    """The inputs, by how far each surely moves y in its usual course, but a controlled one first.

    The output's own past is none of them.
    """
    margins, control, influence = Margins(readout), readout.definition.control, {}
    for name, at in zip(readout.signals, readout.columns, strict=True):
        slope = abs(float(margins.parameters[at].sum()))
        spread = float(np.sqrt(abs(readout.scatter[at.start, at.start])))
        gain, error = sum(readout.theta[at]), np.sqrt(abs(readout.covariance[at, at].sum()))
        if name != readout.definition.output.name:
            is_controlled = control is not None and name == control.input
            is_sure = bool(spread and abs(gain) > Z95 * error)
            influence[name] = is_controlled, is_sure, slope * spread
    return sorted(influence, key=influence.__getitem__, reverse=True)


def _pictures(
    model: Model,
    readout: Readout,
    rows: Floats,
    point: SwitchPoint | None,
    threshold: float,
    shown: list[str],
) -> Pictures:
    rows = _latest(model, rows)
    run = sample_run(model, readout, rows)
    answering = list(responses(readout))[:_PICTURED_RESPONSES] if readout.count else []
    return Pictures(
        curve=point and switching_curve(readout, model.layout, point, threshold, run),
        signals=recent_signals(readout, model.layout, rows, run, shown),
        responses=[step_response(readout, name) for name in answering],
    )


def _latest(model: Model, rows: Floats) -> Floats:
    """With a period, a few rows can span very many samples."""
    rows, definition = rows[-PICTURED_ROWS:], model.definition
    if definition.period is None or not len(rows):
        return rows
    steps = np.diff(np.fmax.accumulate(rows[:, model.layout.time_column]))
    samples = np.where(steps <= definition.longest_silence, steps, 0.0) / definition.period
    return rows[-1 - int(np.cumsum(samples[::-1]).searchsorted(PICTURED_ROWS)) :]
