"""Certificates as the usual recipes make them: the authority has no key usage extension."""

import ssl
import subprocess
from pathlib import Path

_NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"


class Authority:
    def __init__(self, folder):
        self._folder = Path(folder)
        self._folder.mkdir(parents=True, exist_ok=True)
        self._openssl(f"req -x509 {_NEW_KEY} -subj /CN=authority -keyout ca.key -out ca.crt")
        self.certificate = self._folder / "ca.crt"

    def issue(self, name, address="IP:127.0.0.1"):
        """The files of a new certificate and its key."""
        (self._folder / f"{name}.ext").write_text(f"subjectAltName={address}")
        self._openssl(f"req {_NEW_KEY} -subj /CN={name} -keyout {name}.key -out {name}.csr")
        self._openssl(
            f"x509 -req -in {name}.csr -CA ca.crt -CAkey ca.key -CAcreateserial "
            f"-extfile {name}.ext -out {name}.crt"
        )
        return self._folder / f"{name}.crt", self._folder / f"{name}.key"

    def _openssl(self, words):
        command = ["openssl", *words.split()]
        subprocess.run(command, cwd=self._folder, check=True, capture_output=True)


def check_as_python_313_does(monkeypatch):
    """Give default contexts in this process the flags that they have from Python 3.13 on."""
    create = ssl.create_default_context

    def create_strict(*arguments, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", create_strict)
