"""Runs the application in uvicorn, with one worker or several."""

import errno
import gc
import os
import socket
import tempfile
import time
from functools import partial
from typing import Any

import uvicorn
from starlette.types import ASGIApp

from thetastream.api.workers import Supervisor
from thetastream.errors import SetupError
from thetastream.settings import Settings

UVICORN_OPTIONS: dict[str, Any] = {
    "log_config": None,
    "access_log": False,
    "server_header": False,
    "proxy_headers": False,
    "timeout_keep_alive": 75,
    "timeout_graceful_shutdown": 15,
    "timeout_worker_healthcheck": 60,
    "ws_per_message_deflate": False,
}


def bind(host: str, port: int) -> socket.socket:
    """The service's socket. After `kill -9`, workers take a moment to let go of the port."""
    deadline = time.monotonic() + 3
    while True:
        try:
            family, kind, protocol, _, address = _address_of(host, port)
            listener = socket.socket(family, kind, protocol)
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
            return listener
        except OSError as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() > deadline:
                raise SetupError(f"cannot listen on {host}:{port}: {error.strerror}") from None
            time.sleep(0.05)


def serve(settings: Settings, listener: socket.socket) -> None:
    """Returns, or raises SystemExit, once a signal has stopped the service."""
    config = uvicorn.Config(
        partial(_create_app, settings),
        factory=True,
        lifespan="on",
        workers=settings.workers,
        http="thetastream.api.http_protocol:HttpProtocol",
        ws="thetastream.api.socket_protocol:SocketProtocol",
        ws_max_size=settings.max_body_bytes,
        **UVICORN_OPTIONS,
    )
    if settings.workers == 1:
        uvicorn.Server(config).run([listener])
        return

    from thetastream.estimation.model import warm_up

    warm_up()  # Compiled once here, the kernel is in the cache for every worker.
    with tempfile.TemporaryDirectory(prefix="thetastream-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        Supervisor(config, [listener]).run()


def _create_app(settings: Settings) -> ASGIApp:
    # Neither imports nor messages make many cycles, and collections delay both.
    gc.set_threshold(50_000, 20, 100)
    # Imported here, because the supervisor of several workers has no use for the application.
    from thetastream.api.app import create_app

    return create_app(settings)


def _address_of(host: str, port: int) -> Any:
    """The host's first IPv4 address, else its first."""
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    return min(found, key=lambda entry: entry[0] != socket.AF_INET)
