"""The processor time of `thetastream backup` and `restore`, beside the first release's."""

import resource
import subprocess
from collections.abc import Iterator

import psutil

from benchmarks.speed.copies import copied_fleet, counted
from benchmarks.speed.release import command
from benchmarks.speed.rig import Fleet, Rig
from benchmarks.speed.table import Row
from tests.support.service import clean_environment, wait_until

_SIZE = 10_000


def _spent(fleet: Fleet) -> float:
    """Seconds so far: of the commands that have ended, the service, and its store."""
    service = psutil.Process(fleet.service.process.pid)
    running = sum(sum(each.cpu_times()[:4]) for each in (service, *service.children()))
    return running + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _cost(fleet: Fleet, size: int, *arguments: str, release: bool) -> float:
    before = _spent(fleet)
    words = command(*arguments, "--url", fleet.service.url, release=release)
    subprocess.run(words, env=clean_environment(), check=True, capture_output=True)
    if not release:  # Counting the restored sensors is a part of the cost.
        wait_until(lambda: counted(fleet) == size, timeout=300)
    return _spent(fleet) - before


def backup(rig: Rig) -> Iterator[Row]:
    """One run of each, since the release takes minutes."""
    size, saving, restoring = min(_SIZE, rig.sensors), [], []
    for release in (False, True):
        file, name = rig.folder / f"{release}.backup", f"restored-{release}"
        source = copied_fleet(rig, size, release=release)
        saving.append(_cost(source, size, "backup", str(file), release=release))
        target = rig.fleets[name] = Fleet(rig.service(name, release=release), 0)
        restoring.append(_cost(target, size, "restore", str(file), release=release))
        target.acknowledged = source.acknowledged
        file.unlink()
    for name, (ours, theirs) in (("backup", saving), ("restore", restoring)):
        units = "{} s of CPU", "release: {} s"
        yield Row.of(f"{name} of {size:,} sensors", [ours], [theirs], units, most=0.333)
