"""Has the kernel's entry points ready before they are needed, on two cores if there are two."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from thetastream.estimation.kernel import entry
from thetastream.estimation.kernel.compiler import would_be_cached

#: Loads one entry point, or else compiles it.
_Loader = Callable[[], object]


def warm_up(*, dynamic: bool = False) -> None:
    """Compile the kernels, or load them from the cache, so that no later call has to wait.

    Few sensors need dynamics or control, so those wait for their first use unless `dynamic`.
    """
    own, other = _halves(dynamic)
    with _helper(dynamic):
        for load in own:
            load()
    for load in other:
        load()


def _halves(dynamic: bool) -> tuple[list[_Loader], list[_Loader]]:
    """They take about equally long to compile."""
    advancers = {kind: partial(entry.advancer, kind) for kind in entry.SOURCES}
    newton, slowest = advancers.pop(entry.NewtonSensor), advancers.pop(entry.DynamicSensor)
    reporters = [partial(entry.reporter, kind) for kind in entry.SOURCES]
    rest: list[_Loader] = [*advancers.values(), *reporters, entry.noise_law, entry.sampler]
    seldom: list[_Loader] = [slowest, entry.follower, entry.forecaster]
    return ([newton, *rest], seldom) if dynamic else ([newton], rest)


@contextmanager
def _helper(dynamic: bool) -> Iterator[None]:
    """Meanwhile another process compiles the second half into the cache. It may fail."""
    first = entry.SOURCES[entry.DynamicSensor if dynamic else entry.ScalarSensor].advance
    if (os.cpu_count() or 1) < 2 or not would_be_cached(first):
        yield
        return
    command = [sys.executable, "-P", "-m", __name__, *["dynamic"] * dynamic]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as helper:
        try:
            yield
        except BaseException:
            helper.kill()
            raise


if __name__ == "__main__":
    for load in _halves("dynamic" in sys.argv)[1]:
        load()
