import asyncio
import pickle
import struct
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest

import thetastream_client as ts
from tests.support.engine import LAGGED, outcome, readings, undisturbed
from tests.support.faulty_link import FaultyLink
from tests.support.service import free_port, new_id


class Blocking:
    """An AsyncClient behind Client's interface, so that one set of tests covers both."""

    def __init__(self, *arguments, **options):
        self.client, self.runner = ts.AsyncClient(*arguments, **options), asyncio.Runner()

    def __getattr__(self, name):
        return lambda *a, **k: self.runner.run(getattr(self.client, name)(*a, **k))

    def sensors(self, **options):
        async def collect():
            return [summary async for summary in self.client.sensors(**options)]

        return self.runner.run(collect())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
        self.runner.close()


@pytest.fixture(params=[ts.Client, Blocking], ids=["sync", "async"])
def connect(request):
    return request.param


@pytest.fixture
def client(connect, service):
    with connect(service.url) as opened:
        yield opened


def test_a_sensor_from_creation_to_deletion(client, service):
    sensor, rows = new_id(), readings(300)
    assert client.ready()
    assert client.create(sensor, LAGGED) == client.definition(sensor)
    assert client.observe(sensor, rows, producer="p", seq=0)["applied"] == 300

    estimate = client.estimate(sensor)
    assert (estimate["count"], estimate["theta"]) == undisturbed(service, rows)
    assert client.history(sensor)["points"][-1]["theta"] == estimate["theta"]
    assert f'sensor="{sensor}"' in client.metrics()
    point = client.switch_point(sensor, "trim", at={"rpm": 2})
    chance = client.predict(sensor, {"trim": point["value"], "rpm": 2})["probability"]
    assert chance == pytest.approx(0.5)

    assert client.producers(sensor) == {"p": 300}
    client.release_producer(sensor, "p")
    assert client.producers(sensor) == {}
    assert client.reset(sensor)["count"] == 0
    client.delete(sensor)
    with pytest.raises(ts.NotFoundError):
        client.estimate(sensor)


def test_snapshot_moves_a_sensor_and_overwrites_only_when_told(client, service):
    source, copy = service.create(LAGGED), new_id()
    client.observe(source, readings(50))
    client.import_snapshot(copy, client.export_snapshot(source))
    client.observe(source, readings(50, seed=1))
    with pytest.raises(ts.ConflictError):
        client.import_snapshot(copy, client.export_snapshot(source))
    client.import_snapshot(copy, client.export_snapshot(source), overwrite=True)
    assert outcome(service, copy) == outcome(service, source)


def test_every_form_of_body_counts(client, service):
    sensor = service.create({"dimension": 1})
    noon = datetime(2026, 1, 1, 12, tzinfo=UTC)
    client.observe(sensor, {"phi": np.ones((2, 1)), "s": np.array([0, 1])})
    client.observe_raw(sensor, struct.pack("<2d", 0.5, 1))
    client.observe_raw(sensor, b"phi0,s\n0.5,1\n", "text/csv")
    client.write_lines(f"{sensor} phi0=0.5,s=1")
    assert client.observe(sensor, {"phi": [np.float32(1)], "s": 1, "time": noon})["count"] == 6
    assert datetime.fromisoformat(client.estimate(sensor)["observed_at"]) == noon


def test_mixed_message_gives_a_result_for_each_sensor_even_if_all_fail(client, service):
    good = {"sensor": service.create({"dimension": 1}), "phi": [1], "s": 1}
    bad = good | {"sensor": new_id()}
    first, second = client.observe_many([good, bad])
    assert (first["applied"], second["error"]["code"]) == (1, "unknown_sensor")
    assert client.observe_many([bad]) == [second]


def test_listing_goes_through_every_page(client, service, monkeypatch):
    monkeypatch.setattr("thetastream_client._clients._PAGE", 2)
    stem = new_id()
    created = [service.create({"dimension": 1}, f"{stem}.{n}") for n in range(5)]
    assert sorted(summary["sensor"] for summary in client.sensors(search=stem)) == created


def test_errors_carry_what_a_program_needs(client, service):
    sensor = service.create(LAGGED)
    with pytest.raises(ts.ConflictError) as gap:
        client.observe(sensor, readings(1), producer="p", seq=5)
    assert (gap.value.status, gap.value.code, gap.value.next_seq) == (409, "sequence_gap", 0)
    assert pickle.loads(pickle.dumps(gap.value)).next_seq == 0
    with pytest.raises(ts.InvalidError) as bad:
        client.observe(sensor, [*readings(2), {"trim": "x", "o2": 1}])
    assert (bad.value.row, bad.value.field) == (2, "trim")


def test_an_id_cannot_reach_another_route(client, service):
    sensor = service.create(LAGGED)
    for name in (f"{sensor}?x", f"x/../{sensor}", f"{sensor}\n", ""):
        with pytest.raises(ts.InvalidError):
            client.delete(name)
    with pytest.raises(ts.ServiceError):
        client.estimate("..")
    assert client.definition(sensor)


@pytest.mark.parametrize("url", ["localhost:8000", "ftp://h", "http://", "http://u:secret@h"])
def test_unusable_url_is_refused_at_once(url):
    with pytest.raises(ts.ClientError, match="URL") as caught:
        ts.Client(url)
    assert "secret" not in str(caught.value)


def test_what_was_left_out_can_be_asked_for(client, service):
    sensor = service.create({"dimension": 1})
    with pytest.raises(ts.InvalidError):
        client.observe(sensor, {"phi": [1], "s": 7})
    left_out = client.left_out(sensor)
    assert left_out.keys() == ts.LeftOut.__required_keys__
    assert left_out["refused"] == 1


def test_a_service_that_is_down_is_unreachable(connect):
    with (
        connect(f"http://127.0.0.1:{free_port()}", retries=1) as client,
        pytest.raises(ts.UnreachableError, match="cannot reach"),
    ):
        client.ready()


def test_after_a_lost_answer_only_a_numbered_post_is_repeated(connect, service):
    sensor, row = service.create({"dimension": 1}), {"phi": [1], "s": 1}
    with FaultyLink(service.port) as link, connect(link.url, retries=20) as client:
        # Each answer that is lost was given, so its post has counted.
        link.cuts_at = lambda _, outward: not outward and link.sent.count(b"POST") <= 2
        with pytest.raises(ts.UnreachableError):
            client.observe(sensor, row)
        assert link.sent.count(b"POST") == 1

        answer = client.observe(sensor, row, producer="p", seq=0)
        assert (answer["count"], answer["duplicates"], link.sent.count(b"POST")) == (2, 1, 3)


def test_a_service_that_never_answers_times_out(connect, service):
    with FaultyLink(service.port) as link, connect(link.url, timeout=0.1) as client:
        link.mute = True
        with pytest.raises(ts.UnreachableError):
            client.ready()


def test_importing_the_client_needs_neither_numpy_nor_the_service():
    check = "import sys, thetastream_client; print({'numpy', 'thetastream'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"
