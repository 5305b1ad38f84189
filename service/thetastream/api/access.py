"""Who may do what: API keys and their roles, or, without keys, the guard against web pages."""

import base64
import hashlib
import hmac
import ipaddress
import re
import socket
from collections.abc import Mapping
from enum import IntEnum
from urllib.parse import parse_qs

from thetastream.errors import ForbiddenError, SetupError, UnauthenticatedError
from thetastream.settings import Settings, is_loopback

Headers = Mapping[bytes, bytes]


class Role(IntEnum):
    """Each role may do all that those before it may."""

    ANYONE = 0
    READ = 1
    WRITE = 2
    ADMIN = 3


_SENSOR = r"/v1/sensors/[^/]+"
# The first rule that matches "METHOD path" holds. What matches none needs the admin role.
_RULES = [
    (Role.WRITE, rf"POST ({_SENSOR}/observations|/v1/observations|/api/v2/write|/write|/query)"),
    (Role.WRITE, rf"WS .*|DELETE {_SENSOR}/producers/[^/]+"),
    (Role.ANYONE, r"(GET|HEAD) /(healthz|readyz|ping|docs|openapi\.json|(static|docs-static)/.*|)"),
    (Role.READ, rf"(GET|HEAD) .*|POST {_SENSOR}/(predict|switch-point)"),
]
_MATCHERS = [(role, re.compile(rule).fullmatch) for role, rule in _RULES]
_PLACEHOLDERS = {"changeme", "change-me", "changethis", "replace-me", "<secret>"}


def role_needed(method: str, path: str) -> Role:
    request = f"{method} {path}"
    for role, matches in _MATCHERS:
        if matches(request):
            return role
    return Role.ADMIN


class Access:
    def __init__(self, settings: Settings) -> None:
        self._keys = _parse_keys(settings.api_keys.get_secret_value())
        if not (self._keys or is_loopback(settings.host) or settings.allow_anonymous):
            raise SetupError(
                f"listening on {settings.host} lets other machines write and delete; "
                "set THETASTREAM_API_KEYS, or pass --allow-anonymous"
            )
        listed = {name.strip().lower() for name in settings.allowed_hosts.split(",")} - {""}
        self._own_names = {"localhost", socket.gethostname().lower(), *listed}
        self._knows_every_name = bool(listed) or is_loopback(settings.host)
        self._last_good_host = b""

    def check(self, method: str, path: str, query: bytes, headers: Headers) -> None:
        """`method` is "WS" for a socket."""
        if not self._keys:
            self._check_origin(method, headers)
        elif needed := role_needed(method, path):
            role = self._role_of(
                _secret_in(headers, query if path in ("/write", "/query") else b"")
            )
            if role < needed:
                raise ForbiddenError(f"this needs a key with the {needed.name.lower()} role")

    def _role_of(self, secret: bytes) -> Role:
        if not secret:
            raise UnauthenticatedError("send an API key as `Authorization: Bearer KEY`")
        # Digests have one length, and every key is compared, so the time taken tells nothing.
        offered = hashlib.sha256(secret).digest()
        roles = [role for digest, role in self._keys if hmac.compare_digest(digest, offered)]
        if not roles:
            raise UnauthenticatedError("the API key is not known")
        return max(roles)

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


def _parse_keys(text: str) -> list[tuple[bytes, Role]]:
    keys = []
    for place, entry in enumerate(text.split(",") if text.strip() else [], 1):
        name, _, secret = (part.strip() for part in entry.partition(":"))
        if name not in ("read", "write", "admin") or not secret:
            raise SetupError(
                f"THETASTREAM_API_KEYS: entry {place} must be role:secret, "
                "with the role read, write or admin"
            )
        if secret.lower() in _PLACEHOLDERS:
            raise SetupError(f"THETASTREAM_API_KEYS: entry {place} is a placeholder, not a secret")
        keys.append((hashlib.sha256(secret.encode()).digest(), Role[name.upper()]))
    return keys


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
