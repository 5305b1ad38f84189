import json
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.commands import call
from tests.support.paths import THETASTREAM
from tests.support.real_logs import assert_matches_reference, definition_of
from tests.support.service import Service, clean_environment, free_port, new_id, run
from tests.support.tables import OXYGEN, OXYGEN_FLAGS, oxygen_log

LONG = oxygen_log(30_000)


@pytest.fixture
def save(tmp_path):
    def save(lines):
        (path := tmp_path / f"{new_id()}.csv").write_text("".join(lines))
        return path

    return save


def estimate(*arguments):
    failure, output, _ = call(*arguments, "--json")
    assert not failure
    return json.loads(output)


def fitted(log, *flags):
    return estimate("fit", log, *(flags or OXYGEN_FLAGS))


def replayed(service, sensor, log, *flags):
    return estimate("replay", log, "--sensor", sensor, "--url", service.url, *flags)


@contextmanager
def faulty_proxy(service, fault):
    """Forwards to the service. After the n-th POST has been applied, `fault(n)` may spoil it."""
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {"Content-Type": self.headers.get("Content-Type", "")}
            answer = service.http.request(self.command, self.path, content=body, headers=headers)
            if self.command == "POST":
                posts.append(self.path)
                if (spoilt := fault(len(posts))) == "drop":
                    return
                if spoilt:
                    self.send_error(spoilt)
                    return
            self.send_response(answer.status_code)
            self.end_headers()
            self.wfile.write(answer.content)

        do_POST = do_PUT = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.mark.parametrize("name", ["dryer.dat", "evoscan_2025.11.19.csv"])
def test_real_log_reaches_its_reference_and_shows_in_metrics(service, shared_data, name):
    log, sensor = shared_data / name, new_id()
    config = ("--config", definition_of(log))
    result = run("replay", log, "--sensor", sensor, "--url", service.url, *config, "--json")
    assert (result.returncode, result.stderr) == (0, "")
    found = json.loads(result.stdout)
    assert_matches_reference(log, found)
    assert found["theta"] == fitted(log, *config)["theta"]
    scraped = {
        sample.labels["parameter"]: sample.value
        for family in text_string_to_metric_families(service.http.get("/metrics").text)
        for sample in family.samples
        if sample.name == "thetastream_theta" and sample.labels["sensor"] == sensor
    }
    assert scraped == dict(zip(found["names"], found["theta"], strict=True))


@pytest.mark.parametrize("rule", [[], ["--rule", "constant", "--beta", "1e-6"]])
def test_replay_equals_fit_with_gaps_holds_and_dither(service, save, rule):
    lines = ["time,trim,rpm,o2,dither,threshold\n"]
    for k, line in enumerate(LONG[1:9000]):
        time, trim, rpm, o2 = line.strip().split(",")
        trim, rpm = "-" if k % 97 == 0 else trim, rpm if k % 5 == 1 else ""
        trim, o2 = ("", "") if k % 50 == 1 else (trim, o2)
        lines.append(f"{time},{trim},{rpm},{o2},{k % 3 / 7},{k % 2 / 3}\n")
    flags = [*OXYGEN_FLAGS, *rule, "--hold", "rpm", "--switch-point", "trim", "--predict"]
    flags += ["--at", "trim=0.5"]
    log = save(lines)
    local, remote = fitted(log, *flags), replayed(service, new_id(), log, *flags)
    for field in ("count", "theta", "stderr", "switch_point", "prediction"):
        assert remote[field] == local[field]


def test_existing_definition_is_used_and_a_second_replay_adds_nothing(service, save):
    sensor, log = service.create(OXYGEN), save(LONG[:500])
    first = replayed(service, sensor, log)
    assert (first["sensor"], first["theta"]) == (sensor, fitted(log)["theta"])
    again = run("replay", "-", "--sensor", sensor, "--url", service.url, input=log.read_text())
    assert "already has this log" in again.stderr
    assert again.stdout.startswith("o2 switches at trim = ")
    assert f"\n\n{sensor}: 498 observations" in again.stdout
    assert service.estimate(sensor)["theta"] == first["theta"]


