import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

from tests.support.examples import ONE, PAPER, metric, paper_observations, theta_after
from tests.support.service import Service, free_port, wait_until
from tests.support.stores import DURABLE, Cluster, SentinelGroup, Store, system_redis
from thetastream.errors import SetupError
from thetastream.store.address import parse_address


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def stream_while(service, disturbance):
    """Unnumbered observations to four sensors, never resent. Each must be acknowledged."""
    rows, sensors = paper_observations(300), [service.create(PAPER) for _ in range(4)]
    disturbed = threading.Event()

    def feed(sensor):
        counts = [service.post(sensor, row).json().get("count") for row in rows[:-20]]
        disturbed.wait(120)  # However late the disturbance begins, some rows meet it.
        return counts + [service.post(sensor, row).json().get("count") for row in rows[-20:]]

    with ThreadPoolExecutor(4) as pool:
        feeding = pool.map(feed, sensors)
        wait_until(lambda: service.estimate(sensors[0])["count"] > 10)
        with disturbance(sensors):
            disturbed.set()
            assert list(feeding) == [list(range(1, 301))] * 4
    expected = theta_after(service, PAPER, rows)
    assert [service.estimate(sensor)["theta"] for sensor in sensors] == [expected] * 4


@pytest.mark.system
def test_ingest_goes_on_while_slots_move(tmp_path):
    with ExitStack() as stack:
        cluster = Cluster(tmp_path, stack)
        service = stack.enter_context(Service(tmp_path, redis_url=cluster.url))
        stream_while(service, lambda sensors: cluster.moving(f"{{{sensors[0]}}}"))

        @contextmanager
        def after_some_moves(_):
            wait_until(lambda: cluster.moves > 5, what="slots to move")
            yield

        with cluster.disturbed():
            stream_while(service, after_some_moves)
        assert cluster.moves > 5
        assert metric(service, "sensors") == 10


@pytest.mark.system
def test_ingest_goes_on_through_a_sentinel_failover(tmp_path):
    with ExitStack() as stack:
        group = SentinelGroup(tmp_path, stack)
        first = group.primary
        settings = {"redis_url": group.url, "wait_replicas": 1, "store_timeout": 40}
        stream_while(
            stack.enter_context(Service(tmp_path, **settings)), lambda _: group.disturbed()
        )
        assert group.primary is not first


@pytest.mark.system
def test_tls_and_a_password_come_from_the_url(tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "certificate.pem", free_port()
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = ["openssl", *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    options = (
        *(*DURABLE, "--requirepass", "p@ss/word", "--tls-port", port, "--tls-auth-clients", "no"),
        *("--tls-cert-file", certificate, "--tls-key-file", key),
    )
    url = f"rediss://:p%40ss%2Fword@127.0.0.1:{port}/3"
    with Store(tmp_path / "store", *options, binary=system_redis(), password="p@ss/word") as store:
        with Service(tmp_path / "a", redis_url=f"{url}?ssl_ca_certs={certificate}") as service:
            assert service.post(service.create(PAPER), ONE).json()["count"] == 1
        assert store.client.info("keyspace")["db3"]["keys"] == 2

        wrong_password = f"{url.replace('word', 'other')}?ssl_ca_certs={certificate}"
        for n, (bad, cause) in enumerate([(url, "certificate"), (wrong_password, "password")]):
            service = Service(tmp_path / str(n), redis_url=bad).start(wait=False)
            try:
                wait_until(lambda: cause in service.log)  # noqa: B023
                assert "p@ss" not in service.log
                assert "p%40ss" not in service.log
            finally:
                service.stop()


def test_risky_settings_are_warned_of_and_missing_replicas_withhold_the_acknowledgement(tmp_path):
    options = ("--appendonly", "no", "--maxmemory-policy", "allkeys-lru")
    with Store(tmp_path / "store", *options) as store:
        service = Service(tmp_path, redis_url=store.url, wait_replicas=1, store_timeout=5)
        try:
            service.start(wait=False)
            wait_until(lambda: "noeviction" in service.log, timeout=240)
            assert "appendonly yes" in service.log
            wait_until(lambda: is_listening(service.port))
            response = service.http.put("/v1/sensors/a", json=PAPER)
        finally:
            service.stop()
    assert response.status_code == 503
    assert "replicas" in response.json()["detail"]


def test_a_sentinel_url_gives_every_part():
    address = parse_address("rediss+sentinel://me:a%2Cb@h1,[::1]:5/main/2?sentinel_password=s")
    assert address.endpoints == [("h1", 26379), ("::1", 5)]
    assert address.primary_name == "main"
    assert [address.options[key] for key in ("username", "password", "db")] == ["me", "a,b", 2]
    assert [address.sentinel_options[key] for key in ("username", "password")] == [None, "s"]
    assert address.sentinel_options["connection_class"].__name__ == "SSLConnection"


@pytest.mark.parametrize(
    "url", ["h:1", "redis+sentinel://h", "redis+cluster://", "redis://h:x", "redis://h?typo=1"]
)
def test_a_malformed_url_is_refused(url):
    with pytest.raises(SetupError):
        parse_address(url)
