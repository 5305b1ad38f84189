"""A TCP link to a loopback port, which fails in the ways that a gateway's network does."""

import contextlib
import socket
import threading

from tests.support.service import free_port


class FaultyLink:
    """`target` is the port that new connections reach. It may be changed, as a balancer would."""

    def __init__(self, port, *, websockets=True):
        self.target = port
        #: Asked of each piece of traffic, and whether the client sent it. True ends its connection.
        self.cuts_at = lambda data, outward: False
        self.websockets = websockets
        #: 1 ends every connection at its next piece of traffic, and 0 none.
        self.cut_rate = 0
        #: While set, what the client sends is lost.
        self.deaf = False
        #: While set, what the server sends is lost.
        self.mute = False
        self.sent = bytearray()
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._deciding = threading.Lock()
        self._sockets = []
        self._threads = []
        self._listener = socket.create_server(("127.0.0.1", self.port))

    def __enter__(self):
        self._start(self._accept)
        return self

    def __exit__(self, *_):
        _end(self._listener)
        self._threads[0].join()
        self.cut()
        for thread in self._threads:
            thread.join()
        for one in (self._listener, *self._sockets):
            one.close()

    def cut(self):
        _end(*self._sockets)

    def _start(self, work, *arguments):
        thread = threading.Thread(target=work, args=arguments, daemon=True)
        thread.start()
        self._threads.append(thread)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.socket()
                self._sockets += near, far
                if far.connect_ex(("127.0.0.1", self.target)):
                    _end(near, far)
                    continue
                for ends in ((near, far, True), (far, near, False)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._start(self._pump, *ends)

    def _pump(self, source, sink, outward):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                with self._deciding:
                    if self.cut_rate or self.cuts_at(data, outward):
                        break
                if outward:
                    self.sent += data
                    if not self.websockets:  # as a reverse proxy does unless told otherwise
                        data = data.replace(b"Upgrade: websocket\r\n", b"")
                if not (self.deaf if outward else self.mute):
                    sink.sendall(data)
        _end(source, sink)


def _end(*sockets):
    """Closing here would free a descriptor that another thread is about to use."""
    for one in sockets:
        with contextlib.suppress(OSError):
            one.shutdown(socket.SHUT_RDWR)
