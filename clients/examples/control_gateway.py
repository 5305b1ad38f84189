"""A gateway that holds an engine's mixture at the switch point of its oxygen sensor.

    python control_gateway.py --samples 3000 --period 0

The engine is simulated: replace `Engine` with the code that drives yours. The service is named by
THETASTREAM_URL and THETASTREAM_API_KEY. It only advises. This is no safety system, so the gateway
keeps limits of its own, and knows what to do when no answer comes.
"""

import argparse
import math
import random
import statistics
import sys
import time
from collections import deque

from thetastream_client import Client, ClientError, StreamError

LOWEST, HIGHEST, MAX_STEP = -25.0, 25.0, 2.0
DEFINITION = {
    "intercept": True,
    "inputs": [{"name": "trim", "dynamics": {"max_delay": 12}}, {"name": "load"}],
    "output": {"name": "o2", "cut": 0.45},
    "noise": {"correlation": "estimate"},
    "control": {"input": "trim", "goal": "hold", "limits": [LOWEST, HIGHEST], "max_step": MAX_STEP},
}


class Engine:
    """Needs more fuel as the load rises, and its injectors drift. The exhaust arrives late."""

    def __init__(self) -> None:
        self._random = random.Random(1)
        self._asked = deque([0.0] * 5, maxlen=5)
        self._followed = self._drift = 0.0
        self.load = 40.0
        #: The mixture, which no real gateway can see. It is 0 at the switch point.
        self.richness = 0.0

    def step(self, trim: float) -> dict[str, float]:
        gauss = self._random.gauss
        self.load += 0.005 * (40 - self.load) + gauss(0, 1.5)
        self._drift = 0.99 * self._drift + gauss(0, 0.14)
        self._asked.append(trim - 3 - 0.2 * (self.load - 40))
        self._followed += (1 - math.exp(-1 / 5)) * (self._asked[0] - self._followed)
        self.richness = 2 * self._followed + self._drift
        return {"trim": trim, "load": self.load, "o2": 0.85 if self.richness > 0 else 0.1}


def main() -> None:
    parser = argparse.ArgumentParser(description="Control a simulated engine's fuel trim.")
    parser.add_argument("--sensor", default="o2-loop")
    parser.add_argument("--samples", type=int, default=3000)
    parser.add_argument("--period", type=float, default=0.05, help="seconds between samples")
    parser.add_argument("--timeout", type=float, default=1.0, help="seconds to wait for advice")
    options = parser.parse_args()

    engine, trim, mode = Engine(), 0.0, None
    trims, errors = deque([trim], maxlen=200), deque[float](maxlen=500)
    with Client() as client, client.stream(options.sensor, definition=DEFINITION) as stream:
        for sample in range(options.samples):
            due = time.monotonic() + options.period
            try:
                # Report the trim that was really applied, whatever was advised.
                answer = stream.step(engine.step(trim), timeout=options.timeout)
                wanted, now = answer["next"]["trim"], answer["mode"]
            except StreamError:
                # The last advice may have been a probe. The recent mean is a better place to wait.
                wanted, now = statistics.fmean(trims), "no answer"
            trim = min(max(wanted, trim - MAX_STEP, LOWEST), trim + MAX_STEP, HIGHEST)
            trims.append(trim)
            errors.append(engine.richness)
            if now != mode:
                print(f"sample {sample}: {(mode := now)}")
            time.sleep(max(due - time.monotonic(), 0))
    rms = math.sqrt(statistics.fmean(error**2 for error in errors))
    print(f"The mixture's error over the last {len(errors)} samples was {rms:.2f} (rms).")


if __name__ == "__main__":
    try:
        main()
    except ClientError as error:
        sys.exit(f"error: {error}")
