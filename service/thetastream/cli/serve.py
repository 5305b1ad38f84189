"""`thetastream serve`."""

import logging
import signal
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack

from pydantic import SecretStr

from thetastream.api.access import Access
from thetastream.api.server import bind, serve
from thetastream.cli import options
from thetastream.logs import configure_logs
from thetastream.settings import Settings
from thetastream.store.address import parse_address
from thetastream.store.embedded import embedded_store

log = logging.getLogger(__name__)


def command(
    host: options.Host = None,
    port: options.Port = None,
    workers: options.Workers = None,
    data_dir: options.DataDir = None,
    redis_url: options.RedisUrl = None,
    wait_replicas: options.WaitReplicas = None,
    allow_anonymous: options.AllowAnonymous = None,
) -> None:
    """Run the service. Every option is also a variable, such as THETASTREAM_REDIS_URL."""
    run(Settings.load(**locals()))


def run(
    settings: Settings, *, alongside: Callable[[], AbstractContextManager[object]] | None = None
) -> None:
    """Serve until a signal comes. `alongside` is entered for as long."""
    configure_logs(settings.log_level)
    Access(settings)  # Bad keys are refused here, before anything starts.
    # uvicorn handles these while it runs, and raises them again when it has stopped.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))

    with ExitStack() as stack:
        if settings.redis_url is None:
            url = SecretStr(stack.enter_context(embedded_store(settings.data_dir)))
            log.info("using the embedded store", extra={"folder": settings.data_dir.resolve()})
            settings = settings.model_copy(update={"redis_url": url})
        else:
            parse_address(settings.redis_url.get_secret_value())
        listener = stack.enter_context(bind(settings.host, settings.port))
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        log.info(
            "starting; the first start compiles the kernel, which takes a while",
            extra={"url": f"http://{host}:{settings.port}"},
        )
        if alongside:
            stack.enter_context(alongside())
        serve(settings, listener)
