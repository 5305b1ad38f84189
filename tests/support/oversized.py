"""Requests that would cost a service far more than their sender, and a service with little room."""

import gzip
import json
import math
import resource
import socket
from contextlib import contextmanager, suppress

from tests.support.examples import ONE, PAPER, snapshot
from tests.support.service import Service

GIB = 1 << 30
SENSOR = "/v1/sensors/known"


@contextmanager
def capped_service(folder):
    """The system refuses this service any address space beyond 1 GiB."""
    # OpenBLAS reserves address space for each core of the machine, though it never uses it here.
    command = ("env", "OPENBLAS_NUM_THREADS=1", *Service(folder).command)
    with Service(folder, command=command) as service:
        resource.prlimit(service.process.pid, resource.RLIMIT_AS, (GIB, GIB))
        service.create(PAPER, "known")
        yield service


def oversized_requests(service):
    """By name: the bytes to send, and the status and code of the refusal."""
    service.post("known", ONE)
    saved = snapshot(service, "known")
    rows = [[1] * len(saved["state"]["kept"][0])] * 240_000

    def inside_snapshot(**fields):
        return _request(f"PUT {SENSOR}/snapshot", saved | fields)

    def unknown(count):
        return _request("POST /v1/observations", [{"sensor": f"u{n}"} for n in range(count)])

    def fields(count):
        return dict.fromkeys(map(str, range(count)), 0)

    define, wide = "PUT /v1/sensors/new", {"dimension": 2, "theta0": [""] * 1_400_000}
    head, switch = b"GET /healthz HTTP/1.1\r\n", f"POST {SENSOR}/switch-point"
    too_large, too_many = (413, "body_too_large"), (422, "too_many_values")
    bad_snapshot = (422, "invalid_snapshot")
    return {
        "100 MB in one header": (head + b"a: " + b"a" * 10**8, 431, "headers_too_large"),
        "100 MB of headers": (head + b"a:\r\n" * 25_000_000, 431, "headers_too_large"),
        "4 MB of theta0": (_request(define, wide), *too_large),
        "1 MB of theta0": (_request(define, wide | {"theta0": [""] * 340_000}), *too_many),
        "unknown fields": (_request(define, fields(90_000)), *too_many),
        "all the values allowed": (
            _request(define, {"threshold": [""] * 9_000, "theta0": [""] * 10_000}),
            *(422, "invalid_definition"),
        ),
        "a long field name": (_request(define, {"a" * 10**6: 1}), 422, "invalid_definition"),
        "many documents": (_request(define, b"1 " * 500_000), 422, "invalid_json"),
        "a wide switch point": (_request(switch, {"input": "a", "at": fields(90_000)}), *too_many),
        "a wide prediction": (_request(f"POST {SENSOR}/predict", {"phi": [1] * 10**6}), *too_large),
        "theta0 in a snapshot": (inside_snapshot(definition=wide), *too_many),
        "unknown fields in a snapshot": (inside_snapshot(**fields(240_000)), *too_many),
        "arrays in a snapshot": (inside_snapshot(state={"kept": [[]] * 2_500_000}), *too_many),
        "a wide state": (inside_snapshot(state=fields(240_000)), *bad_snapshot),
        "a wide ledger": (inside_snapshot(ledger={"producers": fields(600_000)}), *too_many),
        "a long state": (inside_snapshot(state=saved["state"] | {"kept": rows}), *bad_snapshot),
        "NaN after 8 MB": (inside_snapshot(state=[*[0] * 4_000_000, math.nan]), *bad_snapshot),
        "8 MB of NDJSON": (
            _request("POST /v1/observations", b"1 " * 4_000_000),
            *(413, "too_many_rows"),
        ),
        "nested arrays as observations": (
            _request("POST /v1/observations", [[[[[[[[[]]]]]]]]] * 480_000),
            *(413, "too_many_rows"),
        ),
        "100,000 unknown sensors": (unknown(100_000), 413, "too_many_sensors"),
    }


def exchange(port, request):
    """The answer's status and body. The service may answer and stop reading before the end."""
    with socket.create_connection(("127.0.0.1", port), timeout=60) as peer:
        answer = b""
        with suppress(ConnectionError):
            peer.sendall(request)
        with suppress(ConnectionError):
            while data := peer.recv(1 << 20):
                answer += data
    return int(answer[9:12]), answer.partition(b"\r\n\r\n")[2]


def _request(line, body):
    text = body if isinstance(body, bytes) else json.dumps(body, separators=(",", ":")).encode()
    packed = gzip.compress(text, 1)
    head = f"{line} HTTP/1.1\r\nConnection: close\r\nContent-Length: {len(packed)}\r\n\r\n"
    return head.encode() + packed
