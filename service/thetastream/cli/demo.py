"""`thetastream demo`."""

import logging
import os
import secrets
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Annotated

from pydantic import SecretStr
from typer import Option

from thetastream.cli import options, serve
from thetastream.errors import SetupError
from thetastream.settings import Settings
from thetastream.simulation.feeder import Feeder
from thetastream.simulation.plants import demo_plants
from thetastream_client import Client, ClientError

log = logging.getLogger(__name__)

# Unlike other commands, this one ignores THETASTREAM_URL: made-up sensors should reach a running
# service only when that is asked for in so many words.
Url = Annotated[str | None, Option(help="Feed this running service in place of starting one.")]
AdminKey = Annotated[
    str | None, Option(envvar="THETASTREAM_API_KEY", help="An admin key for the service at --url.")
]
_LOOPBACK_FOR = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_TIMEOUT_SECONDS = 5.0


def command(
    host: options.Host = None,
    port: options.Port = None,
    workers: options.Workers = None,
    data_dir: options.DataDir = None,
    redis_url: options.RedisUrl = None,
    wait_replicas: options.WaitReplicas = None,
    allow_anonymous: options.AllowAnonymous = None,
    url: Url = None,
    api_key: AdminKey = None,
) -> None:
    """Run the service with simulated sensors, named demo.*, posting through its API."""
    given = {name: value for name, value in locals().items() if value is not None}
    given.pop("api_key", None)
    if given.pop("url", None) is None:
        _serve_and_feed(Settings.load(**given))
    elif given:
        option = next(iter(given)).replace("_", "-")
        raise SetupError(f"--url feeds a service that is already running, so --{option} has no use")
    elif not url:
        raise SetupError("--url is empty")
    else:
        _feed(Client(url, api_key=api_key, timeout=_TIMEOUT_SECONDS))


def _feed(client: Client) -> None:
    say = partial(print, file=sys.stderr, flush=True)
    feeder = Feeder(client, demo_plants(), say)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: feeder.stop())
    with client:
        feeder.run(on_outage=say)


def _serve_and_feed(settings: Settings) -> None:
    key = ""
    if keys := settings.api_keys.get_secret_value().strip():
        # A key of its own, which dies with the process: the user's keys may include no admin.
        key = secrets.token_urlsafe()
        settings = settings.model_copy(update={"api_keys": SecretStr(f"{keys},admin:{key}")})
    # Imported here, since feeding another service needs no kernel.
    from thetastream.estimation.model import warm_up

    warm_up(dynamic=True)
    serve.run(settings, alongside=partial(_feeding, settings, key))


@contextmanager
def _feeding(settings: Settings, key: str) -> Iterator[None]:
    """Feed this process's own service from a thread."""

    def feed(feeder: Feeder) -> None:
        try:
            # The service reports its own outages, and is also away while it starts and stops.
            feeder.run(on_outage=log.debug)
        except (SetupError, ClientError) as error:
            log.error("the demo has stopped: %s", error)

    with _own_client(settings, key) as client:
        feeder = Feeder(client, demo_plants(), log.info)
        thread = threading.Thread(target=feed, args=[feeder], name="demo", daemon=True)
        thread.start()
        try:
            yield
        finally:
            feeder.stop()
            thread.join()


def _own_client(settings: Settings, key: str) -> Client:
    host = _LOOPBACK_FOR.get(settings.host, settings.host)
    # A proxy named in the environment could not reach this machine's loopback.
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    os.environ["no_proxy"] = f"{direct},{host}"
    authority = f"[{host}]" if ":" in host else host
    return Client(f"http://{authority}:{settings.port}", api_key=key, timeout=_TIMEOUT_SECONDS)
