import json
import os
import signal
import time

from tests.support.examples import ONE, PAPER
from tests.support.service import Service, wait_until


def workers_started(service):
    entries = [json.loads(line) for line in service.log.splitlines() if '"ready"' in line]
    return [entry["pid"] for entry in entries]


def test_a_killed_worker_is_replaced_at_once_even_if_it_or_another_owes_an_answer(tmp_path):
    service = Service(tmp_path, workers=2)
    service.http.headers["Connection"] = "close"  # A kept one could lead to the frozen worker.
    with service:
        wait_until(lambda: len(workers_started(service)) == 2, timeout=120)
        frozen, killed = workers_started(service)
        try:
            for worker in (frozen, killed):
                os.kill(worker, signal.SIGSTOP)
            time.sleep(1)  # The supervisor asks twice a second whether they are well.
            os.kill(killed, signal.SIGKILL)
            # The health check itself gives up after 60 s.
            wait_until(lambda: "replacing it" in service.log, timeout=40)
            wait_until(lambda: len(workers_started(service)) == 3, timeout=120)
            assert service.post(service.create(PAPER), ONE).json()["count"] == 1
        finally:
            os.kill(frozen, signal.SIGCONT)
