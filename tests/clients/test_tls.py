import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import thetastream_client as ts
from tests.support.certificates import Authority, check_as_python_313_does


class Ready(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"status": "ready"}')


@pytest.mark.system
def test_a_home_made_authority_is_trusted_if_named_and_no_other(tmp_path, monkeypatch):
    authority, stranger = Authority(tmp_path / "own"), Authority(tmp_path / "other")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*authority.issue("proxy"))
    check_as_python_313_does(monkeypatch)
    with HTTPServer(("127.0.0.1", 0), Ready) as proxy:
        proxy.socket = context.wrap_socket(proxy.socket, server_side=True)
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        url = f"https://127.0.0.1:{proxy.server_port}"
        try:
            monkeypatch.setenv("SSL_CERT_FILE", str(authority.certificate))
            with ts.Client(url) as client:
                assert client.ready()
            monkeypatch.setenv("SSL_CERT_FILE", str(stranger.certificate))
            with ts.Client(url) as client, pytest.raises(ts.UnreachableError, match="CERTIFICATE"):
                client.ready()
        finally:
            proxy.shutdown()
