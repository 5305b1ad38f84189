"""A TCP link to a loopback port, which fails in the ways that a gateway's network does."""

import contextlib
import random
import socket
import threading

from tests.support.service import free_port


class FaultyLink:
    """`cut_rate` is the chance that any one piece of traffic ends its connection instead."""

    def __init__(self, port, *, cut_rate=0.0, websockets=True):
        self.target = port
        self.cut_rate = cut_rate
        self.websockets = websockets
        #: While set, what the client sends is lost.
        self.deaf = False
        #: While set, what the server sends is lost.
        self.mute = False
        self.cuts = 0
        self.sent = bytearray()
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._random = random.Random(0)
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
                if self._random.random() < self.cut_rate:
                    self.cuts += 1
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
