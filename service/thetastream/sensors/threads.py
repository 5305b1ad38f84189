"""Runs work where it delays nothing much lighter than itself.

Work is counted in bytes of a binary message at dimension 2, each of which takes about 10 ns. Light
work runs on the event loop. The rest is sorted by size, and each size has threads of its own. With
one pool for all, a few long batches would fill it, and everything else would queue behind them.
"""

import asyncio
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from math import floor, log
from typing import TypeVar

#: Up to this much takes a few milliseconds at most.
LIGHT_WORK = 256 * 1024
#: The work of reading a byte of JSON into objects, and of turning one object or line into a row.
BYTE_WORK = 4
ROW_WORK = 400
#: Work shares its threads only with work that is within this factor of it.
_SPREAD = 8

Result = TypeVar("Result")


async def run_sized(work: int, function: Callable[[], Result]) -> Result:
    return function() if work <= LIGHT_WORK else await run_in_thread(work, function)


async def run_in_thread(work: int, function: Callable[[], Result]) -> Result:
    pool = _pool(floor(log(work / LIGHT_WORK, _SPREAD)))
    return await asyncio.get_running_loop().run_in_executor(pool, function)


@cache
def _pool(size: int) -> ThreadPoolExecutor:
    # Work that is more than light leaves one core to the event loop.
    return ThreadPoolExecutor(max(_cores() - (size >= 0), 1), thread_name_prefix=f"work-{size}")


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)  # Only Linux has it.
    return len(allowed(0)) if allowed else os.cpu_count() or 1