def test_grown_log_ends_as_if_replayed_once(service, save):
    sensor = service.create(OXYGEN)
    replayed(service, sensor, save(LONG[:500]))
    grown = save(LONG[:900])
    assert replayed(service, sensor, grown)["theta"] == fitted(grown)["theta"]


def test_second_log_counts_and_lags_do_not_bridge_the_two(service, save):
    sensor, first, second = service.create(OXYGEN), LONG[:301], LONG[:101] + LONG[1001:1201]
    replayed(service, sensor, save(first))
    found = replayed(service, sensor, save(second))
    assert found["count"] == 2 * 299
    assert found["theta"] == fitted(save(first + second))["theta"]


def test_log_counts_again_after_a_reset(service, save):
    sensor, log = service.create(OXYGEN), save(LONG[:300])
    before = replayed(service, sensor, log)
    service.http.post(f"/v1/sensors/{sensor}/reset").raise_for_status()
    after = replayed(service, sensor, log)
    assert (after["count"], after["theta"]) == (before["count"], before["theta"])


def test_lost_replies_and_outages_are_retried(service, save):
    log = save(LONG)
    with faulty_proxy(service, {1: "drop", 2: 503, 4: "drop", 6: 429}.get) as proxy:
        found = replayed(proxy, new_id(), log, *OXYGEN_FLAGS)
    assert (found["count"], found["theta"]) == (29_999, fitted(log)["theta"])


def test_killed_replay_resumes(service, save):
    sensor, log = service.create(OXYGEN), save(LONG)
    with faulty_proxy(service, lambda n: n == 2 and (process.kill() or "drop")) as proxy:
        command = [THETASTREAM, "replay", log, "--sensor", sensor, "--url", proxy.url]
        process = subprocess.Popen(command, env=clean_environment())
        assert process.wait(timeout=100) == -9
    assert 0 < service.estimate(sensor)["count"] < 29_999
    _, output, remarks = call("replay", log, "--sensor", sensor, "--url", service.url, "--json")
    assert "resuming after" in remarks
    assert json.loads(output)["theta"] == fitted(log)["theta"]


def test_long_outage_says_how_to_resume(service, save):
    with faulty_proxy(service, lambda _: 503) as proxy:
        target = ("--sensor", service.create(OXYGEN), "--url", proxy.url, "--retry-for", "0.3")
        assert "again to resume" in call("replay", save(LONG[:9]), *target)[0]


def test_keys_and_a_low_row_limit(tmp_path, save):
    log, keys = save(LONG[:1000]), "admin:first-long-secret,write:second-long-secret"
    with Service(tmp_path / "service", api_keys=keys, max_rows=100) as small:
        target = ("replay", log, "--sensor", "o2", "--url", small.url, *OXYGEN_FLAGS)
        assert "key" in call(*target)[0]
        assert "admin" in call(*target, "--api-key", "second-long-secret")[0]
        assert estimate(*target, "--api-key", "first-long-secret")["theta"] == fitted(log)["theta"]
        assert estimate(*target, "--api-key", "second-long-secret")["count"] == 998


def test_faulty_log_changes_nothing(service, save):
    sensor, log = new_id(), save([*LONG, "9,oops,900,0.1\n"])
    failure, _, _ = call("replay", log, "--sensor", sensor, "--url", service.url, *OXYGEN_FLAGS)
    assert 'line 30002, column 2 ("trim"): "oops"' in failure
    assert service.http.get(f"/v1/sensors/{sensor}").status_code == 404


def test_definition_that_is_absent_or_differs_is_refused(service, save):
    target = ("replay", save(LONG[:9]), "--url", service.url, "--sensor")
    assert "to create it, give --config" in call(*target, new_id())[0]
    other = service.create(OXYGEN | {"memory": 100})
    assert "it differs in memory" in call(*target, other, *OXYGEN_FLAGS)[0]


def test_no_service_is_said_at_once(save):
    url = f"http://127.0.0.1:{free_port()}"
    result = run("replay", save(LONG[:9]), "--sensor", "o2", "--url", url, *OXYGEN_FLAGS)
    assert result.returncode == 1
    assert result.stderr.startswith(f"error: cannot reach {url}")
