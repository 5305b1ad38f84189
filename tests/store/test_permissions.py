"""Users that have exactly the rules of docs/operations.md."""

import re
from contextlib import ExitStack

import pytest

from tests.support.examples import ONE, PAPER, metric, snapshot
from tests.support.paths import ROOT
from tests.support.service import Service
from tests.support.stores import Cluster, SentinelGroup, Store

STORE_RULES, SENTINEL_RULES = (
    line.replace("PASSWORD", "secret").split()
    for line in re.findall(r"^ACL SETUSER .*", (ROOT / "docs/operations.md").read_text(), re.M)
)


def use_everything(service):
    sensor = service.create(PAPER)
    path = f"/v1/sensors/{sensor}"
    for response in (
        service.post(sensor, ONE, producer="a", seq=0),
        service.http.get(f"{path}/estimate"),
        service.http.get(f"{path}/history"),
        service.http.get("/v1/sensors"),
        service.http.get("/v1/sensors?status=waiting"),
        service.http.get("/metrics"),
        service.http.put(f"{path}/snapshot?overwrite=true", json=snapshot(service, sensor)),
        service.http.post(f"{path}/reset"),
        service.http.delete(path),
    ):
        assert response.is_success, response.text
    assert metric(service, "store_up") == 1


def logged_in(url):
    return url.replace("://", "://thetastream:secret@")


def denied(servers):
    return [entry["object"] for server in servers for entry in server.client.acl_log()]


def test_the_rules_suffice_for_valkey_and_a_missing_one_is_named(tmp_path):
    with Store(tmp_path / "store") as store:
        store.client.execute_command(*STORE_RULES)
        with Service(tmp_path, redis_url=f"{logged_in(store.url)}/2") as service:
            use_everything(service)
            assert denied([store]) == []

            sensor = service.create(PAPER)
            store.client.execute_command("ACL", "SETUSER", "thetastream", "-time")
            for response in (service.http.get("/readyz"), service.post(sensor, ONE)):
                assert response.status_code == 503
                assert "+time" in response.json()["detail"]


@pytest.mark.system
def test_the_rules_suffice_behind_sentinel_and_earlier_ones_still_do(tmp_path):
    with ExitStack() as stack:
        group = SentinelGroup(tmp_path, stack)
        group.primary.client.execute_command(*STORE_RULES)
        group.sentinel.client.execute_command(*SENTINEL_RULES)
        url = f"{logged_in(group.url)}?sentinel_username=thetastream&sentinel_password=secret"
        service = Service(tmp_path, redis_url=url, wait_replicas=1, store_timeout=40)
        use_everything(stack.enter_context(service))
        assert denied([group.primary, group.sentinel]) == []

        group.primary.client.execute_command("ACL", "SETUSER", "thetastream", "-role", "-time")
        group.sentinel.client.execute_command("ACL", "SETUSER", "thetastream", "-sentinel|master")
        assert "+time" in service.http.get("/readyz").json()["detail"]
        group.primary.client.execute_command("ACL", "SETUSER", "thetastream", "+time")
        use_everything(service)
        assert {"role", "sentinel|master"} < set(denied([group.primary, group.sentinel]))


@pytest.mark.system
def test_the_rules_suffice_on_a_cluster(tmp_path):
    with ExitStack() as stack:
        cluster = Cluster(tmp_path, stack)
        for node in cluster.nodes:
            node.client.execute_command(*STORE_RULES)
        service = stack.enter_context(Service(tmp_path, redis_url=logged_in(cluster.url)))
        use_everything(service)
        with cluster.moving(f"{{{service.create(PAPER, 'moving')}}}"):
            assert service.post("moving", ONE).json()["count"] == 1
        assert denied(cluster.nodes) == []
