"""Finding the primary: behind one address, through Sentinels, and on a Cluster."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.support.examples import ONE, PAPER, metric, paper_observations, theta_after
from tests.support.service import Service, free_port, wait_until
from tests.support.stores import (
    Cluster,
    OneAddress,
    SentinelGroup,
    Store,
    replicated_pair,
    start_sentinel,
    system_redis,
)
from thetastream.errors import UnavailableError
from thetastream.store.health import WriteProbe
from thetastream.store.router import Router

pytestmark = pytest.mark.system


@pytest.fixture
def stack():
    with ExitStack() as entered:
        yield entered


class Worker:
    """A router whose own time-outs, of minutes, are far longer than a test lets any step take."""

    def __init__(self, url, stack, timeout=600):
        self._runner = stack.enter_context(asyncio.Runner())
        self._router = Router(url, timeout=timeout, replicas=0)
        stack.callback(lambda: self._run(self._router.topology.close()))

    def write(self, key="key", *, times=1):
        async def write():
            for _ in range(times):
                self._router.topology.doubt()
                count = await self._router.one(key, "INCR", key, writes=True)
            return count

        return self._run(write())

    def probe(self):
        self._run(WriteProbe(self._router).check())

    def _run(self, step):
        return self._runner.run(asyncio.wait_for(step, 40))


def url_of(*sentinels, name="main"):
    hosts = ",".join(f"127.0.0.1:{sentinel.port}" for sentinel in sentinels)
    return f"redis+sentinel://{hosts}/{name}"


def test_writes_follow_a_failover_behind_one_address(tmp_path, stack):
    pair, rows = OneAddress(tmp_path, stack, system_redis()), paper_observations(30)
    settings = {"redis_url": pair.url, "wait_replicas": 1, "store_timeout": 40}
    service = stack.enter_context(Service(tmp_path, **settings))
    with ThreadPoolExecutor(8) as pool:  # It leaves several connections in the pool.
        sensor, *_ = pool.map(service.create, [PAPER] * 24)

    for start, fail in ((0, pair.switch_over), (10, pair.fail_over), (20, pair.switch_over)):
        fail()
        assert service.post(sensor, rows[start : start + 10]).json()["count"] == start + 10
    assert service.estimate(sensor)["theta"] == theta_after(service, PAPER, rows)


def test_the_service_is_ready_only_while_writes_work(tmp_path, stack):
    pair = OneAddress(tmp_path, stack, system_redis())
    settings = {"redis_url": pair.url, "wait_replicas": 1, "store_timeout": 2}
    service = stack.enter_context(Service(tmp_path, **settings))
    sensor = service.create(PAPER)

    def is_refused(cause):
        answers = service.http.get("/readyz"), service.post(sensor, ONE)
        named = all(cause in answer.json().get("detail", "") for answer in answers)
        return named and metric(service, "store_up") == 0

    pair.primary.client.replicaof("127.0.0.1", free_port())
    wait_until(lambda: is_refused("read-only replica"))
    assert service.estimate(sensor)["count"] == 0

    pair.replica.client.replicaof("NO", "ONE")
    pair.proxy.store_port = pair.replica.port
    wait_until(lambda: is_refused("fewer than 1 replicas"))

    pair.primary.follow(pair.replica)
    wait_until(lambda: metric(service, "store_up") == 1 and service.ready())
    assert pair.replica.client.keys("*probe*") == []


@pytest.mark.parametrize("named", ["replica", "dead"])
def test_a_first_sentinel_that_names_the_wrong_server_is_passed_over(tmp_path, stack, named):
    primary, replica = replicated_pair(tmp_path, stack, system_redis())
    stale = start_sentinel(tmp_path / "stale", stack, replica)
    sound = start_sentinel(tmp_path / "sound", stack, primary)
    if named == "dead":
        replica.kill()
    assert Worker(url_of(stale, sound), stack).write(times=3) == 3
    assert primary.client.get("key") == b"3"


def test_a_deposed_primary_gets_no_write_whatever_stale_sentinels_say(tmp_path, stack):
    group = SentinelGroup(tmp_path, stack)
    deposed = stack.enter_context(Store(tmp_path / "deposed", binary=system_redis()))
    stale = [start_sentinel(tmp_path / name, stack, deposed) for name in ("one", "two")]
    with group.disturbed():
        pass
    worker = Worker(url_of(*stale, group.sentinel), stack)
    wait_until(lambda: worker.write() and group.primary.client.exists("key"))
    deposed.client.flushall()

    worker.write(times=3)
    group.sentinel.kill()
    worker.write(times=3)
    assert deposed.client.keys() == []


def test_frozen_sentinels_do_not_hold_up_a_healthy_primary(tmp_path, stack):
    primary = stack.enter_context(Store(tmp_path / "primary", "--save", ""))
    sentinels = [start_sentinel(tmp_path / name, stack, primary) for name in "abc"]
    worker = Worker(url_of(*sentinels), stack)
    stack.enter_context(sentinels[0].frozen())
    stack.enter_context(sentinels[1].frozen())
    # Were each write to wait even the short time for a Sentinel, these would take a minute.
    assert worker.write(times=200) == 200
    stack.enter_context(sentinels[2].frozen())
    assert worker.write(times=200) == 400


def test_what_is_wrong_with_the_sentinels_is_said(tmp_path, stack):
    _, replica = replicated_pair(tmp_path, stack, system_redis())
    sentinel = start_sentinel(tmp_path / "sentinel", stack, replica)

    def says(url, cause):
        try:
            Worker(url, stack, timeout=2).probe()
        except UnavailableError as error:
            return cause in error.detail

    wait_until(lambda: says(url_of(sentinel), "as the primary, but it is a replica"))
    wait_until(lambda: says(url_of(sentinel, name="mian"), 'knows no primary named "mian"'))
    sentinel.kill()
    assert says(url_of(sentinel), "no Sentinel names a primary")


def test_a_cluster_that_names_no_hosts_and_whose_first_node_is_frozen(tmp_path, stack):
    unknown = ("--cluster-preferred-endpoint-type", "unknown-endpoint")
    cluster = Cluster(tmp_path, stack, more=(*unknown, "--cluster-node-timeout", 600_000))
    worker = Worker(cluster.url, stack)
    worker.probe()
    assert worker.write("c") == 1  # This key lives on the second node.
    with cluster.moving("c"):
        assert worker.write("c") == 2
    assert cluster.nodes[1].client.info("errorstats")["errorstat_ASK"]["count"] == 1

    with cluster.nodes[0].frozen():
        assert Worker(cluster.url, stack).write("c", times=4) == 6
    for node in cluster.nodes:
        node.client.config_set("maxmemory", 1)
        with pytest.raises(UnavailableError, match="out of memory"):
            worker.probe()
        node.client.config_set("maxmemory", 0)
    with pytest.raises(UnavailableError, match=r"redis\+cluster://"):
        Worker(cluster.nodes[0].url, stack).probe()
