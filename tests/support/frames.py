"""WebSocket at the level of frames, for senders that no library would be."""

import socket

from websockets.frames import Frame, Opcode

TEXT, BINARY, PING = Opcode.TEXT, Opcode.BINARY, Opcode.PING


def frame(opcode, payload):
    return Frame(opcode, payload).serialize(mask=True)


def open_raw_socket(port, path):
    """A TCP socket on which the opening handshake is done."""
    raw = socket.create_connection(("127.0.0.1", port), timeout=60)
    raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    raw.sendall(
        f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nUpgrade: websocket\r\n"
        f"Connection: Upgrade\r\nSec-WebSocket-Key: {'A' * 22}==\r\n"
        "Sec-WebSocket-Version: 13\r\n\r\n".encode()
    )
    answer = b""
    while not answer.endswith(b"\r\n\r\n"):
        answer += raw.recv(1) or b"closed\r\n\r\n"
    assert answer.startswith(b"HTTP/1.1 101"), answer
    return raw


class DeafPeer:
    """Sends and never reads. A send that makes no progress for `patience` seconds times out."""

    def __init__(self, port, path, *, patience=2):
        self._socket = open_raw_socket(port, path)
        self._socket.settimeout(patience)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()

    def flood(self, data, *, megabytes):
        block = data * (2**16 // len(data))
        for _ in range(16 * megabytes):
            self._socket.sendall(block)
