"""The peak memory of `thetastream fit` on a long log, against that on a log a tenth as long.

Run it with `python -m benchmarks.fit_memory`. It fails if any ratio is above the target.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET = 1.5
FLAGS = ["--input", "trim:0-3", "--input", "rpm", "--output", "o2", "--cut", "0.45", "--json"]
LAGS = 3
#: Each way of reading: the file's layout, and the arguments that name it.
CASES = {
    "file": ("wide", ["{log}"]),
    "standard input": ("wide", ["-"]),
    "newest first": ("backwards", ["{log}", "--newest-first"]),
    "one reading a row": ("long", ["{log}", "--long"]),
}


def write_log(path: Path, rows: int, layout: str) -> int:
    """Write a simulated log of this many rows, and return how many observations it holds."""
    draw = random.Random(1).gauss
    samples = rows // 3 if layout == "long" else rows
    with path.open("w") as file:
        file.write("time,name,value\n" if layout == "long" else "time,trim,rpm,o2\n")
        for k in range(samples):
            at = (samples - k if layout == "backwards" else k) / 8
            trim, rpm = round(draw(0, 1), 4), round(draw(2000, 500))
            o2 = 0.1 if -1 + 0.8 * trim + 0.0005 * rpm + draw(0, 1) <= 0 else 0.8
            if layout == "long":
                file.write(f"{at},trim,{trim}\n{at},rpm,{rpm}\n{at},o2,{o2}\n")
            else:
                file.write(f"{at},{trim},{rpm},{o2}\n")
    return samples


def measure(log: Path, arguments: list[str], samples: int) -> tuple[float, float]:
    """The peak resident memory in MiB, and the seconds, of one fit."""
    named = [argument.format(log=log) for argument in arguments]
    command = [sys.executable, "-m", "thetastream", "fit", *named, *FLAGS]
    started = time.perf_counter()
    with log.open("rb") as stdin:
        process = subprocess.Popen(command, stdin=stdin, stdout=subprocess.PIPE)
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    if status or json.loads(output)["count"] != samples - LAGS:
        sys.exit(f"the fit failed, or did not count every row: {command}")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000, help="rows in the long log")
    rows = parser.parse_args().rows
    print(
        f"| log | MiB for {rows // 10:,} rows | MiB for {rows:,} | ratio | seconds for {rows:,} |"
    )
    print("| --- | --- | --- | --- | --- |")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"
        # Compiling the kernel takes more memory than any log, and would hide a difference.
        measure(log, ["{log}"], write_log(log, 10_000, "wide"))
        for name, (layout, arguments) in CASES.items():
            short, _ = measure(log, arguments, write_log(log, rows // 10, layout))
            long, seconds = measure(log, arguments, write_log(log, rows, layout))
            ratios.append(long / short)
            print(
                f"| {name} | {short:.0f} | {long:.0f} | {ratios[-1]:.2f} | {seconds:.1f} |",
                flush=True,
            )
    print(f"\nLargest peak-memory ratio: {max(ratios):.2f} (target: at most {TARGET})")
    sys.exit(max(ratios) > TARGET)


if __name__ == "__main__":
    main()
