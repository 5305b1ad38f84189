"""A real Prometheus, with the shipped configuration pointed at local processes."""

import shutil
import time
from contextlib import contextmanager

import httpx
import yaml

from tests.deploy.compose import running
from tests.support.paths import ROOT
from tests.support.service import free_port, wait_until

SHIPPED = ROOT / "deploy" / "prometheus"
RULES = [
    rule
    for group in yaml.safe_load((SHIPPED / "alerts.yml").read_text())["groups"]
    for rule in group["rules"]
]


class Prometheus:
    def __init__(self, http, instances):
        self.http = http
        self.instances = instances

    def get(self, path, **params):
        response = self.http.get(f"/api/v1/{path}", params=params)
        assert response.status_code == 200, f"{params}: {response.text}"
        return response.json()["data"]

    def query(self, expression, at=None):
        """The value of each series, keyed by its sorted labels."""
        found = self.get("query", query=expression, time=at or time.time())["result"]
        return {tuple(sorted(one["metric"].items())): float(one["value"][1]) for one in found}

    def recent_values(self, expression):
        now = time.time()
        found = self.get("query_range", query=expression, start=now - 60, end=now, step=1)
        return [float(value) for series in found["result"] for _, value in series["values"]]

    def wait_for_scrapes(self):
        """Return once every replica has answered a scrape that began after this call."""
        fresh = f"up == 1 and timestamp(up) > {time.time()}"
        wait_until(
            lambda: len(self.query(fresh)) == len(self.instances), what="a scrape of each replica"
        )


@contextmanager
def scraping(services, project, folder):
    """Scrape `services` every second, with the key file that Compose would write."""
    instances = [f"127.0.0.1:{service.port}" for service in services]
    config = yaml.safe_load((SHIPPED / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    (job,) = config["scrape_configs"]
    (mount,) = project["services"]["prometheus"]["configs"]
    assert job["authorization"]["credentials_file"] == mount["target"]
    job["authorization"]["credentials_file"] = "key"
    job["static_configs"] = [{"targets": instances}]
    (folder / "key").write_text(project["configs"][mount["source"]]["content"])
    shutil.copy(SHIPPED / "alerts.yml", folder)
    with configured(config, instances, folder) as prometheus:
        yield prometheus


@contextmanager
def configured(config, instances, folder):
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    command = [
        "prometheus",
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'tsdb'}",
        f"--web.listen-address={address}",
    ]
    with (
        running(command, folder / "prometheus.log"),
        httpx.Client(base_url=f"http://{address}", timeout=30, trust_env=False) as http,
    ):
        wait_until(lambda: _ready(http), what="Prometheus to be ready")
        yield Prometheus(http, instances)


def _ready(http):
    try:
        return http.get("/-/ready").status_code == 200
    except httpx.TransportError:
        return False
