"""Print the table of speed and memory. Fails if a target is missed or a count is wrong."""

import argparse
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.speed.dimensions import by_dimension
from benchmarks.speed.measures import GROUPS, MEASURES
from benchmarks.speed.rig import Rig
from benchmarks.speed.table import HEADER

#: Measures without a target, each of which prints a table of its own.
_TABLES = {"dimensions": by_dimension}
_NAMES = [*MEASURES, *_TABLES]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="MEASURE", help=", ".join([*GROUPS, *_NAMES]))
    parser.add_argument("--seconds", type=float, default=2, help="the length of one run")
    parser.add_argument("--folder", help="where the stores write: on the disk to be measured")
    parser.add_argument(
        "--sensors", type=int, default=1_000_000, help="the most for `million` and `backup`"
    )
    options = parser.parse_args()
    names = [name for given in options.names or _NAMES for name in GROUPS.get(given, [given])]
    if unknown := set(names) - set(_NAMES):
        parser.error(f"no such measure: {', '.join(sorted(unknown))}")
    passed = True

    with ExitStack() as stack:
        # Not in the system's temporary folder, which may be in memory, where fsync costs nothing.
        folder = tempfile.TemporaryDirectory(prefix=".benchmark-", dir=options.folder or ".")
        path = Path(stack.enter_context(folder)).resolve()
        rig = Rig(path, stack, options.seconds, options.sensors)
        if set(names) & set(MEASURES):
            print(HEADER)
        for row in (row for name in names if name in MEASURES for row in MEASURES[name](rig)):
            print(row, flush=True)
            passed &= row.met
        for table in (_TABLES[name] for name in names if name in _TABLES):
            print("", *table(rig), sep="\n")
        print()
        for fleet in rig.fleets.values():
            stored = fleet.stored()
            print(f"acknowledged {fleet.acknowledged:,}, counted {stored:,}")
            passed &= stored == fleet.acknowledged
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
