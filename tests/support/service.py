"""Real `thetastream` processes for tests."""

import itertools
import os
import random
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import httpx

from tests.support import processes
from tests.support.paths import THETASTREAM


def _own_ports():
    """Ports below the ephemeral range, so that no outgoing connection takes one meanwhile.

    pytest's workers share none. The order is random, for the sake of other runs on the machine.
    """
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = range(12_000 + worker, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))
    return itertools.cycle(random.SystemRandom().sample(ports, len(ports)))


_PORTS = _own_ports()
#: Seconds, enough to compile the kernel on a busy machine.
_LONGEST_RUN = 200


def free_port():
    """A port that is free, and that no other test has been given."""
    while True:
        port = next(_PORTS)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


def new_id():
    return f"t-{uuid.uuid4().hex[:12]}"


def wait_until(condition, *, timeout=30.0, what="the condition"):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value


def clean_environment(**extra):
    kept = {name: value for name, value in os.environ.items() if "THETASTREAM_" not in name}
    return kept | extra


def run(*arguments, env=None, cwd=None, **options):
    """Run a command to its end. Other `options` are those of `subprocess.run`."""
    command, env = [THETASTREAM, *map(str, arguments)], clean_environment(**env or {})
    if options:
        options = {"capture_output": True, "text": True, "timeout": _LONGEST_RUN} | options
        return subprocess.run(command, env=env, cwd=cwd, **options)
    with tempfile.TemporaryDirectory() as folder:
        output, errors = Path(folder, "output"), Path(folder, "errors")
        process = processes.start(command, env=env, cwd=cwd, output=output, errors=errors)
        try:
            status = process.wait(_LONGEST_RUN)
        finally:
            process.kill()
        return subprocess.CompletedProcess(command, status, output.read_text(), errors.read_text())


class Service:
    """`thetastream serve` on a loopback port. It can be stopped and started again.

    Keyword settings become variables: `max_rows=10` is `THETASTREAM_MAX_ROWS=10`.
    """

    def __init__(self, folder, *, command=(THETASTREAM, "serve"), **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.data_dir = self.folder / "data"
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.ws_url = f"ws://127.0.0.1:{self.port}"
        self.command = [*map(str, command)]
        self.settings = {"port": self.port, "data_dir": self.data_dir} | settings
        # It speaks no TLS, and loading the authorities takes 30 ms.
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False, verify=False)
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        self.http.close()

    @property
    def log(self):
        return (self.folder / "service.log").read_text()

    def start(self, *, wait=True):
        variables = {f"THETASTREAM_{k.upper()}": str(v) for k, v in self.settings.items()}
        env, log = clean_environment(**variables), self.folder / "service.log"
        self.process = processes.start(self.command, env=env, cwd=self.folder, output=log)
        if wait:
            try:
                wait_until(self.ready, timeout=240, what="the service to be ready")
            except BaseException:
                self.kill()
                raise
        return self

    def ready(self):
        assert self.process.poll() is None, f"the service exited:\n{self.log}"
        try:
            return self.http.get("/readyz").status_code == 200
        except httpx.TransportError:
            return False

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(timeout=60)

    def kill(self):
        return self.stop(signal.SIGKILL)

    def create(self, definition, sensor=None):
        """Create a sensor, and return its id."""
        sensor = sensor or new_id()
        response = self.http.put(f"/v1/sensors/{sensor}", json=definition)
        assert response.status_code == 201, response.text
        return sensor

    def post(self, sensor, body, **params):
        return self.http.post(f"/v1/sensors/{sensor}/observations", json=body, params=params)

    def estimate(self, sensor):
        response = self.http.get(f"/v1/sensors/{sensor}/estimate")
        assert response.status_code == 200, response.text
        return response.json()
