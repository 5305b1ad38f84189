import json
import signal

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.support.examples import ONE, PAPER, as_binary, paper_observations, theta_after
from tests.support.service import Service
from tests.support.stores import Store


def open_socket(service, sensor=None, query=""):
    path = f"/v1/sensors/{sensor}/stream" if sensor else "/v1/stream"
    return connect(service.ws_url + path + query, max_queue=None)


def exchange(socket, messages):
    """Send all, and only then read the replies."""
    for message in messages:
        socket.send(message if isinstance(message, str | bytes) else json.dumps(message))
    return [json.loads(socket.recv(timeout=60)) for _ in messages]


def codes(replies):
    return [reply["error"]["code"] if "error" in reply else reply["count"] for reply in replies]


def test_replies_come_in_order_and_a_bad_message_leaves_the_socket_open(api):
    rows, sensor = paper_observations(300), api.create(PAPER)
    overflowing = as_binary([{"phi": [1e300, 1], "s": 1}])
    with open_socket(api, sensor) as socket:
        messages = [rows[0], "{", rows[1:100], overflowing, as_binary(rows[100:299])]
        replies = exchange(socket, [*messages, json.dumps(rows[299]).encode()])
    assert codes(replies) == [1, "invalid_json", 100, "invalid_observation", 299, 300]
    assert replies[2]["theta"] == theta_after(api, PAPER, rows[:100])
    assert replies[5]["theta"] == theta_after(api, PAPER, rows)


def test_numbered_messages_cannot_overtake_a_refused_one(api):
    messages = [ONE | {"producer": "a", "seq": seq} for seq in range(3)]
    with open_socket(api, api.create(PAPER)) as socket:
        replies = exchange(socket, [messages[0], messages[1] | {"s": 9}, messages[2]])
        assert codes(replies) == [1, "invalid_observation", "sequence_gap"]
        assert replies[2]["error"]["next_seq"] == 1
        assert codes(exchange(socket, messages)) == [1, 2, 3]


def test_a_socket_opened_with_seq_numbers_its_frames(api):
    rows, sensor = paper_observations(30), api.create(PAPER)
    frames = [as_binary(rows[start : start + 10]) for start in (0, 10, 20)]
    with open_socket(api, sensor, "?producer=a&seq=0") as socket:
        replies = exchange(socket, [frames[0], frames[1], b"short", frames[2]])
    assert codes(replies) == [10, 20, "invalid_binary", "numbering_lost"]
    with open_socket(api, sensor, "?producer=a&seq=10") as socket:
        replies = exchange(socket, frames[1:])
    assert [reply["duplicates"] for reply in replies] == [10, 0]
    assert replies[1]["theta"] == theta_after(api, PAPER, rows)


def test_one_socket_carries_several_sensors(api):
    a, b = api.create(PAPER), api.create(PAPER)
    both = [ONE | {"sensor": a}, ONE | {"sensor": b}]
    with open_socket(api) as socket:
        replies = exchange(
            socket, [both, ONE | {"sensor": b}, [ONE], [], [ONE | {"sensor": "nil"}]]
        )
    assert [result["count"] for result in replies[0]["results"]] == [1, 1]
    assert replies[1]["results"][0]["count"] == 2
    assert replies[2]["error"]["detail"] == "row 0: sensor is missing"
    assert replies[3] == {"results": []}
    assert replies[4]["error"]["code"] == "unknown_sensor"


def test_a_socket_with_bad_numbering_is_not_opened(service):
    with pytest.raises(InvalidStatus) as refusal:
        open_socket(service, "any", "?seq=3")
    assert refusal.value.response.status_code == 422


def test_a_message_that_overtakes_failed_ones_says_so(tmp_path):
    with Store(tmp_path / "store") as store, Service(tmp_path, redis_url=store.url) as service:
        with open_socket(service, service.create(PAPER)) as socket:
            assert codes(exchange(socket, [ONE])) == [1]
            store.kill()
            failed = exchange(socket, [ONE] * 50)
            store.start()
            later = exchange(socket, [ONE, ONE])
    assert {reply["error"]["status"] for reply in failed} == {503}
    assert [(reply["count"], reply.get("overtook")) for reply in later] == [(2, 50), (3, None)]


def test_sigterm_answers_every_message_that_it_applies(tmp_path):
    with Service(tmp_path) as service:
        sensor, acknowledged = service.create(PAPER), 0
        with open_socket(service, sensor) as socket:
            exchange(socket, [ONE])
            with pytest.raises(ConnectionClosed):
                for sent in range(10**6):
                    socket.send(json.dumps(ONE))
                    if sent == 2000:
                        service.process.send_signal(signal.SIGTERM)
            with pytest.raises(ConnectionClosed) as closed:
                while True:
                    acknowledged += json.loads(socket.recv())["applied"]
        assert closed.value.rcvd.code == 1012
        assert service.process.wait(timeout=30) == 0
        assert service.start().estimate(sensor)["count"] == 1 + acknowledged
