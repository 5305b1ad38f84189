"""The long run of the fault test: `python -m benchmarks.faults`."""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.support.faults import Embedded, Replicated, run_with_faults

SET_UPS = (Replicated, Embedded)
SENSORS = 10
#: Enough for a few messages to each sensor, so that every fault meets traffic.
OBSERVATIONS_PER_FAULT = 10 * SENSORS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000, help="shared among the set-ups")
    faults = max(parser.parse_args().faults // len(SET_UPS), 1)
    results = [_is_unharmed(set_up, faults) for set_up in SET_UPS]
    return 0 if all(results) else 1


def _is_unharmed(set_up: type, faults: int) -> bool:
    print(set_up.__doc__, flush=True)
    observations = OBSERVATIONS_PER_FAULT * faults
    with tempfile.TemporaryDirectory() as folder:
        outcome = run_with_faults(
            set_up, Path(folder), observations=observations, sensors=SENSORS, faults=faults
        )
    pairs = zip(outcome.thetas, outcome.undisturbed, strict=True)
    identical = sum(theta == undisturbed for theta, undisturbed in pairs)
    print("  faults:", ", ".join(f"{count} × {kind}" for kind, count in outcome.faults.items()))
    print(f"  retries: {outcome.retries:,}; duplicates recognised: {outcome.duplicates:,}")
    print(f"  counted {sum(outcome.counts):,} of {observations:,}")
    print(f"  θ bit-identical to a run without faults: {identical} of {SENSORS} sensors")
    return (identical, sum(outcome.counts)) == (SENSORS, observations)


if __name__ == "__main__":
    sys.exit(main())
