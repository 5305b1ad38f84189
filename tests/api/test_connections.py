"""What a peer can do with a bare connection, without a key."""

import gzip
import json
import re
import socket
from contextlib import ExitStack, suppress
from functools import partial
from http.client import HTTPResponse

import pytest
from websockets.sync.client import connect

from tests.support.examples import ONE, PAPER, metric
from tests.support.service import Service, wait_until

KEY = "k-51e0"
AUTHORIZED = b"Authorization: Bearer %b\r\n" % KEY.encode()
HEALTH = b"GET /healthz HTTP/1.1\r\n\r\n"
CHUNKED = b"POST /v1/observations HTTP/1.1\r\nTransfer-Encoding: chunked\r\n"


def started(folder, **settings):
    with Service(folder, api_keys=f"admin:{KEY}", **settings) as service:
        service.http.headers["Authorization"] = f"Bearer {KEY}"
        yield service


@pytest.fixture(scope="module")
def hasty(tmp_path_factory):
    yield from started(tmp_path_factory.mktemp("hasty"), header_timeout=1, body_timeout=2)


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    """No timer ends a connection here, so whatever does is a bound on size."""
    yield from started(tmp_path_factory.mktemp("patient"), header_timeout=999, body_timeout=999)


def dial(service):
    return socket.create_connection(("127.0.0.1", service.port), timeout=40)


def rest_of(peer):
    """All that comes until the service ends the connection."""
    received = bytearray()
    with suppress(ConnectionResetError):
        while data := peer.recv(1 << 16):
            received += data
    return bytes(received)


def problem_in(answer):
    document = json.loads(answer.rpartition(b"\r\n\r\n")[2])
    assert b"HTTP/1.1 %d " % document["status"] in answer
    assert document["limit"] in document["detail"]
    return document["status"], document["limit"]


@pytest.mark.parametrize(
    "sent",
    [
        b"GET /healthz HTTP/1.1\r\nCookie: " + b"a" * 1_000_000,
        b"GET /healthz HTTP/1.1\r\nCookie: " + b"a" * 66_000 + b"\r\n\r\n",
        b"GET /healthz HTTP/1.1\r\n" + b"a" * 1_000_000,
        b"GET /healthz HTTP/1.1\r\n" + b"a: b\r\n" * 300,
        b"GET /healthz HTTP/1.1\r\n" + b"a: b\r\n" * 300 + b"\r\n",
        b"GET /healthz?" + b"a" * 1_000_000,
        b"GET /v1/stream HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: websocket\r\na: " * 9000,
        b"\r\n" * 100_000,
    ],
    ids=["value", "whole", "name", "many", "many-whole", "url", "socket", "blank"],
)
def test_headers_past_the_limit_are_refused_before_they_end(patient, sent):
    with dial(patient) as peer:
        peer.sendall(sent)
        assert problem_in(rest_of(peer)) == (431, "max_header_bytes")
    assert metric(patient, "refusals_total", reason="headers_too_large") > 0


def test_the_limit_on_headers_holds_for_each_request_apart(patient):
    for _ in range(3):
        assert patient.http.get("/healthz", headers={"Cookie": "a" * 60_000}).status_code == 200
    assert patient.http.get("/healthz", headers={"Cookie": "a" * 70_000}).status_code == 431


