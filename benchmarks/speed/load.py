"""Load on loopback from prepared bytes.

Unlike wrk, these wait for every answer, so that what was acknowledged is known exactly.
"""

import select
import socket
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import cycle

from tests.support.frames import open_raw_socket

_TEXT_FRAME = b"\x81"


@dataclass
class Run:
    seconds: float = 0.0
    #: How many answers had each status.
    statuses: Counter[int] = field(default_factory=Counter)
    latencies: list[float] = field(default_factory=list)

    @property
    def rate(self) -> float:
        return self.statuses[200] / self.seconds


def post(port: int, requests: Iterator[bytes], seconds: float, connections: int = 64) -> Run:
    """As fast as the answers come, with one request under way on each connection."""
    run = Run()
    with _connections(port, connections) as sockets, select.epoll() as poller:
        started = time.perf_counter()
        by_number = {connection.fileno(): connection for connection in sockets}
        for connection in sockets:
            poller.register(connection, select.EPOLLIN)
            connection.sendall(next(requests))
        while connections:
            for number, _ in poller.poll():
                run.statuses[_read_answer(by_number[number])] += 1
                if time.perf_counter() < started + seconds:
                    by_number[number].sendall(next(requests))
                else:
                    connections -= 1
        run.seconds = time.perf_counter() - started
    return run


def post_at(port: int, requests: Iterator[bytes], seconds: float, rate: float) -> Run:
    """At a steady rate, on 64 connections. Latency counts from when a request was due."""
    run, sent, total = Run(seconds), 0, int(rate * seconds)
    with _connections(port, 64) as sockets:
        idle, due_at = deque(sockets), {}
        started = time.perf_counter()
        while due_at or sent < total:
            wait = started + sent / rate - time.perf_counter() if idle and sent < total else 1
            if wait <= 0:
                connection = idle.popleft()
                connection.sendall(next(requests))
                due_at[connection] = started + sent / rate
                sent += 1
            for connection in select.select(due_at, [], [], max(wait, 0))[0]:
                run.statuses[_read_answer(connection)] += 1
                run.latencies.append(time.perf_counter() - due_at.pop(connection))
                idle.append(connection)
    return run


def stream(port: int, path: str, frames: Sequence[bytes], seconds: float) -> Run:
    """Pipelined on one WebSocket, with up to 2,000 messages unanswered.

    Replies are counted by their frames' first byte, which no short ASCII reply contains.
    """
    blocks = cycle([b"".join(frames[at : at + 100]) for at in range(0, len(frames) - 99, 100)])
    sent = answered = refused = 0
    with open_raw_socket(port, path) as connection:
        started = time.perf_counter()
        while (sending := time.perf_counter() < started + seconds) or answered < sent:
            while sending and sent - answered < 2000:
                connection.sendall(next(blocks))
                sent += 100
            replies = _receive(connection)
            answered += replies.count(_TEXT_FRAME)
            refused += replies.count(b'"error"')
    return Run(time.perf_counter() - started, +Counter({200: answered - refused, 0: refused}))


@contextmanager
def _connections(port: int, count: int) -> Iterator[list[socket.socket]]:
    with ExitStack() as stack:
        address = ("127.0.0.1", port)
        sockets = [stack.enter_context(socket.create_connection(address)) for _ in range(count)]
        for connection in sockets:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield sockets


def _read_answer(connection: socket.socket) -> int:
    """The status of an answer, whose body is one JSON object."""
    answer = _receive(connection)
    while not answer.endswith(b"}"):
        answer += _receive(connection)
    return int(answer[9:12])


def _receive(connection: socket.socket) -> bytes:
    if not (data := connection.recv(65536)):
        raise ConnectionError("the server closed the connection")
    return data
