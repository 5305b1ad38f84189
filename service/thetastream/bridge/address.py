"""Where the broker is, and how to prove who is who."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from thetastream.errors import SetupError
from thetastream.tls import client_context

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883}


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def parse(
        cls,
        url: str,
        *,
        username: str | None = None,
        password: str | None = None,
        ca: Path | None = None,
        cert: Path | None = None,
        key: Path | None = None,
    ) -> "Address":
        # The URL is never echoed: it may hold a password.
        malformed = SetupError("--broker must look like mqtt://HOST:1883 or mqtts://HOST:8883")
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = _PORTS[parts.scheme] if parts.port is None else parts.port
            (parts.hostname or "").encode("idna")
        except (ValueError, KeyError):
            raise malformed from None
        surplus = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme not in _PORTS or not parts.hostname or not port or surplus:
            raise malformed
        username = username or unquote(parts.username or "") or None
        password = password or unquote(parts.password or "") or None
        if password and not username:
            raise SetupError("a password for the broker needs --username")
        secure = parts.scheme in ("mqtts", "ssl")
        if (ca or cert or key) and not secure:
            raise SetupError("--ca, --cert and --key need a --broker that starts with mqtts://")
        return cls(
            parts.hostname, port, username, password, _tls(ca, cert, key) if secure else None
        )


def _tls(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    if key and not cert:
        raise SetupError("--key needs --cert")
    try:
        context = client_context(ca)
    except OSError as error:
        raise SetupError(f"--ca {ca} is not a readable PEM certificate: {error}") from None
    if cert:
        try:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(cert, key, password="")
        except OSError as error:
            raise SetupError(
                f"--cert and --key must be a PEM certificate and its unencrypted key: {error}"
            ) from None
    return context
