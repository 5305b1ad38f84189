"""Lost replies, dead processes, rival writers and a store that is full."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.examples import ONE, PAPER, as_columns, metric, paper_observations, theta_after
from tests.support.faults import Embedded, Replicated, run_with_faults
from tests.support.proxy import LossyProxy
from tests.support.service import Service, new_id, wait_until
from tests.support.stores import Store


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with Store(tmp_path_factory.mktemp("store")) as running:
        yield running


@pytest.fixture(scope="module")
def proxy(store):
    with LossyProxy(store.port) as running:
        yield running


@pytest.fixture(scope="module")
def direct(store, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("direct"), redis_url=store.url) as running:
        yield running


@pytest.fixture(scope="module")
def proxied(proxy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxied")
    with Service(folder, redis_url=proxy.url, store_timeout=15) as running:
        yield running


@pytest.mark.parametrize(("set_up", "kinds"), [(Replicated, 4), (Embedded, 3)])
def test_faults_leave_theta_bit_identical(tmp_path, set_up, kinds):
    outcome = run_with_faults(set_up, tmp_path, observations=2400, sensors=6, faults=7)
    assert len(outcome.faults) == kinds
    assert outcome.retries > 0
    assert outcome.counts == [400] * 6
    assert outcome.thetas == outcome.undisturbed


@pytest.mark.parametrize("hang_up", [True, False])
@pytest.mark.parametrize("rival_commits", [0, 100])
def test_a_lost_reply_never_applies_a_batch_twice(proxy, proxied, direct, hang_up, rival_commits):
    rows, sensor, lost = paper_observations(10 + rival_commits), direct.create(PAPER), proxy.lost
    proxy.lose_next_reply(lambda: [direct.post(sensor, row) for row in rows[10:]], hang_up=hang_up)

    assert proxied.post(sensor, rows[:10]).json()["count"] == 10
    wait_until(lambda: proxy.lost == lost + 1)
    assert direct.estimate(sensor)["theta"] == theta_after(direct, PAPER, rows)


def test_a_lost_conflict_is_recomputed_once(proxy, proxied, direct):
    sensor = direct.create(PAPER)
    proxied.post(sensor, ONE)
    direct.post(sensor, ONE)
    proxy.lose_next_reply()
    assert proxied.post(sensor, ONE).json()["count"] == 3


def test_a_lost_reply_to_a_creation_still_reports_it(proxy, proxied):
    proxy.lose_next_reply()
    assert proxied.http.put(f"/v1/sensors/{new_id()}", json=PAPER).status_code == 201


def test_an_outcome_that_cannot_be_known_is_not_guessed(proxy, proxied, direct):
    sensor = direct.create(PAPER)
    # Each reset is a writer of its own, so these push the lost commit out of the store's memory.
    proxy.lose_next_reply(
        lambda: [direct.http.post(f"/v1/sensors/{sensor}/reset") for _ in range(32)]
    )
    assert proxied.post(sensor, ONE).json()["code"] == "commit_unknown"
    assert direct.estimate(sensor)["count"] == 0


def test_a_cache_is_not_believed_after_another_process_changed_the_sensor(proxied, direct):
    sensor = direct.create(PAPER)
    proxied.post(sensor, ONE, producer="a", seq=0)
    direct.post(sensor, ONE, producer="a", seq=1)
    assert proxied.post(sensor, ONE, producer="a", seq=2).json()["count"] == 3
    direct.http.post(f"/v1/sensors/{sensor}/reset")
    assert proxied.post(sensor, ONE, producer="a", seq=0).json()["applied"] == 1


def test_a_slow_writer_is_not_starved_by_a_quick_one(proxied, direct):
    sensor, stop = direct.create(PAPER), threading.Event()
    large = as_columns(paper_observations(100_000))

    def hammer():
        count = 0
        while not stop.is_set():
            count += direct.post(sensor, ONE).json()["applied"]
        return count

    def after_a_quick_commit():
        count = direct.estimate(sensor)["count"]
        wait_until(lambda: direct.estimate(sensor)["count"] > count)
        return proxied.post(sensor, large).status_code

    proxied.post(sensor, ONE)  # From now on it has a cached record, which the others outdate.
    conflicts = metric(proxied, "commit_conflicts_total")
    with ThreadPoolExecutor(3) as pool:
        quick = [pool.submit(hammer) for _ in range(3)]
        try:
            statuses = [after_a_quick_commit() for _ in range(3)]
        finally:
            stop.set()
    assert statuses == [200] * 3
    assert metric(proxied, "commit_conflicts_total") >= conflicts + 3
    assert direct.estimate(sensor)["count"] == 300_001 + sum(task.result() for task in quick)


def test_with_the_store_down_the_answer_is_503_until_it_returns(store, direct):
    sensor = direct.create(PAPER)
    direct.post(sensor, ONE)
    store.kill()
    try:
        for response in (
            direct.post(sensor, ONE),
            direct.http.get(f"/v1/sensors/{sensor}/estimate"),
            direct.http.get("/v1/sensors"),
            direct.http.get("/readyz"),
            direct.http.put(f"/v1/sensors/{new_id()}", json=PAPER),
            direct.http.post("/write", content=f"{sensor} phi0=1,phi1=2,s=1"),
        ):
            assert (response.status_code, response.json()["code"]) == (503, "store_unavailable")
            assert response.headers["retry-after"]
        assert direct.http.get("/healthz").status_code == 200
        assert metric(direct, "store_up") == 0
    finally:
        store.start()
    assert direct.post(sensor, ONE).json()["count"] == 2


def test_a_frozen_store_gives_an_honest_503_and_a_numbered_resend_counts_once(store, direct):
    sensor = direct.create(PAPER)
    direct.post(sensor, ONE, producer="a", seq=0)
    with store.frozen():
        assert direct.post(sensor, ONE, producer="a", seq=1).json()["code"] == "commit_unknown"
    assert direct.post(sensor, ONE, producer="a", seq=1).json()["count"] == 2


def test_a_store_out_of_memory_gives_503_and_loses_nothing(store, direct):
    rows, sensor, spare = paper_observations(200), direct.create(PAPER), direct.create(PAPER)
    direct.post(sensor, rows[:100])
    store.client.config_set("maxmemory", 1)
    try:
        response = direct.post(sensor, rows[100:])
        assert response.status_code == 503
        assert "out of memory" in response.json()["detail"]
        assert "out of memory" in direct.http.get("/readyz").json()["detail"]
        assert direct.estimate(sensor)["count"] == 100
        assert direct.http.delete(f"/v1/sensors/{spare}").status_code == 204
    finally:
        store.client.config_set("maxmemory", 0)
    assert direct.post(sensor, rows[100:]).json()["theta"] == theta_after(direct, PAPER, rows)


DAMAGE = {
    "newer_format": lambda client, key: client.hset(key, "format", 99),
    "flipped": lambda client, key: client.hset(key, "live", client.hget(key, "live")[::-1]),
    "missing": lambda client, key: client.hdel(key, "definition"),
    "wrong_type": lambda client, key: client.set(key, "text"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_an_unreadable_sensor_is_left_untouched_and_affects_no_other(store, direct, kind):
    broken, sound = direct.create(PAPER), direct.create(PAPER)
    key, path = f"thetastream:sensor:{{{broken}}}", f"/v1/sensors/{broken}"
    if kind in ("newer_format", "wrong_type"):
        direct.post(broken, ONE)  # The worker has it cached, and must notice all the same.
    DAMAGE[kind](store.client, key)
    before, code = store.client.dump(key), kind if kind == "newer_format" else "corrupt_state"

    both = [ONE | {"sensor": broken}, ONE | {"sensor": sound}]
    refused, applied = direct.http.post("/v1/observations", json=both).json()["results"]
    assert (refused["error"]["code"], applied["count"]) == (code, 1)
    for response in (
        direct.http.get(f"{path}/estimate"),
        direct.http.post(f"{path}/reset"),
        direct.http.put(path, json=PAPER),
    ):
        assert (response.status_code, response.json()["code"]) == (409, code)
    listed = direct.http.get("/v1/sensors", params={"search": broken}).json()["sensors"]
    assert listed[0]["status"] == "unreadable"
    assert metric(direct, "sensors_unreadable") == 1
    assert metric(direct, "sensor_observations_total", sensor=sound) == 1
    assert store.client.dump(key) == before
    assert direct.http.delete(path).status_code == 204
