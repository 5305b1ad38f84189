"""Advice that needs no model: swings about the input at which the output last switched."""

import math
from collections.abc import Iterator

from thetastream.estimation.control.settings import Control
from thetastream.estimation.kernel.control.samples import Samples
from thetastream.estimation.results import Mode

#: After some random swings, a search has this many stages. From the third on, they span the limits.
_STAGES, _FULL_STAGE = 4, 3
#: The first stage stays twice this many samples at each value, or more if the delay can be long.
_SHORTEST_DWELL = 8
#: And more if the output has been taking over this many times as long to switch.
_DWELLS_IN_A_RUN = 32
#: The first swings are this share of the limits. Later, the least is the second share.
_FIRST_SWING, _LEAST_SWING, _YOUNG = 1 / 32, 1 / 1000, 256
#: While the output switches and yet no effect is seen, the swing grows by this factor.
_GROWTH = 1.3
#: Random swings last this many samples by turns, so that they suit a plant of any speed.
_HOLDS, _TURN = (4, 16, 8, 32), 64
#: The first swings span at most this many times `max_step`, which is all they have time for.
_STEPS_IN_A_SWING = 8
#: The first rest is this many dwells, about as long as a search.
_REST = 64
#: At rest the input still moves, by at most this share of the limits, to see a sensor come back.
_RESTING_SWING = 1 / 20


def coin(number: int) -> int:
    """±1, as if at random, but the same for the same number (the mixer of SplitMix64)."""
    mixed = (number + 1) * 0x9E3779B97F4A7C15 % 2**64
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ mixed >> shift) * factor % 2**64
    return 1 if mixed >> 63 else -1


def search(
    control: Control, samples: Samples, waited: float, longest_delay: float, *, rests_first: bool
) -> tuple[float, Mode]:
    """For an output that has not switched in `waited` samples, beyond those that were expected.

    A search that finds no switch is followed by a rest, and then by a slower search, in case
    the plant is slow. The rests grow faster, so a dead sensor disturbs the plant ever less.
    """
    low, high = control.limits
    applied, level, swing = samples.at_switch.tolist()
    reach, span = (control.max_step or math.inf) * _STEPS_IN_A_SWING, high - low
    # The mean lags far behind an input that has been ramping.
    centre = min(max(level, applied - reach, low), applied + reach, high)
    least = _FIRST_SWING if samples.end < _YOUNG else _LEAST_SWING
    size = min(max(_GROWTH * swing, abs(applied - centre), span * least), span / 2, reach)
    dwell = max(_SHORTEST_DWELL, longest_delay / 4, samples.usual_run / _DWELLS_IN_A_RUN)
    # The other side of the switch lies back where the input came from.
    side = 1 if applied <= level else -1
    mode: Mode = "stuck" if rests_first else "searching"
    rest = _REST * dwell
    while True:
        if mode == "stuck" and (waited := waited - rest) < 0:
            size = min(max(3 * swing, span * _FIRST_SWING / 2), span * _RESTING_SWING)
            return centre + size * (-1) ** int(waited / (8 * _SHORTEST_DWELL)), mode
        if (waited := waited - 4 * dwell) < 0:
            hold = _HOLDS[samples.end // _TURN % len(_HOLDS)]
            return centre + size * coin(samples.end // hold), mode
        for value, duration in _legs(control, centre, size, dwell, side):
            if (waited := waited - duration) < 0:
                return value, mode
        mode, dwell, rest = "stuck", 2 * dwell, rest * (3 if mode == "stuck" else 1)


def _legs(
    control: Control, centre: float, size: float, dwell: float, side: int
) -> Iterator[tuple[float, float]]:
    """Values to either side, ever further out, each with the samples to go there and stay."""
    (low, high), at = control.limits, centre
    for stage in range(1, _STAGES + 1):
        distance = size * ((high - low) / size) ** min(stage / _FULL_STAGE, 1)
        for direction in (side, -side):
            value = min(max(centre + direction * distance, low), high)
            yield value, dwell * 2**stage + abs(value - at) / (control.max_step or math.inf)
            at = value
