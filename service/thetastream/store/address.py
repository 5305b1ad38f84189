"""The store's URL, which alone chooses the topology, TLS and credentials."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from redis.asyncio.connection import Connection, SSLConnection, parse_url

from thetastream.errors import SetupError
from thetastream.tls import SKIPPED_CHECKS

Endpoint = tuple[str, int]

_FORMS = (
    "redis://[user:password@]host:port/db, unix:///path, redis+cluster://host:port,host:port or "
    "redis+sentinel://host:port,host:port/name (with rediss in place of redis for TLS)"
)


@dataclass(frozen=True, repr=False)
class Address:
    #: "", "cluster" or "sentinel".
    topology: str
    endpoints: list[Endpoint]
    #: Arguments of a redis-py connection, and its `connection_class`.
    options: dict[str, Any]
    primary_name: str = ""
    sentinel_options: dict[str, Any] = field(default_factory=dict)
    #: Whether it is the store that this service runs itself.
    embedded: bool = False


def parse_address(url: str) -> Address:
    try:
        address = _parse(url)
        open_connection(address.options)
    except TypeError as error:
        raise SetupError(f"the Redis URL has an option that is not known: {error}") from None
    except ValueError:
        # The cause is not shown: it may quote a part of the password.
        raise SetupError(f"the Redis URL must have one of the forms {_FORMS}") from None
    return address


def open_connection(options: dict[str, Any]) -> Connection:
    """A connection that never repeats a command by itself, and leaves time-outs to its caller."""
    options = options | {"protocol": 2, "socket_timeout": None, "retry_on_timeout": False}
    # Naming the library to the server would cost a round trip, and need a permission of its own.
    options["driver_info"] = None
    kind = options.pop("connection_class", Connection)
    if kind is SSLConnection and SKIPPED_CHECKS not in options.get("ssl_include_verify_flags", ()):
        skipped = options.get("ssl_exclude_verify_flags", ())
        options["ssl_exclude_verify_flags"] = [*skipped, SKIPPED_CHECKS]
    connection: Connection = kind(**options)
    return connection


def _parse(url: str) -> Address:
    scheme, _, rest = url.partition("://")
    transport, _, topology = scheme.lower().partition("+")
    if not topology:
        single: dict[str, Any] = dict(parse_url(url))
        embedded = bool(single.pop("embedded", None))
        return Address("", [], single, embedded=embedded)
    if transport not in ("redis", "rediss") or topology not in ("cluster", "sentinel"):
        raise ValueError(scheme)

    location, _, query = rest.partition("?")
    authority, _, path = location.partition("/")
    credentials, at, hosts = authority.rpartition("@")
    default_port = 26379 if topology == "sentinel" else 6379
    endpoints = [_endpoint(host, default_port) for host in hosts.split(",")]
    name, _, database = path.partition("/") if topology == "sentinel" else ("", "", path)
    options: dict[str, Any] = dict(
        parse_url(f"{transport}://{credentials}{at}-/{database}?{query}")
    )
    if topology == "cluster":
        return Address(topology, endpoints, options)
    if not name:
        raise ValueError("no name")
    login = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    return Address(topology, endpoints, options, name, options | login | {"db": 0})


def _endpoint(text: str, default_port: int) -> Endpoint:
    parts = urlsplit(f"//{text}")
    if not parts.hostname:
        raise ValueError("no host")
    return parts.hostname, parts.port or default_port
