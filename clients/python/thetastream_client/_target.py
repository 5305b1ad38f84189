"""Where the service is, and how to speak to it."""

import os
import ssl
from dataclasses import dataclass, field
from typing import Any

import httpx

from thetastream_client._errors import ClientError

DEFAULT_URL = "http://127.0.0.1:8000"


@dataclass(frozen=True)
class Target:
    url: str
    headers: dict[str, str] = field(repr=False)
    timeout: float
    tls: ssl.SSLContext | None

    @classmethod
    def of(
        cls, url: str | None, api_key: str | None, timeout: float, tls: ssl.SSLContext | None
    ) -> "Target":
        url = url or os.environ.get("THETASTREAM_URL") or DEFAULT_URL
        key = (os.environ.get("THETASTREAM_API_KEY", "") if api_key is None else api_key).strip()
        if not (key.isascii() and key.isprintable()):
            raise ClientError("the API key may hold printable ASCII characters only")
        return cls(_checked(url), {"Authorization": f"Bearer {key}"} if key else {}, timeout, tls)

    def tls_context(self) -> ssl.SSLContext:
        """The same trust for sockets as for requests."""
        if self.tls:
            return self.tls
        if self.url.startswith("http:"):  # Loading the authorities is slow, and none is needed.
            return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context = httpx.create_ssl_context()
        # From Python 3.13 on, this flag refuses most home-made authorities for the form of their
        # certificate. The chain and the host name are checked without it, as before.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return context

    @property
    def http_options(self) -> dict[str, Any]:
        return {
            "base_url": self.url,
            "headers": self.headers,
            "timeout": self.timeout,
            "verify": self.tls_context(),
        }


def _checked(url: str) -> str:
    try:
        parts = httpx.URL(url)
    except httpx.InvalidURL as error:
        raise ClientError(f"the service's URL cannot be read: {error}") from None
    if parts.userinfo:
        raise ClientError("the service's URL cannot hold a user or password; pass an API key")
    usable = parts.scheme in ("http", "https") and parts.host and (parts.port or 0) < 65536
    if not usable or parts.query or parts.fragment:
        raise ClientError(f"the service's URL must look like {DEFAULT_URL}, not {url!r}")
    return str(parts).rstrip("/")
