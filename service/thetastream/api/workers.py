"""Keeps several workers running."""

import logging
import time
from socket import socket
from weakref import WeakKeyDictionary

from uvicorn.config import STARTUP_FAILURE, Config
from uvicorn.supervisors.multiprocess import Multiprocess, Process

log = logging.getLogger(__name__)


class Supervisor(Multiprocess):
    """Replaces a dead worker at its next look, and a hung one after the health check's time-out.

    uvicorn's own supervisor waits for each worker's answer in turn. If a worker dies before it
    answers, it waits out the whole time-out, and meanwhile replaces none and heeds no signal.
    """

    def __init__(self, config: Config, sockets: list[socket]) -> None:
        super().__init__(config, sockets)
        self._asked_at: WeakKeyDictionary[Process, float] = WeakKeyDictionary()

    def keep_subprocess_alive(self) -> None:
        for place, worker in enumerate(self.processes):
            if self.should_exit.is_set():
                return
            if worker.process.is_alive() and not self._is_hung(worker):
                continue
            worker.kill()
            worker.join()
            if worker.exitcode == STARTUP_FAILURE:
                log.error("a worker could not start; stopping")
                self.should_exit.set()
                return
            log.error("a worker died or hung; replacing it", extra={"status": worker.exitcode})
            self.processes[place] = Process(self.config, self.sockets)
            self.processes[place].start()

    def _is_hung(self, worker: Process) -> bool:
        if worker in self._asked_at:
            if not worker.parent_conn.poll():
                silence = time.monotonic() - self._asked_at[worker]
                return silence > self.config.timeout_worker_healthcheck
            worker.parent_conn.recv()
        worker.parent_conn.send(b"ping")
        self._asked_at[worker] = time.monotonic()
        return False
