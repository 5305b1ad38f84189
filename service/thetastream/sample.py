"""A simulated log to try things on: an engine's switching oxygen sensor, on a test bench.

The fuel trim is stepped at random, in open loop. The mixture at the sensor follows it late and
gradually, and leans out as the load rises. The engine's speed has no effect.
"""

import math
from collections import deque
from random import Random
from typing import Any

#: Five minutes, which is enough to fix the delay to within a sample.
ROWS, PERIOD = 3000, 0.1
#: How late and how slowly the mixture at the sensor follows the trim, in seconds.
DELAY, TIME_CONSTANT = 0.4, 0.6
#: At this load, the sensor switches at this trim. Both are in per cent.
USUAL_LOAD, SWITCH_TRIM = 40.0, 2.0
#: The change in richness for one per cent of trim and of load, in units of the noise.
TRIM_GAIN, LOAD_GAIN = 0.8, -0.06
#: The voltage between lean and rich.
CUT = 0.45


class Engine:
    """The simulated plant. Each `step` lasts one period."""

    def __init__(self, seed: int = 0) -> None:
        self._random = Random(seed)
        lag = round(DELAY / PERIOD)
        self._trims = deque([SWITCH_TRIM] * (lag + 1), maxlen=lag + 1)
        self._followed = SWITCH_TRIM
        self._load, self._rpm = USUAL_LOAD, 2000.0

    def step(self, trim: float) -> dict[str, float]:
        """Apply a trim, and read the instruments."""
        gauss = self._random.gauss
        self._load += 0.02 * (USUAL_LOAD - self._load) + gauss(0, 2)
        self._rpm += 0.02 * (2000 - self._rpm) + gauss(0, 60)
        self._trims.append(trim)
        self._followed -= math.expm1(-PERIOD / TIME_CONSTANT) * (self._trims[0] - self._followed)
        load = round(self._load, 1)
        richness = TRIM_GAIN * (self._followed - SWITCH_TRIM) + LOAD_GAIN * (load - USUAL_LOAD)
        volts = CUT + 0.38 * math.tanh(3 * (richness + gauss(0, 1)))
        return {"trim": trim, "load": load, "rpm": round(self._rpm), "o2": round(volts, 3)}


def sample_log() -> dict[str, list[Any]]:
    """A simulated log of an oxygen sensor, as columns. It is the same at every call.

    `o2` switches at 0.45 V. At a `load` of 40 it does so at a `trim` of 2, which it follows with a
    delay of 0.4 s and a time constant of 0.6 s. `rpm` has no effect.
    """
    engine, random, trim, rows = Engine(), Random(1), SWITCH_TRIM, []
    for row in range(ROWS):
        if random.random() < 0.12:
            trim = round(random.uniform(-3, 7), 1)
        rows.append({"time": round(row * PERIOD, 1), **engine.step(trim), "source": "simulated"})
    return {name: [row[name] for row in rows] for name in rows[0]}


def sample_csv() -> str:
    columns = sample_log()
    lines = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)
