"""A worker's start and stop."""

import asyncio
import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from types import FrameType

from thetastream.api.context import Context
from thetastream.estimation.model import warm_up

log = logging.getLogger(__name__)


@asynccontextmanager
async def running(context: Context) -> AsyncIterator[None]:
    warm_up()
    _tune_interpreter()
    _drain_before_exit(context)
    _exit_with_parent()
    async with context.backend.running():
        log.info("ready")
        yield


def _tune_interpreter() -> None:
    # What exists by now lives for ever, so the collector need not look at it again.
    gc.freeze()
    # While a thread decodes a large message, the event loop gets the interpreter back sooner.
    sys.setswitchinterval(0.0005)


def _drain_before_exit(context: Context) -> None:
    """uvicorn lets HTTP requests finish, but cuts sockets off at once. So answer those first."""
    loop = asyncio.get_running_loop()
    stop_server = signal.getsignal(signal.SIGTERM)
    if not callable(stop_server):
        return

    async def drain(number: int) -> None:
        log.info("draining", extra={"sockets": len(context.streams)})
        with suppress(TimeoutError):
            async with asyncio.timeout(context.settings.store_timeout):
                while context.streams:
                    for stream in context.streams:
                        stream.drain()
                    await asyncio.sleep(0.01)
        stop_server(number, None)

    def handle(number: int, frame: FrameType | None) -> None:
        if not context.draining:
            context.draining = True
            asyncio.run_coroutine_threadsafe(drain(number), loop)
        elif number == signal.SIGINT:
            stop_server(number, frame)

    signal.signal(signal.SIGTERM, handle)
    signal.signal(signal.SIGINT, handle)


def _exit_with_parent() -> None:
    """A worker whose supervisor was killed must not keep the port."""
    if (parent := multiprocessing.parent_process()) is None:
        return

    def watch() -> None:
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, name="parent", daemon=True).start()
