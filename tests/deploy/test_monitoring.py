"""A real Prometheus scrapes two replicas on one Redis, with keys on, while the demo runs."""

import math
import re
import subprocess
import time
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.causes import SWITCH, deadband
from tests.deploy.compose import redis_container, resolve, running, service_settings
from tests.deploy.grafana import DASHBOARDS, expressions, interpolate, options, targets
from tests.deploy.prometheus import RULES, scraping
from tests.support.paths import ROOT, THETASTREAM
from tests.support.service import Service, clean_environment, wait_until

pytestmark = pytest.mark.system

ADMIN, READ = "a1b2c3d4e5f6a7b8", "f8e7d6c5b4a39281"
ODD_SENSOR = "bank.1:o2-a"
ODD_NAMES = ['<b>x</b>"', "a.c", "abc", "back\\slash", "it's (1|2)+ λ/°C", "$sensor", "tick`"]
METRIC = re.compile(r"\b(thetastream_\w+|up)\b(\{)?")


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("monitoring")
    project = resolve(
        THETASTREAM_API_KEYS=f"admin:{ADMIN},read:{READ}",
        THETASTREAM_DEMO_KEY=ADMIN,
        THETASTREAM_METRICS_KEY=READ,
        REDIS_PASSWORD="0f1e2d3c4b5a6978",
    )
    with ExitStack() as started:
        _, port = started.enter_context(redis_container(project, folder))
        settings = service_settings(project, port)
        replicas = [started.enter_context(Service(folder / name, **settings)) for name in "ab"]
        for replica in replicas:
            replica.http.headers["Authorization"] = f"Bearer {ADMIN}"
        prometheus = started.enter_context(scraping(replicas, project, folder))
        prometheus.wait_for_scrapes()
        run_demo(project["services"]["demo"], replicas, prometheus, folder / "demo.log")
        for sensor in 2 * ["demo.oxygen", ODD_SENSOR]:  # half a sample, and then its resend
            replicas[0].http.post("/write", content=f"{sensor} dither=1 0").raise_for_status()
        for replica in replicas:  # Each recounts what it has changed before it answers.
            replica.http.get("/v1/fleet").raise_for_status()
        prometheus.wait_for_scrapes()
        sensors = replicas[0].http.get("/v1/sensors").json()["sensors"]
        yield SimpleNamespace(
            prometheus=prometheus,
            sensors={sensor["sensor"]: sensor for sensor in sensors},
            scrape=replicas[0].http.get("/metrics").text,
        )


def run_demo(container, replicas, prometheus, log):
    """Run the demo on one replica and feed oddly named inputs to the other, then stop both.

    The store then stands still, so that figures can be compared exactly.
    """
    first, second = replicas
    command = [word.replace("http://thetastream:8000", first.url) for word in container["command"]]
    second.create({"inputs": [{"name": name} for name in ODD_NAMES]}, ODD_SENSOR)
    random = np.random.default_rng(0)

    def story_told():
        assert demo.poll() is None, log.read_text()
        phi = random.normal(size=(len(ODD_NAMES), 50))
        s = (0.3 * phi.sum(axis=0) + random.normal(size=50) <= 0).astype(int)
        columns = dict(zip(ODD_NAMES, phi.tolist(), strict=True)) | {"s": s.tolist()}
        second.post(ODD_SENSOR, columns).raise_for_status()
        prometheus.wait_for_scrapes()
        return all(
            prometheus.query(wanted)
            for wanted in (
                f'thetastream_sensor_warning{{sensor!="{ODD_SENSOR}"}} == 1',
                "thetastream_sensor_eta and on (sensor) thetastream_theta_stderr",
                "min(count_over_time(thetastream_sensor_observations_total[5m])) >= 8",
            )
        )

    variables = clean_environment(**container["environment"])
    with running([THETASTREAM, *command], log, env=variables) as demo:
        wait_until(story_told, timeout=120, what="the demo to show a warning and a scalar gain")


