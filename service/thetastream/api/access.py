"""Who may do what: what each request needs of a key or, without keys, the guard against pages."""

import base64
import ipaddress
import re
import socket
from collections.abc import Mapping
from urllib.parse import parse_qs

from thetastream.api.keys import Keys, Role
from thetastream.errors import ForbiddenError, SetupError
from thetastream.sensors.permit import EVERY_SENSOR, Permit
from thetastream.settings import Settings, is_loopback

Headers = Mapping[bytes, bytes]

_SENSOR = r"/v1/sensors/[^/]+"
_LINES = r"/write|/api/v2/write|/api/v3/write_lp"
_PAGES = r"docs|openapi\.json|(static|docs-static)/.*|"
# The first rule that matches "METHOD path" holds. What matches none needs the admin role.
_RULES = [
    (Role.WRITE, rf"POST ({_SENSOR}/observations|/v1/observations|{_LINES}|/query)"),
    (Role.WRITE, rf"WS .*|DELETE {_SENSOR}/producers/[^/]+"),
    (Role.ANYONE, rf"(GET|HEAD) /(healthz|readyz|health|ping|{_PAGES})"),
    (Role.READ, rf"(GET|HEAD) .*|POST {_SENSOR}/(predict|switch-point|identify|next-input)"),
    (Role.READ, r"POST /v1/logs/(preview|identify)"),
]
_MATCHERS = [(role, re.compile(rule).fullmatch) for role, rule in _RULES]
_sensor_in = re.compile(r"/v1/sensors/([^/]+)").match
# The routes that name no sensor in their path, and keep to the key's permit by themselves. Any
# other is closed to a limited key, so a route that is added later cannot leak.
_heeds_permit = re.compile(
    rf"/v1/(sensors|fleet|snapshots|observations|stream|logs(/\w+)?)|{_LINES}|/query|/metrics"
).fullmatch


def role_needed(method: str, path: str) -> Role:
    request = f"{method} {path}"
    for role, matches in _MATCHERS:
        if matches(request):
            return role
    return Role.ADMIN


class Access:
    def __init__(self, settings: Settings) -> None:
        self._keys = Keys(settings.api_keys.get_secret_value())
        if not (self._keys or is_loopback(settings.host) or settings.allow_anonymous):
            raise SetupError(
                f"listening on {settings.host} lets other machines write and delete; "
                "set THETASTREAM_API_KEYS, or pass --allow-anonymous"
            )
        listed = {name.strip().lower() for name in settings.allowed_hosts.split(",")} - {""}
        self._own_names = {"localhost", socket.gethostname().lower(), *listed}
        self._knows_every_name = bool(listed) or is_loopback(settings.host)
        self._last_good_host = b""

    def check(self, method: str, path: str, query: bytes, headers: Headers) -> Permit:
        """The sensors that the request may touch. `method` is "WS" for a socket."""
        if not self._keys:
            self._check_origin(method, headers)
            return EVERY_SENSOR
        if not (needed := role_needed(method, path)):
            return EVERY_SENSOR
        secret = _secret_in(headers, query if path in ("/write", "/query") else b"")
        permit = self._keys.permit(secret, needed)
        if permit.limited:
            named = _sensor_in(path)
            if not (permit.covers(named[1]) if named else _heeds_permit(path)):
                raise permit.refusal()
        return permit

    def _check_origin(self, method: str, headers: Headers) -> None:
        host, origin = headers.get(b"host", b""), headers.get(b"origin")
        if origin is not None and method != "GET" and origin.partition(b"://")[2] != host:
            raise ForbiddenError(
                "without API keys, a web page from another origin may not write or open a socket",
                code="foreign_origin",
            )
        if host != self._last_good_host and (self._knows_every_name or origin is not None):
            self._check_host(host)

    def _check_host(self, host: bytes) -> None:
        """A page can point its own name at this machine (DNS rebinding), but not an address."""
        name = re.sub(r":\d*$", "", host.decode("latin-1")).strip("[]").lower()
        try:
            ipaddress.ip_address(name)
        except ValueError:
            if name and name not in self._own_names:
                raise ForbiddenError(
                    "without API keys, the service answers only to its own host names; "
                    "add this one to THETASTREAM_ALLOWED_HOSTS",
                    code="foreign_host",
                ) from None
        self._last_good_host = host


def _secret_in(headers: Headers, query: bytes) -> bytes:
    """Bearer or Token; or, as InfluxDB 1 clients send it, a password in Basic or in `p`."""
    scheme, _, value = headers.get(b"authorization", b"").strip().partition(b" ")
    if query and (password := parse_qs(query.decode("latin-1")).get("p")):
        return password[0].encode()
    if scheme.lower() in (b"bearer", b"token"):
        return value.strip()
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == b"basic" else b""
    except ValueError:
        return b""
