"""The first release and today's code share one store, and numbered senders lose nothing.

The link stands for a load balancer. Senders reach the old replica through it until it is switched.
"""

import json
import subprocess
import sys

import pytest

import thetastream_client as ts
from tests.support.engine import LAGGED, outcome, readings, undisturbed
from tests.support.faulty_link import FaultyLink
from tests.support.mosquitto import Bridge, Mosquitto
from tests.support.paths import THETASTREAM
from tests.support.release import RELEASE, search_path
from tests.support.service import Service, clean_environment, run, wait_until
from thetastream.store.states import key_of

pytestmark = pytest.mark.system

#: A scalar rule, whose θ is the same to the last bit whichever replica takes a row.
DEFINITION = LAGGED | {"step": {"rule": "normalized", "beta": 20}}
ROWS = readings(300)
each_version = pytest.mark.parametrize("version", ["released", "today"])

#: The release's command. Without the optimiser its kernel compiles in half the time, gives the same
#: bits, and is kept out of the cache that the benchmarks use.
QUICK = """
import os
os.environ |= {"NUMBA_OPT": "0", "NUMBA_CACHE_DIR": "kernel"}
from thetastream.estimation.kernel import compiler
from thetastream.cli import main

compiler._optimise = lambda *_: None
main()
"""

#: Sends each line of its input, and prints what then holds it up, if anything.
GATEWAY = """
import json, sys, time
import thetastream_client as ts

print(ts.__file__, flush=True)
with ts.Client(sys.argv[1]).stream(sys.argv[2], **json.loads(sys.argv[3])) as stream:
    for line in sys.stdin:
        stream.send(json.loads(line))
        while (status := stream.status).pending and not status.trouble:
            time.sleep(0.01)
        print(status.trouble and status.trouble.code, flush=True)
"""


@pytest.fixture(scope="module")
def sources(release):
    """PYTHONPATH for each version."""
    return {"released": search_path(release=True), "today": search_path(release=False)}


@pytest.fixture(scope="module")
def old(sources, shared_store, tmp_path_factory):
    command = ("env", f"PYTHONPATH={sources['released']}", sys.executable, "-c", QUICK, "serve")
    settings = {"redis_url": shared_store.url, "store_timeout": 60}
    with Service(tmp_path_factory.mktemp("old"), command=command, **settings) as running:
        yield running


@pytest.fixture
def link(old):
    with FaultyLink(old.port) as running:
        yield running


@pytest.fixture
def sensor(old):
    return old.create(DEFINITION)


def upgrade(replica, sensor):
    replica.http.put(f"/v1/sensors/{sensor}", json=DEFINITION).raise_for_status()


def switch(link, replica, *, hang_up):
    link.target = replica.port
    if hang_up:
        link.cut()


def test_the_old_replica_refuses_a_newer_format_and_changes_nothing(
    old, replica, shared_store, sensor
):
    path = f"/v1/sensors/{sensor}"
    old.post(sensor, ROWS[:10], producer="a", seq=0).raise_for_status()  # It is cached now.
    assert shared_store.client.hget(key_of(sensor), "format") == b"1"
    backup = old.http.get(f"{path}/snapshot").json()
    replica.post(sensor, ROWS[10:20], producer="a", seq=10).raise_for_status()
    before = shared_store.client.hgetall(key_of(sensor))
    for response in (
        old.post(sensor, ROWS[20:30], producer="a", seq=20),
        old.post(sensor, ROWS[20:30], producer="a", seq=20),
        old.http.post("/write", content=f"{sensor} trim=1,rpm=1,o2=1"),
        old.http.get(f"{path}/estimate"),
        old.http.post(f"{path}/reset"),
        old.http.put(path, json=DEFINITION),
        old.http.put(f"{path}/snapshot?overwrite=true", json=backup),
        old.http.delete(f"{path}/producers/a"),
    ):
        assert (response.status_code, response.json()["code"]) == (409, "newer_format")
    assert shared_store.client.hgetall(key_of(sensor)) == before


