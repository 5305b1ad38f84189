"""The answer's pictures, drawn by matplotlib, which is the extra `plot`."""

import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from thetastream.estimation.answer.results import Answer, Pictures, RecentSignals, SwitchingCurve
from thetastream.estimation.results import StepResponse
from thetastream.estimation.wording import called
from thetastream.printing import printable

BLUE, ORANGE, INK = "#2757d6", "#d9730d", "#30353f"
STYLE: dict[Any, Any] = {
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.h_pad": 0.1,
    "figure.constrained_layout.w_pad": 0.12,
    "font.size": 9.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 10.5,
    "axes.titlepad": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#858d9b",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0,
    "grid.color": "#e9ebef",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
}
#: A name may hold dollar signs or backslashes.
_NAMES_AS_TEXT: dict[Any, Any] = {"text.parse_math": False, "text.usetex": False}
#: In inches: the figure's width, and the heights of a line of the sentence, a curve and a signal.
_WIDTH, _LINE, _CURVE, _SIGNAL = 9.0, 0.2, 3.0, 1.15
#: The letters that fit on a line of the sentence, and in a label.
_LINE_LETTERS, _LABEL_LETTERS = 108, 40


def draw(answer: Answer, pictures: Pictures) -> Figure:
    """The sentence; the switching curve beside the step responses; and the recent signals."""
    lines = textwrap.wrap(printable(answer.sentence), _LINE_LETTERS)
    responses = [response for response in pictures.responses if response.ci95]
    curves, signals = bool(pictures.curve) + len(responses), pictures.signals
    traces = len(signals.inputs) + bool(signals.analogue) + 1 if signals else 0
    heights = [_CURVE] * -(-curves // 2) + [_SIGNAL * traces + 0.5] * bool(traces)
    with matplotlib.rc_context(STYLE | _NAMES_AS_TEXT):
        figure = pyplot.figure(figsize=(_WIDTH, _LINE * (len(lines) + 2) + sum(heights)))
        figure.suptitle("\n".join(lines), x=0.012, ha="left", size=10.5, linespacing=1.3)
        rows = (
            list(figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat)
            if heights
            else []
        )
        panels = [
            axes
            for at in range(0, curves, 2)
            for axes in rows[at // 2].subplots(1, min(curves - at, 2), squeeze=False).flat
        ]
        if pictures.curve:
            _curve(panels.pop(0), pictures.curve, answer)
        for axes, response in zip(panels, responses, strict=True):
            _response(axes, response)
        if signals:
            _signals(list(rows[-1].subplots(traces, sharex=True, squeeze=False).flat), signals)
    if "inline" in matplotlib.get_backend():
        pyplot.close(figure)  # A notebook would show it twice: as a result, and as an open figure.
    return figure


def _curve(axes: Axes, curve: SwitchingCurve, answer: Answer) -> None:
    for branch, colour in zip(curve.branches, (BLUE, ORANGE), strict=False):
        axes.plot(curve.values, branch.probability, color=colour, label=_label(branch.label))
        _band(axes, curve.values, branch.ci95, colour)
        if branch.observed:
            values, shares = zip(
                *((seen.value, seen.share) for seen in branch.observed), strict=True
            )
            dots = INK if len(curve.branches) == 1 else colour
            axes.plot(values, shares, "o", color=dots, markersize=3.5, label="observed")
    point = answer.switch_point
    if answer.trust == "firm" and point and point.value is not None:
        axes.axvline(point.value, color=INK, linestyle="--", linewidth=1, label="switch point")
    axes.set(title="Switching curve", xlabel=f"steady {_label(called(curve.input))}")
    axes.set(ylabel=f"chance that {_label(curve.label)}", ylim=(-0.03, 1.03))
    axes.legend()


def _response(axes: Axes, response: StepResponse) -> None:
    axes.plot(response.time, response.response, color=BLUE)
    _band(axes, response.time, response.ci95, BLUE)
    axes.set(title=f"Response to a step of 1 in {_label(called(response.input))}")
    axes.set(xlabel=f"{response.unit} after the step", ylabel="change in the hidden output")


def _band(axes: Axes, x: list[float], ci95: list[tuple[float, float]] | None, colour: str) -> None:
    if ci95:
        axes.fill_between(x, *np.transpose(ci95), color=colour, alpha=0.18, linewidth=0)


def _signals(panels: list[Axes], signals: RecentSignals) -> None:
    time: Any = np.array(signals.time)
    if signals.unit == "date":
        time = np.round(time * 1e6).astype("datetime64[us]")
    traces = [*signals.inputs.items()]
    traces += [(signals.output, signals.analogue)] if signals.analogue else []
    for axes, (name, values) in zip(panels, traces, strict=False):
        axes.plot(time, np.array(values, float), color=INK, linewidth=1, drawstyle="steps-post")
        axes.set_ylabel(textwrap.fill(_label(called(name)), _LABEL_LETTERS // 3))
    if signals.analogue and signals.cut is not None:
        panels[-2].axhline(signals.cut, color=ORANGE, linestyle="--", linewidth=1)
    last = panels[-1]
    ones, chances = np.array(signals.s, float), np.array(signals.probability, float)
    last.fill_between(time, ones, step="mid", color=BLUE, alpha=0.18, linewidth=0)
    last.plot(time, chances, color=BLUE)
    last.set(ylabel="chance", ylim=(-0.03, 1.03))
    unit = "UTC" if signals.unit == "date" else signals.unit
    last.set_xlabel(f"time ({unit}), shaded when {_label(signals.label)}")
    if signals.unit == "date":
        last.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    panels[0].set_title("Recent signals, and the fitted chance")
    last.figure.align_ylabels(panels)


def _label(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _LABEL_LETTERS else f"{text[: _LABEL_LETTERS - 1]}…"