def selections(stack, dashboard):
    """Ways to set a dashboard's variables: each sensor on offer, with its first parameter."""
    if dashboard != "sensor":
        return [{}]
    return [
        {"sensor": id, "parameter": options(stack.prometheus, "sensor", "parameter", sensor=id)[0]}
        for id in options(stack.prometheus, "sensor", "sensor")
    ]


def has_data(prometheus, target, variables):
    expression = interpolate(target["expr"], **variables)
    if target["range"]:
        return any(map(math.isfinite, prometheus.recent_values(expression)))
    return any(map(math.isfinite, prometheus.query(expression).values()))


def on_replica(expression, instance):
    """The query as it would be answered if `instance` were the only replica."""
    only = f'{{instance="{instance}"'
    return METRIC.sub(lambda found: found[1] + only + (", " if found[2] else "}"), expression)


def panel(stack, dashboard, title, position=0, **variables):
    return stack.prometheus.query(interpolate(expressions(dashboard, title)[position], **variables))


@pytest.mark.parametrize("dashboard", sorted(DASHBOARDS))
def test_every_panel_query_returns_data(stack, dashboard):
    choices = [c for c in selections(stack, dashboard) if c.get("sensor") != ODD_SENSOR]
    empty = [
        (title, target["expr"])
        for title, target in targets(dashboard)
        if not any(has_data(stack.prometheus, target, variables) for variables in choices)
    ]
    assert empty == []


def test_default_step_rule_leaves_only_scalar_gain_panels_empty(stack):
    variables = {"sensor": ODD_SENSOR, "parameter": "abc"}
    empty = {
        t for t, target in targets("sensor") if not has_data(stack.prometheus, target, variables)
    }
    without_dynamics = {"Response time", "Steady gain", "Delay", "Time constant"}
    without_control = {"Advice", "Mode"}
    assert (
        empty - {"Warnings"} == {"Rate condition η", "Gain β"} | without_dynamics | without_control
    )


def test_variables_offer_every_sensor_and_its_parameters(stack):
    assert set(options(stack.prometheus, "sensor", "sensor")) == set(stack.sensors)
    for id, sensor in stack.sensors.items():
        offered = options(stack.prometheus, "sensor", "parameter", sensor=id)
        assert set(offered) == set(sensor["names"]) - {"tick`"}


def test_each_band_shows_its_own_parameter_whatever_its_name(stack):
    sensor = stack.sensors[ODD_SENSOR]
    for name in options(stack.prometheus, "sensor", "parameter", sensor=ODD_SENSOR):
        theta, stderr = (sensor[key][sensor["names"].index(name)] for key in ("theta", "stderr"))
        for position, z in enumerate([1.96, 0, -1.96]):
            shown = panel(
                stack, "sensor", "$parameter", position, sensor=ODD_SENSOR, parameter=name
            )
            assert shown == {(("parameter", name),): pytest.approx(theta + z * stderr)}
    listed = panel(stack, "sensor", "Parameters", sensor=ODD_SENSOR)
    assert set(listed) == {(("parameter", name),) for name in ODD_NAMES}


@pytest.mark.parametrize("dashboard", ["fleet", "sensor"])
def test_second_replica_changes_no_sensor_figure(stack, dashboard):
    prometheus, now = stack.prometheus, time.time()
    for variables in selections(stack, dashboard):
        for title, target in targets(dashboard):
            expression = interpolate(target["expr"], **variables)
            a, b = (prometheus.query(on_replica(expression, i), now) for i in prometheus.instances)
            # Each replica is scraped at its own moments, which shifts a rate a little.
            tolerance = 0.3 if "rate(" in expression else 1e-6
            alone = pytest.approx({key: max(a[key], b[key]) for key in a}, rel=tolerance)
            assert prometheus.query(expression, now) == alone, (title, variables)


