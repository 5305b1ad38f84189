"""Scrapes of a fleet that is larger than one of them holds, through two replicas."""

from collections import Counter

import pytest
import yaml

from tests.deploy.prometheus import configured
from tests.support.examples import ONE, PAPER, metric, paper_observations, samples, snapshot
from tests.support.manual import blocks
from tests.support.service import Service, wait_until
from tests.support.stores import Store
from thetastream.store.states import key_of

SENSORS, MOST = [f"s{number:02}" for number in range(20)], 10


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with Store(tmp_path_factory.mktemp("store"), "--save", "") as running:
        yield running


@pytest.fixture(scope="module")
def replicas(store, tmp_path_factory):
    """The second keeps no text, and so reads every sensor at every scrape."""
    shared = {"redis_url": store.url, "metrics_max_sensors": MOST, "store_timeout": 60}
    with (
        Service(tmp_path_factory.mktemp("keeping"), **shared) as keeping,
        Service(tmp_path_factory.mktemp("fresh"), metrics_cache_bytes=0, **shared) as fresh,
    ):
        for seed, sensor in enumerate(SENSORS):
            keeping.post(keeping.create(PAPER, sensor), paper_observations(10, seed))
        yield keeping, fresh


def of_sensors(service, **params):
    return [sample for sample in samples(service, **params) if "sensor" in sample.labels]


def test_kept_text_follows_every_change_made_through_another_replica(replicas):
    keeping, fresh = replicas
    path, saved = f"/v1/sensors/{SENSORS[1]}", snapshot(fresh, SENSORS[1])
    seen = of_sensors(keeping)
    for change in (
        lambda: fresh.post(SENSORS[1], ONE),
        lambda: fresh.post(SENSORS[1], {"s": 1}),
        lambda: fresh.http.patch(path, json={"noise": {"scale": 4}}),
        lambda: fresh.http.post(f"{path}/reset"),
        lambda: fresh.http.delete(path),
        lambda: fresh.http.put(f"{path}/snapshot", json=saved),
    ):
        change()
        before, seen = seen, of_sensors(keeping)
        assert before != seen == of_sensors(fresh)


def test_a_scrape_reads_only_the_sensors_that_have_changed(replicas, store):
    def bytes_of_a_scrape(service):
        before = store.client.info("stats")["total_net_output_bytes"]
        service.http.get("/metrics").raise_for_status()
        return store.client.info("stats")["total_net_output_bytes"] - before

    # The least of several, since the census reads sensors now and then.
    kept, fresh = (min(bytes_of_a_scrape(each) for _ in range(5)) for each in replicas)
    assert fresh - kept > MOST * store.client.hstrlen(key_of(SENSORS[0]), "live")


def test_damage_shows_although_the_sensors_text_is_kept(replicas, store):
    keeping, _ = replicas
    key = key_of(SENSORS[0])
    assert metric(keeping, "sensors_unreadable") == 0
    keeping.post(SENSORS[0], ONE)
    of_sensors(keeping)
    live = store.client.hget(key, "live")
    store.client.hset(key, "live", live[::-1])
    store.client.delete("thetastream:census")  # Or the next round would be half a minute away.
    wait_until(lambda: metric(keeping, "sensors_unreadable") == 1)
    store.client.hset(key, "live", live)
    assert metric(keeping, "sensors_unreadable") == 0
    keeping.post(SENSORS[0], ONE)


def test_trouble_past_the_cap_is_counted_by_both_replicas(replicas):
    keeping, fresh = replicas
    keeping.post(SENSORS[-1], [row | {"s": 1} for row in paper_observations(2000)])
    assert metric(keeping, "sensors_omitted") == len(SENSORS) - MOST
    assert metric(keeping, "sensor_status", sensor=SENSORS[-1]) is None
    wait_until(lambda: metric(fresh, "fleet_lag_seconds") < 600)
    for replica in replicas:
        assert metric(replica, "fleet_warnings", code="saturated_output") == 1
        assert metric(replica, "fleet_sensors", status="unreliable") == 1
        assert metric(replica, "fleet_sensors") == metric(replica, "sensors") == len(SENSORS)


def test_shards_hold_each_sensor_once_and_nothing_that_would_be_summed_twice(replicas):
    keeping, fresh = replicas
    shards = [samples(keeping, shard=number, shards=4) for number in range(4)]
    statuses = [s for shard in shards for s in shard if s.name == "thetastream_sensor_status"]
    assert Counter(sample.labels["sensor"] for sample in statuses) == Counter(SENSORS)
    assert shards[2] == samples(fresh, shard=2, shards=4)
    assert all({"sensor", "shard"} & sample.labels.keys() for sample in shards[0])

    rest = samples(keeping, sensors=False)
    assert not any("sensor" in sample.labels for sample in rest)
    assert {"thetastream_fleet_sensors", "thetastream_queue_depth"} < {s.name for s in rest}
    one = {s.name: s.value for s in samples(keeping, shard=0, shards=1) if "shard" in s.labels}
    assert one["thetastream_sensors_omitted"] == len(SENSORS) - MOST


@pytest.mark.system
def test_the_manuals_jobs_scrape_each_sensor_once(replicas, tmp_path):
    [text] = (text for text in blocks("docs/monitoring.md", "yaml") if "shards" in text)
    for number, replica in enumerate(replicas, 1):
        text = text.replace(f"replica-{number}:8000", f"127.0.0.1:{replica.port}")
    config = yaml.safe_load(text)
    for job in config["scrape_configs"]:
        job |= {"scrape_interval": "1s", "scrape_timeout": "1s"}
    with configured(config, [], tmp_path) as prometheus:
        wait_until(lambda: prometheus.query("sum(up)") == {(): 5}, timeout=60)
        assert prometheus.query("count(thetastream_sensor_status)") == {(): len(SENSORS)}
        assert prometheus.query("count(thetastream_store_up)") == {(): len(replicas)}


@pytest.mark.parametrize(
    "query", ["shard=0", "shards=2", "shard=2&shards=2", "shard=0&shards=0", "shard=-1&shards=2"]
)
def test_a_shard_that_does_not_exist_is_refused(replicas, query):
    response = replicas[0].http.get(f"/metrics?{query}")
    assert (response.status_code, "shard" in response.json()["detail"]) == (422, True)
