"""A gateway that learns the fuel trim at which a narrowband oxygen sensor switches.

    python oxygen_gateway.py --samples 2000 --period 0

The engine is simulated: replace `Engine` with the code that reads yours. The service is named by
THETASTREAM_URL and THETASTREAM_API_KEY. It may be down at any time, also at the start.
"""

import argparse
import json
import logging
import random
import sys
import time
from collections import deque
from pathlib import Path

from thetastream_client import Client, ClientError

DEFINITION = json.loads(Path(__file__).with_name("oxygen.sensor.json").read_text())


class Engine:
    """Runs stoichiometric at 2,000 rpm with a trim of 1.5 %. The exhaust arrives late."""

    def __init__(self) -> None:
        self._random = random.Random(1)
        self._trims = deque([0.0] * 3, maxlen=3)

    def read(self) -> dict[str, float]:
        trim, rpm = self._random.uniform(-4, 6), self._random.uniform(1000, 3000)
        self._trims.appendleft(trim)
        fuel = 0.1 * self._trims[0] + 0.6 * self._trims[1] + 0.3 * self._trims[2]
        richness = fuel - 1.5 - (rpm - 2000) / 2000 + self._random.gauss(0, 1)
        return {"trim": trim, "rpm": rpm, "o2": 0.85 if richness > 0 else 0.1}


def main() -> None:
    parser = argparse.ArgumentParser(description="Stream a simulated oxygen sensor.")
    parser.add_argument("--sensor", default="o2-bank1")
    parser.add_argument("--spool", default="oxygen.spool")
    parser.add_argument("--samples", type=int, default=600)
    parser.add_argument("--period", type=float, default=0.05, help="seconds between samples")
    options = parser.parse_args()
    logging.basicConfig()  # the stream logs outages and refused observations

    engine = Engine()
    with Client() as client:
        with client.stream(options.sensor, spool=options.spool, definition=DEFINITION) as stream:
            stream.gap()  # the engine ran on while this program did not
            for _ in range(options.samples):
                stream.send(engine.read())  # on disk when this returns
                time.sleep(options.period)
        point = client.switch_point(options.sensor, "trim", at={"rpm": 2000})

    if point["value"] is None or point["ci95"] is None:
        print(f"No switch point yet: {point['note']}")
    else:
        low, high = point["ci95"]
        print(f"Stoichiometric trim at 2,000 rpm: {point['value']:.2f} ({low:.2f} to {high:.2f})")
    for warning in point["warnings"]:
        print(f"Warning: {warning['message']}")


if __name__ == "__main__":
    try:
        main()
    except ClientError as error:
        sys.exit(f"error: {error}")
