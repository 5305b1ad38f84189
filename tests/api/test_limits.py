import gzip
import json
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.support.examples import ONE, PAPER, as_binary, metric
from tests.support.frames import PING, TEXT, DeafPeer, frame
from tests.support.service import Service, new_id, wait_until
from tests.support.stores import Store

LIMITS = {
    "max_body_bytes": 20_000,
    "max_rows": 100,
    "max_json_depth": 8,
    "max_dimension": 64,
    "max_lag": 10,
    "max_producers": 2,
    "max_sensors": 20,
    "max_queue_depth": 5,
    "max_queue_bytes": 30_000,
    "max_sockets": 2,
    "body_timeout": 2,
    "store_timeout": 300,
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with Store(tmp_path_factory.mktemp("store")) as running:
        yield running


@pytest.fixture(scope="module")
def tight(store, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("tight"), redis_url=store.url, **LIMITS) as service:
        yield service


def refusal(response):
    assert response.json()["limit"] in response.json()["detail"]
    return response.status_code, response.json()["limit"]


def test_message_limits_are_named(tight):
    path, padded = f"/v1/sensors/{tight.create(PAPER)}/observations", b" " * 20_000 + b"[]"
    cases = [
        (padded, {}, 413, "max_body_bytes"),
        (iter([padded[:15_000], padded[15_000:]]), {}, 413, "max_body_bytes"),
        (gzip.compress(b" " * 10**7), {"content-encoding": "gzip"}, 413, "max_body_bytes"),
        (json.dumps([ONE] * 101), {}, 413, "max_rows"),
        (json.dumps({"phi": [[1, 2]] * 101, "s": [1] * 101}), {}, 413, "max_rows"),
        (as_binary([ONE] * 101), {"content-type": "application/octet-stream"}, 413, "max_rows"),
        ("[" * 9 + "]" * 9, {}, 422, "max_json_depth"),
        ("[" * 19_000, {}, 422, "max_json_depth"),
    ]
    for content, headers, status, limit in cases:
        assert refusal(tight.http.post(path, content=content, headers=headers)) == (status, limit)
    assert refusal(tight.http.post(path, content="1 " * 101)) == (413, "max_rows")
    assert refusal(tight.http.post("/write", content="a x=1\n" * 101)) == (413, "max_rows")
    brackets_in_text = [ONE | {"note": '\\"' + "[" * 50}] * 100
    assert tight.http.post(path, json=brackets_in_text).json()["count"] == 100


def test_sensor_limits_are_named(tight):
    def create(definition):
        return tight.http.put(f"/v1/sensors/{new_id()}", json=definition)

    assert refusal(create({"dimension": 65})) == (422, "max_dimension")
    assert refusal(create({"inputs": [{"name": "u", "lags": [11]}]})) == (422, "max_lag")

    sensor = tight.create({"dimension": 64})
    posts = [tight.post(sensor, {"phi": [1] * 64, "s": 1}, producer=name, seq=0) for name in "abc"]
    assert refusal(posts[2]) == (409, "max_producers")

    filling = [
        tight.create(PAPER) for _ in range(20 - tight.http.get("/v1/sensors").json()["total"])
    ]
    assert refusal(create(PAPER)) == (409, "max_sensors")
    assert tight.http.put(f"/v1/sensors/{filling[0]}", json=PAPER).status_code == 200
    for sensor in filling:
        tight.http.delete(f"/v1/sensors/{sensor}")
    assert create(PAPER).status_code == 201


@pytest.mark.parametrize(
    ("padding", "admitted", "limit"), [(0, 5, "max_queue_depth"), (12_000, 2, "max_queue_bytes")]
)
def test_overload_is_refused_at_once_while_health_checks_answer(
    tight, store, padding, admitted, limit
):
    sensor, body = tight.create(PAPER), ONE | {"note": " " * padding}
    with ThreadPoolExecutor(8) as pool:
        with store.frozen():
            posts = as_completed([pool.submit(tight.post, sensor, body) for _ in range(8)])
            refused = [next(posts).result() for _ in range(8 - admitted)]
            assert tight.http.get("/healthz").status_code == 200
        assert [post.result().status_code for post in posts] == [200] * admitted
    assert {refusal(response) for response in refused} == {(429, limit)}
    assert all(response.headers["retry-after"] for response in refused)
    assert tight.estimate(sensor)["count"] == admitted


def test_on_a_socket_nothing_overtakes_a_message_refused_for_overload(tight, store):
    sensor = tight.create(PAPER)
    with connect(f"{tight.ws_url}/v1/sensors/{sensor}/stream") as stream:
        with store.frozen():
            for _ in range(8):
                stream.send(json.dumps(ONE))
            assert stream.ping().wait(60)
            tight.http.get("/healthz")
        replies = [json.loads(stream.recv()) for _ in range(8)]
    outcomes = [reply.get("count") or reply["error"]["code"] for reply in replies]
    assert outcomes == [1, 2, 3, 4, 5, "overloaded", *["earlier_message_failed"] * 2]


def test_socket_limits_are_named(tight):
    wait_until(lambda: metric(tight, "open_sockets") == 0)
    with ExitStack() as stack:
        first, _ = (stack.enter_context(connect(f"{tight.ws_url}/v1/stream")) for _ in range(2))
        with pytest.raises(InvalidStatus) as refused:
            connect(f"{tight.ws_url}/v1/stream")
        assert refused.value.response.status_code == 429
        assert b"max_sockets" in refused.value.response.body
        first.send(" " * 20_001)
        with pytest.raises(ConnectionClosed, match=r"1009.*20000"):
            first.recv()
    wait_until(lambda: metric(tight, "open_sockets") == 0)


def test_a_peer_that_never_reads_is_no_longer_read(service):
    # Wide acknowledgements fill the network's buffers sooner.
    sensor, message = service.create({"dimension": 32}), {"phi": list(range(32)), "s": 1}
    with DeafPeer(service.port, f"/v1/sensors/{sensor}/stream") as peer:
        with pytest.raises(TimeoutError):
            peer.flood(frame(TEXT, json.dumps(message).encode()), megabytes=200)
        assert service.post(service.create(PAPER), ONE).status_code == 200
        wait_until(lambda: metric(service, "queue_depth") == 0)


def test_a_peer_that_pings_and_never_reads_is_cut_off(service):
    with DeafPeer(service.port, "/v1/stream", patience=60) as peer, pytest.raises(ConnectionError):
        peer.flood(frame(PING, bytes(125)), megabytes=200)


def test_a_message_in_many_fragments_is_read_whole(service):
    with connect(f"{service.ws_url}/v1/sensors/{service.create(PAPER)}/stream") as stream:
        stream.send(iter(json.dumps([ONE] * 20)))
        stream.send(iter([as_binary([ONE] * 5)[at : at + 7] for at in range(0, 120, 7)]))
        assert [json.loads(stream.recv())["count"] for _ in range(2)] == [20, 25]
