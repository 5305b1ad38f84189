"""A TCP proxy in front of a store, which can lose the reply to a commit, or lead elsewhere."""

import socket
import threading
from contextlib import suppress

from tests.support.service import free_port


class LossyProxy:
    def __init__(self, store_port):
        #: Where new connections lead. Those that are open stay where they are.
        self.store_port = store_port
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self._orders = []
        #: Clear while `meanwhile` runs, so that a resent commit cannot overtake it.
        self._open = threading.Event()
        self._open.set()
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"
        self.lost = 0

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        _hang_up(self._listener)

    def lose_next_reply(self, meanwhile=lambda: None, *, hang_up=True):
        """The next commit reaches the store, `meanwhile` runs, and its reply never arrives."""
        self._orders.append((meanwhile, hang_up))

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                try:
                    store = socket.create_connection(("127.0.0.1", self.store_port))
                except OSError:
                    client.close()
                    continue
                doomed = []
                for pump in (self._upstream, self._downstream):
                    threading.Thread(target=pump, args=(client, store, doomed), daemon=True).start()

    def _upstream(self, client, store, doomed):
        with suppress(OSError):
            while data := client.recv(1 << 20):
                self._open.wait()
                if b"EVAL" in data and b"thetastream:sensor:" in data and b":probe" not in data:
                    with suppress(IndexError):
                        doomed.append(self._orders.pop(0))
                store.sendall(data)
        _hang_up(client, store)

    def _downstream(self, client, store, doomed):
        with suppress(OSError):
            while data := store.recv(1 << 20):
                if not doomed:
                    client.sendall(data)
                    continue
                meanwhile, hang_up = doomed.pop()
                self._open.clear()
                try:
                    meanwhile()
                finally:
                    self._open.set()
                self.lost += 1
                if hang_up:
                    break
        _hang_up(client, store)


def _hang_up(*sockets):
    for end in sockets:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
        end.close()
