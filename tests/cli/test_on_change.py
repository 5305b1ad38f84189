"""Devices that report on change, from a log and through a broker, as the recipes say."""

import json
import re

import pytest

from tests.support import thermostat
from tests.support.mosquitto import Bridge, Mosquitto
from tests.support.paths import ROOT
from tests.support.service import new_id, run, wait_until
from tests.support.thermostat import OUTAGE, SAMPLED, as_columns, reports
from thetastream import Estimator

EXAMPLES = ROOT / "clients" / "examples"
EXPORT = "--long", "--column", "temp=sensor.hall", "--column", "state=sensor.hall_action"
OBSERVATIONS = reports(1500, heartbeat=60, outage=OUTAGE)


def fitted(*arguments):
    done = run(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def expected():
    estimator = Estimator(SAMPLED)
    estimator.update(as_columns(OBSERVATIONS))
    return estimator.estimate()


def test_an_export_gives_the_theta_of_the_library_by_fit_and_by_replay(service, tmp_path, expected):
    log = tmp_path / "history.csv"
    log.write_text(thermostat.as_home_assistant(OBSERVATIONS))
    flags = "--input temp --output state --hold temp --hold state --period 60 --max-gap 7200"
    flags = *flags.split(), "--words", "state=heat:1,idle:0", *EXPORT
    assert fitted("fit", log, *flags)["theta"] == expected.theta
    replay = "replay", log, "--sensor", (sensor := new_id()), "--url", service.url, *flags
    assert fitted(*replay)["theta"] == expected.theta
    service.http.patch(f"/v1/sensors/{sensor}", json={"memory": 1e6}).raise_for_status()
    assert fitted(*replay)["theta"] == expected.theta


def test_range_when_and_max_age_are_flags_and_fit_says_what_they_left_out(tmp_path):
    rows = [f"{k},{-127 if k == 50 else k % 7},{k},{k % 3 % 2}" for k in range(100)]
    (tmp_path / "log.csv").write_text("\n".join(["time,u,coolant,s", *rows]))
    flags = ["--input", "u", "--range", "u=-40:", "--when", "coolant=20:", "--max-age", "u=5"]
    done = run("fit", "log.csv", *flags, "--save-definition", "d.json", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["count"] == 79
    assert "1 × an input was outside its range" in done.stderr and "20 × a signal" in done.stderr
    saved = json.loads((tmp_path / "d.json").read_text())
    assert saved["when"] == [{"name": "coolant", "min": 20}] and saved["inputs"][0]["max_age"] == 5


def test_a_climate_entity_that_is_unavailable_makes_no_samples(tmp_path):
    rows = [
        f"climate.hall,heat,{60 * k},{20 + k % 5},{('idle', 'heating')[k % 3 % 2]}"
        for k in range(90)
    ]
    rows[30:60] = ["climate.hall,unavailable,1800,,", "sensor.other,unavailable,1900,,"]
    rows.insert(5, "sensor.other,unavailable,250,,")
    log = tmp_path / "history.csv"
    log.write_text(
        "\n".join(["entity_id,state,last_changed,current_temperature,hvac_action", *rows])
    )
    flags = "--long --column temp=current_temperature --column state=hvac_action"
    flags += " --words state=heating:1"
    config = EXAMPLES / "thermostat.sensor.json"
    assert fitted("fit", log, "--config", config, *flags.split())["count"] == 30 + 29


def test_a_period_needs_a_column_of_times(tmp_path):
    (tmp_path / "log.csv").write_text("u,s\n1,0\n2,1\n")
    done = run("fit", tmp_path / "log.csv", "--input", "u", "--period", "1")
    assert done.returncode == 1 and "a period needs the time of each row" in done.stderr


def test_the_shared_export_is_noticed_and_right_when_sampled_each_minute(hard_cases):
    log = hard_cases / "ha_change_only.csv"
    flags = "--long", "--input", "sensor.temp", "--hold", "sensor.temp", "--output", "switch.heater"
    fixes = {w["code"]: w.get("fix") for w in fitted("fit", log, *flags)["warnings"]}
    assert fixes["irregular_sampling"] == {"period": 60, "output": {"hold": True}}
    sampled = fitted("fit", log, *flags, "--period", "60", "--hold", "switch.heater")
    assert (sampled["theta"][1], sampled["stderr"][1]) == pytest.approx((2.08, 0.20), abs=0.01)


def test_the_recipe_shows_the_example_files():
    page = (ROOT / "docs" / "connecting.md").read_text()
    shown = re.findall(r"```(?:json|toml)\n(.*?)```", page, re.DOTALL)
    for name in ("thermostat.sensor.json", "zigbee2mqtt.toml"):
        assert (EXAMPLES / name).read_text() in shown


@pytest.mark.system
def test_zigbee2mqtt_through_mosquitto_and_an_outage_gives_the_same_theta(
    service, tmp_path, expected
):
    room = new_id()
    files = (
        "--map-file",
        EXAMPLES / "zigbee2mqtt.toml",
        "--config",
        EXAMPLES / "thermostat.sensor.json",
    )
    messages = [
        (f"zigbee2mqtt/thermostats/{room}", p) for p in thermostat.as_zigbee2mqtt(OBSERVATIONS)
    ]

    def arrived(count):
        answer = service.http.get(f"/v1/sensors/{room}/observations")
        return len(answer.json().get("time", [])) == count

    with (
        Mosquitto(tmp_path) as broker,
        Bridge(tmp_path, *files, "--broker", broker.url, "--url", service.url) as bridge,
    ):
        bridge.wait_for("subscribed")
        broker.publish(messages[:500])
        wait_until(lambda: arrived(500), timeout=100)
        bridge.stop()
        broker.publish(messages[500:])
        bridge.start()
        wait_until(lambda: arrived(len(messages)), timeout=100)
    assert service.estimate(room)["theta"] == expected.theta
    low, high = expected.ci95[1]
    assert low < thermostat.SLOPE < high
