"""The self-tuning regulator: the input that puts y on its target one delay from now."""

import math
from collections.abc import Callable

from thetastream.estimation.control.search import coin, search
from thetastream.estimation.control.settings import Control
from thetastream.estimation.kernel.control.filter import DELAY, LAG, SHAPES, SLOTS, SURPRISING
from thetastream.estimation.kernel.control.samples import APPLIED
from thetastream.estimation.kernel.control.tuning import PROVEN, TRUSTED, Tuner
from thetastream.estimation.results import Mode

#: From a number of samples ahead: y − C if the input stays, and what a step of 1 would add to it.
Forecast = Callable[[int], tuple[float, float]]

#: The target is to be met this share of the delay, and of the lag, after the input begins to act.
#: Sooner would make the input swing for little gain, and trust the delay too much.
_OF_DELAY, _OF_LAG = 0.2, 0.05
#: The probe adds this share to the variance of y, which keeps the support at about the second
#: number. It adds more while the support is less, and while there are few samples.
_PROBE, _USUAL_SUPPORT, _FIRST_PROBES = 0.03, 20.0, 30.0
#: With ample support it falls to this share, and with none it rises to the second.
_LEAST_PROBE, _MOST_PROBE = 0.012, 0.5
#: To learn, y moves by this many times the noise, where a bit says most about the response.
_LEARNING_PROBE = 1.5
#: Its steps last these shares of the response time by turns, to show both the delay and the gain.
_LEARNING_HOLDS, _HOLDS_IN_A_TURN = (0.3, 1.0, 3.0), 8
#: The output should switch within this many samples, and so many response times more.
_PATIENCE, _RESPONSE_TIMES = 48, 6
#: A proven model that is still within the limits is given this many times as long.
_LONGER = 4
#: The size of noise that is slower than this share of all samples is a guess, and does not count.
_OF_SAMPLES = 4
#: A distance is measured by the noise, which only switches show. So many are first seen at 0.
_SWITCHES_FIRST = 150
#: Where y is kept one unit of noise from the threshold, runs last e³ times as long.
_RUNS_OFF_CENTRE = 3.0


class Regulator:
    """Reads the parts of one workspace, in which the filter has been unpacked."""

    def __init__(self, control: Control, target: float, tuner: Tuner, forecast: Forecast) -> None:
        """`target` is in standard deviations of the noise."""
        self._control, self._forecast = control, forecast
        self._filter = filter = tuner.filter
        self._samples = samples = filter.samples
        self._target = target if samples.switches >= _SWITCHES_FIRST else 0.0
        at = SHAPES + SLOTS * samples.controlled
        self._delay = float(filter.tuning[at + DELAY])
        self._lag = math.expm1(filter.tuning[at + LAG])
        self._longest_delay = float(tuner.bounds[2, at + DELAY])
        self._applied = float(samples.recent[APPLIED])

    def advise(self) -> tuple[float, Mode]:
        control, filter, run = self._control, self._filter, float(self._samples.run)
        trust, patience = float(filter.trust), 0.0
        if trust >= TRUSTED:
            response = _RESPONSE_TIMES * (self._delay + self._lag)
            travel = (control.limits[1] - control.limits[0]) / (control.max_step or math.inf)
            patience = _PATIENCE + travel + min(response, 2 * trust)
            patience *= math.exp(_RUNS_OFF_CENTRE * abs(self._target))
            if control.goal == "learn":
                patience += response * max(_LEARNING_HOLDS)
            if run < patience or (trust >= PROVEN and self._explains_run(run / patience)):
                return self._by_model()
        waited = max(run - patience, 0.0)
        return search(
            control, self._samples, waited, self._longest_delay, rests_first=trust >= PROVEN
        )

    def _explains_run(self, overdue: float) -> bool:
        """Whether a load has driven y out of reach, as foreseen, or the input is on its way."""
        low, high = self._control.limits
        steady = self._input_for(0.0, int(self._delay + 3 * self._lag) + 2)
        return overdue < _LONGER if low < steady < high else self._filter.surprise < SURPRISING

    def _by_model(self) -> tuple[float, Mode]:
        control, delay, lag = self._control, self._delay, self._lag
        horizon = 1 + min(lag, _OF_DELAY * delay + _OF_LAG * lag)
        aim = self._target * self._noise(self._samples.end / _OF_SAMPLES) + self._probe(horizon)
        while True:
            value = self._input_for(aim, int(delay + horizon + 0.5))
            # A move that max_step could not take back within the horizon would overshoot.
            fits = abs(value - self._applied) <= (control.max_step or math.inf) * horizon
            if fits or horizon > 1 + 2 * lag:
                break
            horizon *= 2
        if control.goal == "learn":
            return value, "learning"
        low, high = control.limits
        return value, "holding" if low < value < high else "at_limit"

    def _input_for(self, aim: float, steps: int) -> float:
        y, sensitivity = self._forecast(steps)
        return self._applied + (aim - y) / sensitivity if sensitivity else self._applied

    def _probe(self, horizon: float) -> float:
        filter, count = self._filter, self._samples.end
        if self._control.goal == "learn":
            # Whole powers of two, so that a new tuning seldom changes the sequence.
            unit = 2 ** round(math.log2(self._delay + self._lag + 2))
            turn = int(count / (_HOLDS_IN_A_TURN * unit))
            hold = max(_LEARNING_HOLDS[turn % len(_LEARNING_HOLDS)] * unit, 1)
            return _LEARNING_PROBE * self._noise(4 * unit) * coin(int(count / hold))
        share = _PROBE * (_USUAL_SUPPORT / max(filter.support, 1.0)) ** 2
        share = min(max(share, _LEAST_PROBE, _FIRST_PROBES / count), _MOST_PROBE)
        size = math.sqrt(share) * self._noise(self._delay + horizon + 2)
        return size * coin(count // int(horizon + 1))

    def _noise(self, steps: float) -> float:
        """The standard deviation of the noise that comes in this many samples."""
        filter = self._filter
        square = float(filter.pole) ** 2
        return math.sqrt(filter.innovation * (1 - square**steps) / (1 - square) + filter.white)
