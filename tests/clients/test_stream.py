import asyncio
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import thetastream_client as ts
from tests.support.engine import LAGGED, outcome, readings, undisturbed
from tests.support.faulty_link import FaultyLink
from tests.support.service import Service, free_port, new_id, wait_until

each_transport = pytest.mark.parametrize("transport", ["websocket", "http"])


@pytest.fixture(scope="module")
def client(service):
    with ts.Client(service.url) as opened:
        yield opened


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """A service with keys and small limits."""
    settings = {"api_keys": "admin:admin-key-1", "max_rows": 20, "max_body_bytes": 4096}
    with Service(tmp_path_factory.mktemp("strict"), **settings) as running:
        running.http.headers["Authorization"] = "Bearer admin-key-1"
        yield running


@each_transport
@pytest.mark.parametrize("batch_size", [1, 7, 1000])
def test_stream_gives_the_estimate_of_one_plain_post(client, service, transport, batch_size):
    sensor, rows = service.create(LAGGED), readings(150)
    with client.stream(sensor, batch_size=batch_size, transport=transport) as stream:
        for row in rows:
            stream.send(row)
    assert outcome(service, sensor) == undisturbed(service, rows)
    assert (stream.status.delivered, stream.status.pending) == (150, 0)
    assert stream.status.acknowledgement["theta"] == outcome(service, sensor)[1]


def test_a_batch_leaves_when_it_is_full_or_has_lingered(client, service):
    by_size, by_time = service.create(LAGGED), service.create(LAGGED)
    with (
        client.stream(by_size, batch_size=10, linger=3600) as patient,
        client.stream(by_time, batch_size=10, linger=0.01) as prompt,
    ):
        patient.send(readings(9))
        prompt.send(readings(9))
        wait_until(lambda: prompt.status.delivered == 9)
        assert patient.status.delivered == 0
        patient.send(readings(1))
        wait_until(lambda: patient.status.delivered == 10)


@each_transport
def test_batches_are_sent_without_waiting_for_answers(service, transport):
    sensor = service.create({"dimension": 1})
    with (
        FaultyLink(service.port) as link,
        ts.Client(link.url) as client,
        client.stream(sensor, batch_size=2, transport=transport) as stream,
    ):
        stream.send({"phi": [1], "s": 1})
        stream.flush()
        link.mute = True
        stream.send([{"phi": [1], "s": 0}] * 8)
        wait_until(lambda: service.estimate(sensor)["count"] > 1)
        if transport == "http":  # a request may overtake another, and then not count yet
            wait_until(lambda: link.sent.count(b"POST") == 5)
        else:
            wait_until(lambda: service.estimate(sensor)["count"] == 9)
        link.mute = False
        link.cut()
    assert service.estimate(sensor)["count"] == 9


@pytest.mark.parametrize(
    ("transport", "mark"), [("websocket", b"/stream?producer="), ("http", b"octet-stream")]
)
@pytest.mark.parametrize("ready_made", [False, True])
def test_plain_numbers_travel_as_binary(service, transport, mark, ready_made):
    definition, rows = LAGGED, readings(600)
    if ready_made:
        definition = {"dimension": 2}
        rows = [{"s": row["o2"] < 0.45, "phi": [row["trim"], row["rpm"]]} for row in rows]
    sensor = service.create(definition)
    with (
        FaultyLink(service.port) as link,
        ts.Client(link.url) as client,
        client.stream(sensor, batch_size=50, transport=transport) as stream,
    ):
        stream.send(rows)
    assert mark in link.sent
    assert outcome(service, sensor) == undisturbed(service, rows, definition=definition)


def test_what_binary_cannot_say_travels_as_json(client, service):
    sensor, rows = service.create(LAGGED), readings(900)
    rows[250] |= {"dither": 0.5}
    rows[450] |= {"o2": "0.8"}
    rows[650] = {"rpm": 2.5}
    with client.stream(sensor, batch_size=25) as stream:
        stream.send(rows)
    assert outcome(service, sensor) == undisturbed(service, rows)


