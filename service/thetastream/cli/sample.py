"""`thetastream sample`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from thetastream.errors import SetupError
from thetastream.printing import printable
from thetastream.sample import ROWS, sample_csv

_USUAL = Path("drive.csv")


def command(
    file: Annotated[Path, Argument(help="Where to write it, or - for standard output.")] = _USUAL,
) -> None:
    """Write a simulated log of an engine's oxygen sensor, to try the other commands on."""
    log = sample_csv().encode()
    if str(file) == "-":
        print(log.decode(), end="")
        return
    if not file.exists():
        file.write_bytes(log)
    elif file.stat().st_size != len(log) or file.read_bytes() != log:
        raise SetupError(f"{file} exists and is not the sample log; give another name")
    print(printable(f"{file} holds {ROWS:,} rows of a simulated oxygen sensor."))
