import configparser
import re
from pathlib import Path

import pytest
import yaml

from tests.deploy.compose import redis_container, resolve, service_settings
from tests.deploy.prometheus import scraping
from tests.support.paths import ROOT
from tests.support.service import Service
from thetastream.settings import Settings

GRAFANA = ROOT / "deploy" / "grafana"


@pytest.fixture(scope="module")
def project():
    """The project with no preparation. `resolve` fails on any error or warning from Compose."""
    return resolve()


@pytest.fixture(scope="module")
def containers(project):
    return project["services"]


def test_only_the_demo_needs_a_profile(containers):
    profiles = {name: container.get("profiles") for name, container in containers.items()}
    always = dict.fromkeys(["thetastream", "redis", "prometheus", "grafana"])
    assert profiles == always | {"demo": ["demo"]}


def test_ports_are_on_loopback_and_redis_has_none(containers):
    ports = [port for container in containers.values() for port in container.get("ports", [])]
    assert {(port["host_ip"], port["target"]) for port in ports} == {
        ("127.0.0.1", target) for target in (8000, 3000, 9090)
    }


def test_images_are_pinned_to_a_release(containers):
    images = [container["image"] for container in containers.values() if "build" not in container]
    images += re.findall(r"^FROM (\S+:\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    assert len(images) == 4
    for image in images:
        assert re.fullmatch(r"[a-z/]+:v?\d+\.\d+\.\d+(-[a-z-]+)?", image)


def test_third_party_containers_have_a_health_check_and_a_volume(containers):
    for name in ("redis", "prometheus", "grafana"):
        assert containers[name]["healthcheck"]["test"]
        assert "volume" in {mount["type"] for mount in containers[name]["volumes"]}


def test_mounted_files_exist(containers):
    mounts = [mount for container in containers.values() for mount in container.get("volumes", [])]
    assert [m for m in mounts if m["type"] == "bind" and not Path(m["source"]).exists()] == []


def test_service_variables_are_settings(project):
    assert set(service_settings(project, 6379)) <= set(Settings.model_fields)


def test_no_secret_has_a_default(project, containers):
    variables = [pair for c in containers.values() for pair in c.get("environment", {}).items()]
    secrets = {value for name, value in variables if re.search("(KEYS?|PASSWORD|AUTH)$", name)}
    assert secrets == {""}
    assert project["configs"]["metrics-key"]["content"].strip() == ""


def grafana_access(containers):
    """Settings as Grafana reads them: a variable wins over grafana.ini unless it is empty."""
    ini = configparser.ConfigParser()
    ini.read(GRAFANA / "grafana.ini")

    def enabled(section, key):
        variable = f"GF_{section}_{key}".upper().replace(".", "_")
        return (containers["grafana"]["environment"][variable] or ini[section][key]) == "true"

    return {
        "admin": not enabled("security", "disable_initial_admin_creation"),
        "login": not enabled("auth", "disable_login_form"),
        "anonymous": enabled("auth.anonymous", "enabled"),
    }


def test_grafana_has_an_admin_only_when_given_a_password(containers):
    assert grafana_access(containers) == {"admin": False, "login": False, "anonymous": True}
    locked = resolve(GRAFANA_ADMIN_PASSWORD="chosen-by-the-user")["services"]
    assert grafana_access(locked) == {"admin": True, "login": True, "anonymous": False}


def test_grafana_is_pointed_at_the_mounted_dashboards(containers):
    provisioning = GRAFANA / "provisioning" / "dashboards" / "thetastream.yml"
    (provider,) = yaml.safe_load(provisioning.read_text())["providers"]
    mounts = {mount["target"]: mount["source"] for mount in containers["grafana"]["volumes"]}
    assert Path(mounts[provider["options"]["path"]]) == GRAFANA / "dashboards"


@pytest.mark.system
def test_redis_service_and_prometheus_work_together_with_no_preparation(project, tmp_path):
    with (
        redis_container(project, tmp_path) as (store, port),
        Service(tmp_path / "service", **service_settings(project, port)) as service,
        scraping([service], project, tmp_path) as prometheus,
    ):
        assert store.config_get("appendonly", "appendfsync", "maxmemory-policy") == {
            "appendonly": "yes",
            "appendfsync": "always",
            "maxmemory-policy": "noeviction",
        }
        service.create({"dimension": 2})
        prometheus.wait_for_scrapes()
        assert prometheus.query("max(thetastream_sensors)") == {(): 1}
        # Other containers call the service by name; a rebound web page calls it by its own.
        for host, served in [("thetastream:8000", True), ("rebound.example:8000", False)]:
            assert service.http.get("/v1/sensors", headers={"Host": host}).is_success == served
