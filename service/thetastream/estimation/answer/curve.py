"""The switching curve along one input, over the frequencies that were observed.

A sample has other inputs, and a past, so it is placed at the steady value of the input that would
give it the same margin. With one input and no delay, that is the input's own value.
"""

import numpy as np

from thetastream.estimation.answer.results import CurveBranch, Frequency, SwitchingCurve
from thetastream.estimation.answer.sentence import least_level, meaning_of_one, state_of
from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.margins import Margins
from thetastream.estimation.prediction import regressor
from thetastream.estimation.probabilities import SampleRun, chance_at, deadband
from thetastream.estimation.readout import Z95, Readout
from thetastream.estimation.results import SwitchPoint
from thetastream.estimation.switch_point import range_of
from thetastream.estimation.wording import called

#: Enough for a smooth line.
_POINTS = 81
#: The curve is flat this many noise scales from a switch, so it is drawn no further.
_REACH = 6
#: Samples are grouped in at most this many bins, and in fewer if those would hold under so many.
_MOST_BINS, _USUAL_IN_BIN = 24, 25
#: With `memory`, older samples than so many memories have little weight in the estimate.
_MEMORIES = 2


def switching_curve(
    readout: Readout, layout: Layout, point: SwitchPoint, threshold: float, run: SampleRun
) -> SwitchingCurve | None:
    """None until the input has moved, and the estimate has a slope along it."""
    definition, margins = readout.definition, Margins(readout)
    base = regressor(readout, layout, [point.at.get(signal, 0.0) for signal in layout.signals])
    along = np.zeros(readout.fit.m)
    along[readout.columns[layout.signals.index(point.input)]] = 1.0
    # The margin at the value u is height − slope · u.
    height = margins.margin(*margins.extend(base, threshold))
    slope, (low, high) = float(along @ margins.parameters), range_of(readout, point.input)
    if not (low < high and slope and np.isfinite(height / slope)):
        return None
    reach = (_REACH * readout.fit.law.unit + abs(deadband(readout)) / 2) / abs(slope)
    if low < height / slope < high:
        low, high = max(low, height / slope - reach), min(high, height / slope + reach)
    values = np.linspace(low, high, _POINTS)

    recent = np.arange(len(run.s)) >= len(run.s) - _MEMORIES * readout.fit.memory
    # The run's margins are from the top threshold, which may not be the one that is drawn.
    least = least_level(definition, threshold)
    lower = (layout.thresholds[-1] - layout.thresholds[-least]) * readout.fit.parameters[-1]
    steady, label = (height - run.margin + lower) / slope, meaning_of_one(definition, least)
    slack = (high - low) * 1e-9  # For rounding, since many samples can lie at an end.
    is_shown = recent & (low - slack <= steady) & (steady <= high + slack)

    def branch(name: str, last_s: int | None) -> CurveBranch:
        origin, offset = margins.extend(base, threshold, 0.0 if last_s is None else last_s - 0.5)
        middle = margins.margin(origin, offset) - slope * values
        errors, band = [margins.error(origin + value * along) for value in values], None
        # Under separation the slope has only a bound, which no band can show.
        if None not in errors and not readout.is_separated:
            ends = (chance_at(readout, middle + z * np.array(errors)) for z in (-Z95, Z95))
            band = list(zip(*ends, strict=True))
        chosen = is_shown if last_s is None else is_shown & (run.last_s == last_s)
        return CurveBranch(
            label=name,
            probability=chance_at(readout, middle).tolist(),
            ci95=band,
            observed=_frequencies(steady[chosen], (run.s[chosen] >= least) * 1.0, low, high),
        )

    if definition.output.hysteresis is None:
        branches = [branch("fitted", None)]
    else:
        branches = [branch(f"if it was {state_of(definition, s)}", s) for s in (1, 0)]
    count = sum(seen.count for line in branches for seen in line.observed)
    return SwitchingCurve(
        input=point.input,
        label=label,
        values=values.tolist(),
        branches=branches,
        caption=_caption(readout, point, label, count),
    )


def _frequencies(values: Floats, ones: Floats, low: float, high: float) -> list[Frequency]:
    bins = min(max(len(values) // _USUAL_IN_BIN, 2), _MOST_BINS)
    places = ((values - low) / (high - low) * bins).astype(int).clip(0, bins - 1)
    counts, sums, hits = (np.bincount(places, weights).tolist() for weights in (None, values, ones))
    return [
        Frequency(value=total / count, share=hit / count, count=count)
        for count, total, hit in zip(counts, sums, hits, strict=True)
        if count
    ]


def _caption(readout: Readout, point: SwitchPoint, label: str, count: int) -> str:
    definition, name = readout.definition, called(point.input)
    text = f"The line is the fitted chance that {label} at a steady {name}."
    if not count:
        return f"{text} No recorded samples lie in this range."
    text += f" Each dot is the share that was observed, among {count:,} recent samples in all."
    is_late = any(
        s.name == point.input and (s.dynamics or s.lags != [0]) for s in definition.inputs
    )
    allowed = ["the other inputs"] * bool(point.at) + ["the delay"] * is_late
    return f"{text} Their places allow for {' and '.join(allowed)}." if allowed else text
