"""The latest samples against time, with the probability that the estimate gives each."""

from typing import Literal

import numpy as np

from thetastream.estimation.answer.results import RecentSignals
from thetastream.estimation.answer.sentence import meaning_of_one
from thetastream.estimation.layout import Floats, Layout
from thetastream.estimation.probabilities import SampleRun, chances_of
from thetastream.estimation.readout import Readout
from thetastream.estimation.record import cells_of

#: A stretch with this many switches can be taken in at a glance.
_SWITCHES = 30
#: It has at least the first number of samples, and at most the second: about one for each pixel.
_FEWEST, _MOST = 200, 1000
#: A time before this, in 1973, is a logger's count from its own start.
_FIRST_DATE = 1e8


def recent_signals(
    readout: Readout, layout: Layout, rows: Floats, run: SampleRun, names: list[str]
) -> RecentSignals | None:
    """None if the rows hold no sample."""
    known = np.flatnonzero(~np.isnan(run.s))
    if not len(known):
        return None
    ones, end = np.minimum(run.s, 1), int(known[-1]) + 1
    switches = known[1:][np.diff(ones[known]) != 0]
    wanted = end - switches[-_SWITCHES] if len(switches) >= _SWITCHES else _MOST
    shown = slice(max(end - min(max(wanted, _FEWEST), _MOST), int(known[0])), end)
    unit, time = _time_axis(run.time, shown)
    chances = chances_of(readout, run._replace(margin=run.margin[shown], last_s=run.last_s[shown]))
    label = meaning_of_one(readout.definition)
    return RecentSignals(
        unit=unit,
        time=time.tolist(),
        inputs={
            name: cells_of(run.inputs[shown, layout.signals.index(name)], None).tolist()
            for name in names
        },
        output=layout.output,
        label=label,
        s=cells_of(ones[shown], None).tolist(),
        probability=cells_of(chances, None).tolist(),
        cut=layout.cuts[0 if layout.invert else -1] if layout.cuts else None,
        analogue=cells_of(_analogue(layout, rows, run)[shown], None).tolist()
        if layout.cuts
        else None,
        caption=f"The latest {len(time):,} samples. The shading shows when {label}, and the line "
        "over it is the chance of that by the present estimate.",
    )


def _time_axis(times: Floats, shown: slice) -> tuple[Literal["date", "seconds", "samples"], Floats]:
    """By the samples' own times, if those rise. A gap has none, and stands between the others."""
    times, places = times[shown], np.arange(shown.stop - shown.start)
    timed = ~np.isnan(times)
    if (
        timed[0]
        and timed[-1]
        and 2 * timed.sum() > len(times)
        and (np.diff(times[timed]) > 0).all()
    ):
        unit: Literal["date", "seconds"] = "date" if times[0] >= _FIRST_DATE else "seconds"
        return unit, np.interp(places, places[timed], times[timed])
    return "samples", places - float(places[-1])


def _analogue(layout: Layout, rows: Floats, run: SampleRun) -> Floats:
    values = np.full(len(run.s), np.nan)
    has_value = (run.of_row >= 0) & (rows[:, layout.s_column] >= 0)
    values[run.of_row[has_value]] = rows[has_value, layout.value_column]
    return values