@each_version
@pytest.mark.parametrize("transport", ["websocket", "http"])
@pytest.mark.parametrize("spooled", [False, True])
def test_a_stream_loses_nothing(
    version, transport, spooled, sources, link, replica, sensor, tmp_path
):
    options = {"transport": transport, "batch_size": 40, "spool": "spool" if spooled else None}
    with subprocess.Popen(
        [sys.executable, "-c", GATEWAY, link.url, sensor, json.dumps(options)],
        env=clean_environment(PYTHONPATH=sources[version]),
        cwd=tmp_path,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as gateway:

        def trouble_after(rows):
            print(json.dumps(rows), file=gateway.stdin, flush=True)
            return gateway.stdout.readline().strip()

        assert (RELEASE in gateway.stdout.readline()) == (version == "released")
        assert trouble_after(ROWS[:100]) == "None"
        upgrade(replica, sensor)
        assert trouble_after(ROWS[100:]) == "newer_format"
        # The released client keeps its connection until the old replica ends it.
        switch(link, replica, hang_up=version == "released")
    assert gateway.returncode == 0
    assert outcome(replica, sensor) == undisturbed(replica, ROWS, definition=DEFINITION)


def test_a_plain_request_is_retried_and_its_error_is_still_a_conflict(link, replica, sensor):
    upgrade(replica, sensor)
    with ts.Client(link.url, retries=2) as client, pytest.raises(ts.ConflictError) as refused:
        client.observe(sensor, ROWS, producer="a", seq=0)
    assert isinstance(refused.value, ts.BusyError)
    assert link.sent.count(b"POST") == 3


@each_version
def test_the_bridge_loses_nothing(version, sources, link, replica, sensor, tmp_path):
    messages = [("car", json.dumps(row)) for row in ROWS]
    with Mosquitto(tmp_path) as broker:
        settings = "--map", f"car={sensor}", "--broker", broker.url, "--url", link.url
        with Bridge(tmp_path, *settings, PYTHONPATH=sources[version]) as bridge:
            bridge.wait_for("subscribed")
            broker.publish(messages[:100])
            wait_until(lambda: replica.estimate(sensor)["count"] == 99)
            upgrade(replica, sensor)
            broker.publish(messages[100:])
            bridge.wait_for("upgrade thetastream")
            switch(link, replica, hang_up=version == "released")
            wait_until(lambda: replica.estimate(sensor)["count"] >= 299)
    assert outcome(replica, sensor) == undisturbed(replica, ROWS, definition=DEFINITION)


@each_version
def test_replay_loses_nothing(version, sources, link, replica, sensor, tmp_path):
    rows, log = readings(10_000), tmp_path / "log.csv"
    log.write_text("trim,rpm,o2\n" + "".join("{trim},{rpm},{o2}\n".format(**row) for row in rows))

    def upgrade_before_the_second_message(data, outward):
        if outward and data.startswith(b"POST") and link.sent.count(b"POST") == 1:
            upgrade(replica, sensor)

    link.cuts_at = upgrade_before_the_second_message
    command = [THETASTREAM, "replay", log, "--sensor", sensor, "--url", link.url]
    environment = clean_environment(PYTHONPATH=sources[version])
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as replay:
        assert any("upgrade thetastream" in line for line in replay.stderr)
        assert 0 < replica.estimate(sensor)["count"] < 9999
        switch(link, replica, hang_up=True)
        replay.stderr.read()
    # The released command stops at the refusal, and resumes when it is run again.
    assert replay.returncode == (1 if version == "released" else 0)
    if version == "released":
        subprocess.run(command, env=environment, check=True)
    assert outcome(replica, sensor) == undisturbed(replica, rows, definition=DEFINITION)


def test_todays_commands_back_up_and_restore_an_old_replica(old, shared_store, tmp_path):
    shared_store.client.flushall()
    sensor = old.create(DEFINITION)
    old.post(sensor, ROWS).raise_for_status()
    before = old.estimate(sensor)
    run("backup", tmp_path / "backup", "--url", old.url).check_returncode()
    old.http.delete(f"/v1/sensors/{sensor}").raise_for_status()
    run("restore", tmp_path / "backup", "--url", old.url).check_returncode()
    assert old.estimate(sensor) == before
