"""The systemd unit and the Kubernetes manifests, as far as they can be checked unrun."""

import re
import subprocess
from importlib.metadata import version

import pytest
import yaml

from tests.deploy.compose import resolve
from tests.support.paths import ROOT, THETASTREAM
from thetastream.settings import Settings, variable

UNIT = ROOT / "deploy" / "systemd" / "thetastream.service"
KUBERNETES = ROOT / "deploy" / "kubernetes"
VARIABLES = {variable(name) for name in Settings.model_fields}


def pod(file):
    workload = next(yaml.safe_load_all((KUBERNETES / file).read_text()))
    return workload["spec"]["template"]["spec"]


@pytest.mark.system
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/thetastream/bin/thetastream", THETASTREAM))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_systemd_does_not_stop_the_embedded_store_under_the_service():
    assert "KillMode=mixed" in UNIT.read_text().splitlines()


@pytest.mark.parametrize("file", [UNIT, KUBERNETES / "thetastream.yaml", ROOT / "Dockerfile"])
def test_variables_are_settings(file):
    named = set(re.findall(r"THETASTREAM_\w+", file.read_text()))
    assert named
    assert named <= VARIABLES


def test_kubernetes_does_not_overwrite_the_port_setting():
    assert pod("thetastream.yaml")["enableServiceLinks"] is False


def test_kubernetes_redis_is_the_same_release_and_as_durable_as_composes():
    (redis,) = pod("redis.yaml")["containers"]
    given = dict(zip(redis["args"][::2], redis["args"][1::2], strict=True))
    wanted = {"--appendonly": "yes", "--appendfsync": "always", "--maxmemory-policy": "noeviction"}
    assert wanted.items() <= given.items()
    assert redis["image"] == resolve()["services"]["redis"]["image"]


def test_kubernetes_image_tag_is_the_projects_version():
    (image,) = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["images"]
    assert image["newTag"] == version("thetastream")
