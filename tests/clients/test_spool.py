import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import thetastream_client as ts
from tests.support.engine import LAGGED, outcome, readings, undisturbed
from tests.support.paths import ROOT
from tests.support.service import Service, free_port, wait_until

FORMAT_1 = Path(__file__).parent / "fixtures" / "spool-1.sqlite"

#: Sends readings as far as it is told, one in 250 of them bad, and waits to be killed.
GATEWAY = """
import sys, time
from tests.support.engine import readings
from thetastream_client import Client

url, sensor, spool, until = sys.argv[1:]
stream = Client(url).stream(sensor, spool=spool, batch_size=16, linger=0.001)
rows = readings(int(until))
for n in range(int(stream.checkpoint or 0), len(rows)):
    stream.send(rows[n] | ({} if n % 250 else {"trim": 1e60}), checkpoint=str(n + 1))
    print(n, flush=True)
time.sleep(300)
"""


@pytest.fixture
def offline():
    with ts.Client(f"http://127.0.0.1:{free_port()}") as client:
        yield client


@pytest.fixture
def client(service):
    with ts.Client(service.url) as opened:
        yield opened


def test_killing_the_gateway_and_stopping_the_service_change_nothing(tmp_path):
    with Service(tmp_path / "service") as service:
        sensor, spool = service.create(LAGGED), tmp_path / "spool"

        def kill_gateway_at(row, once=lambda: True):
            command = [sys.executable, "-c", GATEWAY, service.url, sensor, spool, str(row + 100)]
            with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as gateway:
                try:
                    assert any(int(line) >= row for line in gateway.stdout)
                    wait_until(once)
                finally:
                    gateway.kill()

        kill_gateway_at(255, once=lambda: service.estimate(sensor)["count"])
        service.stop()
        kill_gateway_at(700)
        kill_gateway_at(1100)
        service.start()
        kill_gateway_at(1400, once=lambda: service.estimate(sensor)["count"] > 490)
        kill_gateway_at(1755)

        rows = readings(2000)
        with ts.Client(service.url) as client, client.stream(sensor, spool=spool) as stream:
            stream.send(rows[int(stream.checkpoint) :])
        runs = [rows[start + 1 : start + 250] for start in range(0, 2000, 250)]
        assert outcome(service, sensor) == undisturbed(service, *runs)
        assert len(service.http.get(f"/v1/sensors/{sensor}/producers").json()["producers"]) == 1


def test_a_crash_before_any_answer_is_noted_changes_nothing(client, offline, service, tmp_path):
    sensor, rows = service.create(LAGGED), readings(100)
    stream = offline.stream(sensor, spool=tmp_path / "spool")
    stream.send([*rows[:40], rows[40] | {"trim": 1e60}, *rows[41:80]])
    stream.close(timeout=0)
    shutil.copy(tmp_path / "spool", tmp_path / "before")

    client.stream(sensor, spool=tmp_path / "spool").close()
    with client.stream(sensor, spool=tmp_path / "before", batch_size=7) as stream:
        stream.send(rows[80:])
    assert outcome(service, sensor) == undisturbed(service, rows[:40], rows[41:])


@pytest.mark.parametrize("transport", ["websocket", "http"])
def test_an_old_copy_of_a_spool_loses_nothing_new(client, service, tmp_path, transport, caplog):
    sensor, rows = service.create(LAGGED), readings(40)

    def send(name, part):
        with client.stream(sensor, spool=tmp_path / name, transport=transport) as stream:
            stream.send(part)

    send("spool", rows[:20])
    shutil.copy(tmp_path / "spool", tmp_path / "copy")
    send("spool", rows[20:21])
    send("copy", rows[21:])
    assert outcome(service, sensor) == undisturbed(service, rows[:21], rows[21:])
    assert "a copy or an old backup" in caplog.text


def test_spool_of_format_1_is_delivered(client, service, tmp_path):
    rows = [{"phi": [n / 2], "s": n % 2} for n in range(5)]
    sensor = service.create({"dimension": 1}, "spool-fixture")
    with client.stream(sensor, spool=shutil.copy(FORMAT_1, tmp_path)) as stream:
        assert stream.checkpoint == "line 5"
    assert outcome(service, sensor) == undisturbed(service, rows, definition={"dimension": 1})
    assert client.producers(sensor) == {"stream-fixture": 6}  # five observations and a gap


def test_a_spool_serves_one_stream_at_a_time(offline, tmp_path):
    for _ in ("new", "existing"):
        with (
            offline.stream("s", spool=tmp_path / "spool"),
            pytest.raises(ts.StreamError, match="another stream has it open"),
        ):
            offline.stream("s", spool=tmp_path / "spool")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("PRAGMA user_version = 2", "has format 2"),
        ("PRAGMA application_id = 0", "another program's database"),
        (None, "not a database"),
    ],
)
def test_a_file_that_is_not_a_known_spool_is_left_alone(offline, tmp_path, change, cause):
    path = Path(shutil.copy(FORMAT_1, tmp_path))
    if change:
        with closing(sqlite3.connect(path)) as database:
            database.execute(change)
    else:
        path.write_text("trim,o2\n" * 100)
    before = path.read_bytes()
    with pytest.raises(ts.StreamError, match=cause):
        offline.stream("s", spool=path)
    assert path.read_bytes() == before


def test_a_full_disk_refuses_the_whole_send_and_the_stream_goes_on(client, service, tmp_path):
    sensor, rows = service.create(LAGGED), readings(2000)
    with client.stream(sensor, spool=tmp_path / "spool") as stream:
        stream._backlog._spool._db.execute("PRAGMA max_page_count = 8")
        stream.send(rows[:10], checkpoint="10")
        with pytest.raises(ts.StreamError, match="full"):
            stream.send(rows, checkpoint="2010")
        assert stream.checkpoint == "10"
        stream.send(rows[10:20])
    assert outcome(service, sensor) == undisturbed(service, rows[:20])