@pytest.mark.parametrize(
    ("start", "filler"),
    [
        (AUTHORIZED + b"\r\n0\r\nTrailer: ", b"a"),
        (AUTHORIZED + b"\r\n0\r\n", b"a: b\r\n"),
        (AUTHORIZED + b"\r\n1;", b"a"),
        (b"\r\n", b"1\r\na\r\n"),
    ],
    ids=["trailer", "trailers", "extension", "chunks-after-refusal"],
)
def test_endless_framing_of_a_body_is_cut_off(patient, start, filler):
    with dial(patient) as peer, pytest.raises(ConnectionError):
        peer.sendall(CHUNKED + start)
        for _ in range(100):
            peer.sendall(filler * (1_000_000 // len(filler)))


def test_a_refused_upload_can_end_and_read_its_refusal(patient):
    assert patient.http.post("/v1/observations", content=bytes(30_000_000)).status_code == 413


def test_every_request_that_stops_half_way_is_ended(hasty):
    def post(size, key=AUTHORIZED):
        return b"POST /v1/observations HTTP/1.1\r\n%bContent-Length: %d\r\n\r\n" % (key, size)

    slow_headers, slow_body = (408, "header_timeout"), (429, "body_timeout")
    cases = {
        b"": b"",
        b"GE": slow_headers,
        b"GET /healthz HTTP/1.1\r\nHost: a": slow_headers,
        b"POST /write?db=a HTTP/1.1\r\nHost: a": (503, "header_timeout"),
        HEALTH + b"GET /hea": slow_headers,
        post(100): slow_body,
        post(100) + b"ab": slow_body,
        post(10_000): slow_body,
        post(100, AUTHORIZED + b"Expect: 100-continue\r\n"): slow_body,
        HEALTH + post(100): slow_body,
        CHUNKED + AUTHORIZED + b"\r\n": slow_body,
        b"PUT /v1/sensors/a HTTP/1.1\r\n%bContent-Length: 9\r\n\r\n" % AUTHORIZED: slow_body,
        post(100, key=b""): b"HTTP/1.1 401",
        b"GET /healthz HTTP/1.1\r\nContent-Length: 9\r\n\r\n": b"HTTP/1.1 200",
    }
    with ExitStack() as stack:
        peers = {}
        for sent in cases:
            peers[sent] = stack.enter_context(dial(hasty))
            peers[sent].sendall(sent)
        for sent, expected in cases.items():
            answer = rest_of(peers[sent])
            found = problem_in(answer) if isinstance(expected, tuple) else answer[:12]
            assert found == expected, sent


def test_headers_that_trickle_in_get_no_more_time(hasty):
    with dial(hasty) as peer:
        peer.settimeout(0.1)
        peer.sendall(b"GET /healthz HTTP/1.1\r\nCookie: ")
        for _ in range(400):
            with suppress(TimeoutError):
                peer.sendall(b"a")
                assert peer.recv(12) == b"HTTP/1.1 408"
                return
    pytest.fail("the connection is still open")


def test_an_idle_connection_and_an_idle_socket_outlast_the_timeouts(hasty):
    url = f"{hasty.ws_url}/v1/sensors/{hasty.create(PAPER)}/stream"
    with connect(url, additional_headers={"Authorization": f"Bearer {KEY}"}) as stream:
        with dial(hasty) as idle:
            idle.sendall(HEALTH)
            for _ in range(3):  # Each lasts as long as header_timeout.
                with dial(hasty) as silent:
                    rest_of(silent)
            idle.sendall(b"GET /healthz HTTP/1.1\r\nConnection: close\r\n\r\n")
            assert rest_of(idle).count(b"HTTP/1.1 200") == 2
        stream.send(json.dumps(ONE))
        assert json.loads(stream.recv())["count"] == 1


def test_pipelined_requests_are_all_answered_in_order(patient):
    post = partial(post_of, patient.create(PAPER), json.dumps(ONE).encode())
    with dial(patient) as peer:
        peer.sendall(post() * 299 + post(AUTHORIZED + b"Connection: close\r\n"))
        answers = rest_of(peer).split(b"HTTP/1.1 200")[1:]
    counts = [json.loads(answer.partition(b"\r\n\r\n")[2])["count"] for answer in answers]
    assert counts == list(range(1, 301))


def post_of(sensor, body, head=AUTHORIZED):
    line = f"POST /v1/sensors/{sensor}/observations HTTP/1.1\r\n".encode()
    return line + head + b"Content-Length: %d\r\n\r\n%b" % (len(body), body)


def test_posts_that_arrive_whole_are_checked_counted_and_answered_as_others_are(patient):
    """Each is in one packet, which takes it past the application."""
    sensor, body = patient.create(PAPER), json.dumps(ONE).encode()
    refused = metric(patient, "refusals_total", reason="unknown_sensor")
    with dial(patient) as peer:
        for request, status, part in (
            (post_of(sensor, body), 200, {"count": 1}),
            (post_of(sensor, body, b""), 401, {"code": "unauthenticated"}),
            (post_of("nobody", body), 404, {"code": "unknown_sensor"}),
            (post_of(sensor, b"{"), 422, {"code": "invalid_json"}),
            (post_of(sensor, gzip.compress(body)), 200, {"count": 2}),
            (post_of(sensor, body, AUTHORIZED + b"Connection: close\r\n"), 200, {"count": 3}),
        ):
            peer.sendall(request)
            answer = HTTPResponse(peer)
            answer.begin()
            assert answer.status == status
            assert json.load(answer).items() >= part.items()
        assert rest_of(peer) == b""
    assert metric(patient, "refusals_total", reason="unknown_sensor") == refused + 1


def counts_in(answers):
    return [int(count) for count in re.findall(rb'"count":(\d+)', answers)]


def test_a_connection_may_mix_posts_that_arrive_whole_with_all_others(patient):
    """Whether or not two sends come in one read, each request is applied and answered in order."""
    body = json.dumps(ONE).encode()
    post = partial(post_of, patient.create(PAPER), body)
    head = post().partition(b"Content-Length")[0]
    chunked = head + b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)
    sends = [post(), post() * 2, post()[:-5], post()[-5:], post(), HEALTH, post(), chunked, post()]
    sends += [post()[:9], post()[9:], post(AUTHORIZED + b"Expect: 100-continue\r\n"), post()]
    with dial(patient) as peer:
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for sent in sends * 10:
            peer.sendall(sent)
            patient.http.get("/healthz")  # By now the service has most likely read it.
        peer.sendall(post(AUTHORIZED + b"Connection: close\r\n"))
        answers = rest_of(peer)
    assert counts_in(answers) == list(range(1, 112))
    assert answers.count(b"HTTP/1.1 200") == 121


def test_a_body_that_looks_like_a_post_is_still_a_body(patient):
    sensor = patient.create(PAPER)
    inner = post_of(sensor, json.dumps(ONE).encode())
    outer = post_of(sensor, inner, AUTHORIZED + b"Connection: close\r\n")
    with dial(patient) as peer:
        peer.sendall(outer.removesuffix(inner))
        patient.http.get("/healthz")
        peer.sendall(inner)
        assert rest_of(peer).startswith(b"HTTP/1.1 422")
    assert patient.estimate(sensor)["count"] == 0


@pytest.mark.parametrize(
    "head", [b"Content-Length: 1\r\n", b"Transfer-Encoding: chunked\r\n", b"a b: c\r\n", b"a\r\n"]
)
def test_a_whole_post_with_broken_headers_is_refused(patient, head):
    sensor = patient.create(PAPER)
    with dial(patient) as peer:
        peer.sendall(post_of(sensor, json.dumps(ONE).encode(), AUTHORIZED + head))
        assert rest_of(peer).startswith(b"HTTP/1.1 400")
    assert patient.estimate(sensor)["count"] == 0


def test_senders_that_leave_before_their_answer_harm_no_other(patient):
    sensor = patient.create(PAPER)
    for _ in range(20):
        with dial(patient) as peer:
            peer.sendall(post_of(sensor, json.dumps(ONE).encode()))
    wait_until(lambda: patient.estimate(sensor)["count"] == 20)
    assert patient.post(sensor, ONE).json()["count"] == 21
    assert "Traceback" not in patient.log


def test_a_peer_that_asks_and_never_reads_is_not_read_and_then_cut_off(hasty):
    asking = b"GET /openapi.json HTTP/1.1\r\n\r\n" * 30_000
    with dial(hasty) as peer, pytest.raises(ConnectionError):
        for _ in range(50):
            peer.sendall(asking)
    hasty.create(PAPER)  # The request that was cut off has ended before this is answered.
    assert "Traceback" not in hasty.log
