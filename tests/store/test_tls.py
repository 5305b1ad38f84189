import asyncio

import pytest

from tests.support.certificates import Authority, check_as_python_313_does
from tests.support.service import free_port
from tests.support.stores import DURABLE, Store, system_redis
from thetastream.errors import UnavailableError
from thetastream.store.router import Router

pytestmark = pytest.mark.system


def ping(url):
    async def ask():
        router = Router(url, timeout=30, replicas=0)
        try:
            return await router.one("", "PING")
        finally:
            await router.topology.close()

    return asyncio.run(ask())


def test_a_home_made_authority_is_accepted_while_chain_and_name_are_checked(tmp_path, monkeypatch):
    check_as_python_313_does(monkeypatch)
    ours, other, port = Authority(tmp_path / "ours"), Authority(tmp_path / "other"), free_port()
    certificate, key = ours.issue("store")
    options = (
        *(*DURABLE, "--tls-port", port, "--tls-auth-clients", "no"),
        *("--tls-cert-file", certificate, "--tls-key-file", key),
    )
    url = f"rediss://127.0.0.1:{port}?ssl_ca_certs={ours.certificate}"
    refusals = {
        url.replace("127.0.0.1", "localhost"): "Hostname mismatch",
        url.replace(str(ours.certificate), str(other.certificate)): "certificate verify failed",
        f"{url}&ssl_include_verify_flags=VERIFY_X509_STRICT": "key usage|Key Identifier",
    }
    with Store(tmp_path / "store", *options, binary=system_redis()):
        assert ping(url) == b"PONG"
        for bad, cause in refusals.items():
            with pytest.raises(UnavailableError, match=cause):
                ping(bad)
