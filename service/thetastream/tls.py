"""How the certificates of a broker or a store are checked: the same on every Python."""

import ssl
from pathlib import Path

#: Python 3.13 turns this on. It refuses an authority with no key usage extension, which is what
#: the usual `openssl req -x509` recipes make. Chain, dates and name are checked without it.
SKIPPED_CHECKS = ssl.VERIFY_X509_STRICT


def client_context(ca: Path | None = None) -> ssl.SSLContext:
    """Trusts the authorities in the PEM file `ca`, or else the system's. Raises OSError."""
    context = ssl.create_default_context(cafile=ca)
    context.verify_flags &= ~SKIPPED_CHECKS
    return context