@each_transport
@pytest.mark.parametrize("batch_size", [3, 40, 1000])
def test_a_bad_observation_costs_only_itself(client, service, transport, batch_size):
    sensor, rows, refusals = service.create(LAGGED), readings(300), []
    faults = {
        0: {"trim": "warm"},
        50: {"trim": math.nan},
        51: {"trim": None},
        120: {"o2": [0.1, 0.8]},
        121: {"trim": object()},
        200: {"trim": 1e60},
        260: {"seq": 4},
        299: {"o2": 10**400},
    }
    options = {"batch_size": batch_size, "transport": transport, "on_refusal": refusals.append}
    with client.stream(sensor, **options) as stream:
        stream.send(row | faults.get(place, {}) for place, row in enumerate(rows))

    runs = rows[1:50], rows[52:120], rows[122:200], rows[201:260], rows[261:299]
    assert outcome(service, sensor) == undisturbed(service, *runs)
    blamed = sorted(refusal.observation["rpm"] for refusal in refusals)
    assert blamed == sorted(rows[place]["rpm"] for place in faults)
    assert stream.status.refused == len(faults)


def test_fields_that_the_sensor_does_not_use_may_hold_anything(client, service):
    sensor, rows = service.create(LAGGED), readings(20)
    with client.stream(sensor) as stream:
        stream.send(row | {"tags": ["a"], "battery": math.nan, "gps": {"x": 1}} for row in rows)
    assert outcome(service, sensor) == undisturbed(service, rows)


def test_refusals_are_logged_and_a_failing_callback_stops_nothing(client, service, caplog):
    sensor = service.create(LAGGED)
    for on_refusal in (None, lambda refusal: 1 / 0):
        caplog.clear()
        with client.stream(sensor, on_refusal=on_refusal) as stream:
            stream.send([{"trim": "warm", "o2": 1}, *readings(3)])
        assert "warm" in caplog.text
        assert stream.status.delivered == 3


def test_lags_do_not_reach_across_a_gap(client, service):
    sensor, rows = service.create(LAGGED), readings(90)
    with client.stream(sensor) as stream:
        stream.send(rows[:30])
        stream.gap()
        stream.send([*rows[30:60], rows[60] | {"skip": True}, *rows[61:]])
    assert outcome(service, sensor) == undisturbed(service, rows[:30], rows[30:60], rows[60:])


def cutting(cuts, *, outward):
    """Lose two acknowledgements, or two messages. No delivery can do without either kind."""
    due = len(cuts) + 2

    def cuts_at(data, from_client):
        wanted = not data.startswith(b"GET") if outward else b'"applied"' in data
        if cut := wanted and from_client == outward and len(cuts) < due:
            cuts.append(outward)
        return cut

    return cuts_at


@each_transport
def test_connections_that_keep_breaking_change_nothing(service, transport, monkeypatch):
    monkeypatch.setattr("thetastream_client._calls._FIRST_PAUSE", 0.001)
    monkeypatch.setattr("thetastream_client._calls._LONGEST_PAUSE", 0.01)
    sensor, rows, cuts = service.create(LAGGED), readings(800), []
    with (
        FaultyLink(service.port) as link,
        ts.Client(link.url) as client,
        client.stream(sensor, batch_size=20, transport=transport) as stream,
    ):
        for start in range(0, 800, 100):
            link.cuts_at = cutting(cuts, outward=start % 200 > 0)
            numbered = enumerate(rows[start : start + 100], start)
            stream.send([row | {"trim": 1e60} if n % 200 == 0 else row for n, row in numbered])
            stream.flush()
    assert cuts == [False, False, True, True] * 4
    runs = [rows[start + 1 : start + 200] for start in range(0, 800, 200)]
    assert outcome(service, sensor) == undisturbed(service, *runs)


def test_a_proxy_without_websockets_is_crossed_over_http(service):
    sensor = service.create(LAGGED)
    with (
        FaultyLink(service.port, websockets=False) as link,
        ts.Client(link.url) as client,
        client.stream(sensor) as stream,
    ):
        stream.send(readings(10))
    assert b"POST" in link.sent
    assert outcome(service, sensor) == undisturbed(service, readings(10))


@each_transport
def test_an_unknown_sensor_waits_without_holding_up_the_others(client, service, transport):
    known, late, rows = service.create(LAGGED), new_id(), readings(40)
    with client.stream(transport=transport) as stream:
        stream.send(row | {"sensor": sensor} for row in rows for sensor in (late, known))
        wait_until(lambda: stream.status.pending == 40 and stream.status.trouble)
        assert stream.status.trouble.code == "unknown_sensor"
        service.create(LAGGED, late)
    assert outcome(service, known) == outcome(service, late) == undisturbed(service, rows)
    assert stream.status.trouble is None