def test_fleet_figures_equal_the_apis(stack):
    sensors = stack.sensors
    statuses = [sensor["status"] for sensor in sensors.values()]
    assert panel(stack, "fleet", "Sensors") == {(): len(sensors)}
    assert panel(stack, "fleet", "Status") == {
        (("status", s),): statuses.count(s) for s in statuses
    }
    assert panel(stack, "fleet", "Sensors", 3) == {
        (("sensor", id),): sensor["count"] for id, sensor in sensors.items()
    }
    assert panel(stack, "fleet", "Warnings") == {
        (("code", code), ("sensor", id)): 1 for id in sensors for code in sensors[id]["warnings"]
    }


def test_service_figures_count_each_replicas_work_once(stack):
    assert panel(stack, "service", "Replicas up") == {(): 2}
    assert panel(stack, "service", "Store") == {(): 1}
    # Samples that only fill a lag window are applied, but not counted.
    applied = stack.prometheus.query("thetastream_observations_total").values()
    counted = sum(sensor["count"] for sensor in stack.sensors.values())
    assert min(applied) > 0
    assert sum(applied) == pytest.approx(counted, rel=0.02)
    prometheus, now = stack.prometheus, time.time()
    rate = interpolate(expressions("service", "Observations")[0])
    a, b = (prometheus.query(on_replica(rate, i), now)[()] for i in prometheus.instances)
    assert prometheus.query(rate, now) == {(): pytest.approx(a + b)}


def test_dashboards_and_alerts_name_only_metrics_that_exist(stack):
    queries = [target["expr"] for name in DASHBOARDS for _, target in targets(name)]
    queries += [rule["expr"] for rule in RULES]
    named = {found[1] for query in queries for found in METRIC.finditer(query)}
    assert named - set(stack.prometheus.get("label/__name__/values")) == set()


def test_alerts_evaluate_and_find_the_service_healthy(stack):
    groups = {group["name"]: group["rules"] for group in stack.prometheus.get("rules")["groups"]}
    health = [rule["health"] for rules in groups.values() for rule in rules]
    assert health == ["ok"] * len(RULES)
    # The demo begins by asking for sensors that do not exist yet. That is too brief to fire.
    alerts = [alert for rule in groups["thetastream-service"] for alert in rule["alerts"]]
    assert [(a["state"], a["labels"].get("reason")) for a in alerts] == [
        ("pending", "unknown_sensor")
    ]


def test_promtool_finds_nothing_wrong_with_a_scrape(stack):
    command = ["promtool", "check", "metrics"]
    done = subprocess.run(command, input=stack.scrape, capture_output=True, encoding="utf-8")
    assert "thetastream_theta{" in stack.scrape
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_manual_lists_every_metric_with_its_type_and_labels(stack, service):
    # No sensor of the demo estimates these, so another service has one that does.
    noise = {"correlation": "estimate", "flips": "estimate"}
    sensor = service.create(SWITCH | {"output": {"hysteresis": "estimate"}, "noise": noise})
    random = np.random.default_rng(0)
    u, s = deadband(random, 2000, 1.0, 0.8).columns.values()
    flipped = (s > 0) ^ (random.random(len(s)) < 0.02)
    service.post(sensor, {"u": u.tolist(), "s": (1 * flipped).tolist()}).raise_for_status()
    rare = text_string_to_metric_families(service.http.get("/metrics").text)
    endings = ("_hysteresis", "_flips_ratio", "_noise_correlation")
    families = [family for family in rare if family.name.endswith(endings)]
    scraped = {
        family.name + ("_total" if family.type == "counter" else ""): (
            family.type,
            {label for sample in family.samples for label in sample.labels} - {"le"},
        )
        for family in [*families, *text_string_to_metric_families(stack.scrape)]
    }
    manual = (ROOT / "docs" / "monitoring.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(thetastream_\w+)` \| (\w+) \|([^|]*)\|", manual, re.MULTILINE)
    assert {name: (kind, set(re.findall(r"\w+", labels))) for name, kind, labels in rows} == scraped
