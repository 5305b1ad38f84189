import socket
import threading
from contextlib import suppress

import pytest

from tests.support.certificates import Authority, check_as_python_313_does
from tests.support.mosquitto import Mosquitto
from tests.support.service import wait_until
from thetastream.bridge.address import Address
from thetastream.bridge.broker import Broker
from thetastream.errors import SetupError


def join(broker):
    broker.connect()
    wait_until(lambda: broker.greeting() is not None)


@pytest.mark.system
def test_a_home_made_authority_is_accepted_and_chain_and_name_are_checked(tmp_path, monkeypatch):
    check_as_python_313_does(monkeypatch)
    authority, stranger = Authority(tmp_path / "ours"), Authority(tmp_path / "theirs")
    cert, key = authority.issue("broker")
    files = f"cafile {authority.certificate}", f"certfile {cert}", f"keyfile {key}"
    with Mosquitto(tmp_path, *files, "allow_anonymous true") as server:

        def broker(host, signer):
            return Broker(
                Address.parse(f"mqtts://{host}:{server.port}", ca=signer.certificate), "a"
            )

        join(trusted := broker("127.0.0.1", authority))
        trusted.disconnect()
        for host, signer in (("127.0.0.1", stranger), ("localhost", authority)):
            with pytest.raises(SetupError, match="cannot be verified"):
                join(broker(host, signer))


def test_a_broker_that_hangs_up_on_qos_2_is_asked_for_qos_1():
    asked = []

    def serve(listener):
        while asked[-1:] != [1]:
            with listener.accept()[0] as peer:
                peer.recv(999)
                peer.sendall(b"\x20\x02\x00\x00")
                subscription = peer.recv(999)
                asked.append(subscription[-1])
                if asked[-1] == 1:
                    peer.sendall(b"\x90\x03" + subscription[2:4] + b"\x01")
                    peer.recv(999)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=[listener], daemon=True).start()
        broker = Broker(Address("127.0.0.1", listener.getsockname()[1]), "a")
        for _ in range(3):
            join(broker)
            broker.subscribe(["a"], dropping=[])
            with suppress(ConnectionError):
                wait_until(lambda: broker.receive() or broker.subscribed)
        broker.disconnect()
    assert (asked, broker.subscribed) == ([2, 2, 1], True)