def test_an_unknown_sensor_is_dropped_if_asked(client):
    refusals = []
    with client.stream(new_id(), drop_unknown=True, on_refusal=refusals.append) as stream:
        stream.send(readings(3))
    assert [refusal.error.code for refusal in refusals] == ["unknown_sensor"] * 3


@each_transport
def test_a_sensor_made_anew_with_its_inputs_reordered(client, service, transport, caplog):
    sensor, rows = new_id(), readings(600)
    reordered = LAGGED | {"inputs": LAGGED["inputs"][::-1]}
    with client.stream(sensor, definition=LAGGED, batch_size=50, transport=transport) as stream:
        stream.send(rows[:300])
        stream.flush()
        client.delete(sensor)
        client.create(sensor, reordered)
        stream.send(rows[300:])
    assert outcome(service, sensor) == undisturbed(service, rows[300:], definition=reordered)
    assert "no record of 300" in caplog.text


def test_streams_without_a_spool_never_share_a_producer_and_release_theirs(client, service):
    sensor, names = service.create({"dimension": 1}), set()
    for _ in range(2):
        with client.stream(sensor) as stream:
            stream.send({"phi": [1], "s": 1})
            stream.flush()
            names |= set(client.producers(sensor))
        assert client.producers(sensor) == {}
    assert len(names) == service.estimate(sensor)["count"] == 2


@each_transport
def test_batches_shrink_to_the_limits_of_the_service(strict, service, transport):
    sensor, rows, refusals = strict.create(LAGGED), readings(200), []
    with (
        ts.Client(strict.url, api_key="admin-key-1") as client,
        client.stream(sensor, transport=transport, on_refusal=refusals.append) as stream,
    ):
        stream.send([*rows[:100], rows[100] | {"note": "x" * 5000}, *rows[101:]])
    assert [refusal.error.status for refusal in refusals] == [413]
    assert outcome(strict, sensor) == undisturbed(service, rows[:100], rows[101:])


def test_a_wrong_key_drops_nothing_and_is_named(strict):
    with ts.Client(strict.url, api_key="another-key") as client:
        stream = client.stream(strict.create(LAGGED))
        stream.send(readings(5))
        wait_until(lambda: stream.status.trouble)
        assert isinstance(stream.status.trouble, ts.AccessError)
        with pytest.raises(ts.StreamError, match=r"5 observations.*key.*lost"):
            stream.close(timeout=0)


def test_a_full_stream_accepts_no_more():
    with ts.Client(f"http://127.0.0.1:{free_port()}") as client:
        stream = client.stream("s", max_bytes=100)
        stream.send([{"x": 100}] * 11)  # 9 bytes each
        with pytest.raises(ts.StreamTimeoutError, match="full"):
            stream.send({"x": 100}, checkpoint="12", timeout=0.05)
        assert (stream.status.pending, stream.checkpoint) == (11, None)
        with pytest.raises(ts.StreamError, match="lost"):
            stream.close(timeout=0)
        with pytest.raises(ts.StreamError, match="closed"):
            stream.send({"x": 1})


def test_threads_may_share_a_stream_that_is_often_full(client, service):
    sensor = service.create({"dimension": 1})
    with client.stream(sensor, max_bytes=500, linger=3600) as stream, ThreadPoolExecutor(4) as pool:
        list(pool.map(stream.send, [{"phi": [1], "s": n % 2} for n in range(400)]))
    assert service.estimate(sensor)["count"] == 400


def test_a_stream_that_was_never_closed_is_flushed_at_exit(service):
    sensor = service.create({"dimension": 1})
    program = (
        "import sys, thetastream_client as ts\n"
        "ts.Client(sys.argv[1]).stream(sys.argv[2], linger=60).send({'phi': [1], 's': 1})"
    )
    subprocess.run([sys.executable, "-c", program, service.url, sensor], check=True)
    assert service.estimate(sensor)["count"] == 1


def test_async_stream(service):
    sensor, rows = service.create(LAGGED), readings(60)

    async def gateway():
        async with ts.AsyncClient(service.url) as client, client.stream(sensor) as stream:
            await stream.send(rows[:30], checkpoint="30")
            await stream.flush()
            assert (stream.status.delivered, stream.checkpoint) == (30, "30")
            await stream.gap()
            await stream.send(rows[30:])

    asyncio.run(gateway())
    assert outcome(service, sensor) == undisturbed(service, rows[:30], rows[30:])
