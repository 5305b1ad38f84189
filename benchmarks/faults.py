"""The long run of the fault test: `python -m benchmarks.faults`."""

import sys
import tempfile
from pathlib import Path

from tests.support.faults import run_with_faults

OBSERVATIONS, SENSORS, FAULTS = 100_000, 20, 60


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        outcome = run_with_faults(
            Path(folder), observations=OBSERVATIONS, sensors=SENSORS, faults=FAULTS
        )
    pairs = zip(outcome.thetas, outcome.undisturbed, strict=True)
    identical = sum(theta == undisturbed for theta, undisturbed in pairs)
    print("faults:", ", ".join(f"{count} × {kind}" for kind, count in outcome.faults.items()))
    print(f"retries: {outcome.retries:,}; duplicates recognised: {outcome.duplicates:,}")
    print(f"counted {sum(outcome.counts):,} of {OBSERVATIONS:,}")
    print(f"θ bit-identical to a run without faults: {identical} of {SENSORS} sensors")
    return 0 if (identical, sum(outcome.counts)) == (SENSORS, OBSERVATIONS) else 1


if __name__ == "__main__":
    sys.exit(main())
