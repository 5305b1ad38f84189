import json
import signal
import subprocess

import pytest
from paho.mqtt import client as paho

from tests.support.engine import LAGGED, outcome, readings, undisturbed
from tests.support.faulty_link import FaultyLink
from tests.support.mosquitto import Bridge, Mosquitto
from tests.support.paths import ROOT
from tests.support.service import free_port, new_id, run, wait_until

EXAMPLES = ROOT / "clients" / "examples"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def as_json(topic, rows):
    return [(topic, json.dumps(row)) for row in rows]


def wait_for_count(service, sensor, count):
    def counted():
        return service.http.get(f"/v1/sensors/{sensor}/estimate").json().get("count", 0) >= count

    wait_until(counted, what=f"{count} observations")


def test_a_mistake_in_the_settings_ends_the_command_before_it_makes_a_spool(tmp_path):
    done = run("mqtt", "--map", "a/+={2}", cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr == 'error: topic "a/+": {2} names a wildcard, but the topic has 1\n'
    assert not list(tmp_path.iterdir())


@pytest.mark.system
def test_bare_values_on_two_topics_are_joined_by_hold(broker, service, tmp_path):
    definition = {"inputs": [{"name": "level", "hold": True}], "output": {"name": "relay"}}
    sensor = service.create(definition)
    level, relay = f"plant/{sensor}/level", f"plant/{sensor}/relay"
    broker.publish([(level, "0.71"), (relay, "ON")], retain=True)
    rules = "--hold", "plant/+/level={1}/level", "--map", "plant/+/relay={1}/relay"
    settings = "--broker", broker.url, "--url", service.url, "--drop-unknown"
    with Bridge(tmp_path, *rules, *settings) as bridge:
        bridge.wait_for("holds an old value")
        broker.publish([("plant/nobody/relay", "ON"), ("plant/no body/relay", "ON")])
        broker.publish([(relay, "ON"), (relay, "jammed"), (relay, "{"), (relay, "off")])
        broker.publish([(level, '{"value": -2}'), (relay, "1")])
        wait_for_count(service, sensor, 3)
        assert bridge.stop() == 0

    rows = [{"level": 0.71, "relay": 1}, {"level": 0.71, "relay": 0}, {"level": -2, "relay": 1}]
    assert outcome(service, sensor) == undisturbed(service, rows, definition=definition)
    assert "0 left in the spool, 2 refused, 1 retained, 1 unmapped, 1 unreadable" in bridge.log


@pytest.mark.system
def test_example_map_creates_a_sensor_for_each_engine(broker, service, tmp_path):
    files = "--map-file", EXAMPLES / "mqtt.toml", "--config", EXAMPLES / "oxygen.sensor.json"
    engines = {new_id(): readings(30, seed) for seed in range(3)}
    with Bridge(tmp_path, *files, "--broker", broker.url, "--url", service.url) as bridge:
        bridge.wait_for("subscribed")
        broker.publish(
            message
            for n in range(30)
            for engine, rows in engines.items()
            for message in [
                (f"engines/{engine}/rpm", repr(rows[n]["rpm"])),
                (f"engines/{engine}/exhaust", json.dumps({"fuel": rows[n], "o2": rows[n]["o2"]})),
            ]
        )
        definition = json.loads(files[3].read_text())
        for engine, rows in engines.items():
            wait_for_count(service, f"o2-{engine}", 28)
            expected = undisturbed(service, rows, definition=definition)
            assert outcome(service, f"o2-{engine}") == expected


@pytest.mark.system
@pytest.mark.parametrize("qos", [1, 2])
def test_outages_kills_and_lost_acknowledgements_change_nothing(broker, service, tmp_path, qos):
    broker.qos = qos
    sensor, rows = service.create(LAGGED), readings(700)
    with FaultyLink(broker.port) as to_broker, FaultyLink(service.port) as to_service:
        settings = "--broker", f"127.0.0.1:{to_broker.port}", "--url", to_service.url
        with Bridge(tmp_path, "--map", f"car={sensor}", *settings) as bridge:
            bridge.wait_for("subscribed")

            to_broker.deaf = True  # ten count, but the broker never hears so
            broker.publish(as_json("car", rows[:10]))
            wait_for_count(service, sensor, 9)
            bridge.stop(signal.SIGKILL)
            to_broker.deaf = False
            broker.publish(as_json("car", rows[10:200]))

            to_service.cut_rate = (
                1  # the service is away, and the broker's queue moves to the spool
            )
            bridge.start().wait_for("redelivered (5 so far)")
            broker.publish(as_json("car", rows[200:500]))
            bridge.stop(signal.SIGKILL)

            broker.publish(as_json("car", rows[500:600]))
            broker.stop()
            to_service.cut_rate = 0
            bridge.start().wait_for("retrying")
            broker.start().publish(as_json("car", rows[600:]))
            wait_for_count(service, sensor, 699)
            assert bridge.stop() == 0
    assert outcome(service, sensor) == undisturbed(service, rows)


@pytest.mark.system
def test_what_does_not_fit_in_the_spool_is_not_acknowledged(broker, service, tmp_path):
    sensor, rows = service.create(LAGGED), readings(100)
    settings = "--map", f"car={sensor}", "--broker", broker.url, "--spool-mib", 1
    with Bridge(tmp_path, *settings, "--url", f"http://127.0.0.1:{free_port()}") as bridge:
        bridge.wait_for("subscribed")
        broker.publish(as_json("car", [row | {"note": "x" * 30_000} for row in rows]))
        bridge.wait_for("stay with the broker")
        assert bridge.stop() == 0
    with Bridge(tmp_path, *settings, "--url", service.url):
        wait_for_count(service, sensor, 99)
    assert outcome(service, sensor) == undisturbed(service, rows)


@pytest.mark.system
def test_a_lost_session_is_a_gap_and_old_topics_are_dropped(broker, service, tmp_path):
    sensor, rows = service.create(LAGGED), readings(60)
    settings = "--broker", broker.url, "--url", service.url
    with Bridge(tmp_path, "--map", f"car/#={sensor}", *settings) as bridge:
        bridge.wait_for("subscribed")
        broker.publish(as_json("car/a", rows[:20]))
        wait_for_count(service, sensor, 19)
        broker.stop()
        (tmp_path / "mosquitto.db").unlink()
        broker.start()
        wait_until(lambda: bridge.log.count("subscribed") == 2)
        assert "lost this session" in bridge.log
        broker.publish(as_json("car/a", rows[20:40]))
        wait_for_count(service, sensor, 38)
    with Bridge(tmp_path, "--map", f"car/a={sensor}", *settings) as bridge:
        bridge.wait_for("subscribed")
        broker.publish([("car/b", "1"), *as_json("car/a", rows[40:])])
        wait_for_count(service, sensor, 58)
    assert "unmapped" not in bridge.log
    assert outcome(service, sensor) == undisturbed(service, rows[:20], rows[20:])


@pytest.mark.system
def test_tls_with_a_client_certificate_and_a_password(service, tmp_path):
    cert, key, passwords = (str(tmp_path / name) for name in ("cert", "key", "passwords"))
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    names = "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert
    subprocess.run([*make.split(), *names], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "gw", "pass word"], check=True)
    files = f"cafile {cert}", f"certfile {cert}", f"keyfile {key}", f"password_file {passwords}"
    sensor = service.create(LAGGED)
    with Mosquitto(tmp_path, *files, "require_certificate true") as broker:
        common = ["--map", f"car={sensor}", "--url", service.url, "--username", "gw"]
        common += ["--broker", f"mqtts://127.0.0.1:{broker.port}", "--cert", cert, "--key", key]
        for mistake, cause in (([], "cannot be verified"), (["--ca", cert], "Not authorized")):
            done = run("mqtt", *common, *mistake, "--password", "wrong", cwd=tmp_path)
            assert (done.returncode, done.stderr.count("\n")) == (1, 1)
            assert cause in done.stderr

        with Bridge(
            tmp_path, *common, "--ca", cert, THETASTREAM_MQTT_PASSWORD="pass word"
        ) as bridge:
            bridge.wait_for("subscribed")
            tls = {"ca_certs": cert, "certfile": cert, "keyfile": key}
            login = {"username": "gw", "password": "pass word"}
            broker.publish(as_json("car", readings(50)), tls=tls, auth=login)
            wait_for_count(service, sensor, 49)
    assert "pass word" not in bridge.log


def publish_in_turn(broker, sensor, rows, level_qos, relay_qos):
    """As a device does: in order, on one connection, without waiting for each receipt."""
    device = paho.Client(paho.CallbackAPIVersion.VERSION2)
    device.connect("127.0.0.1", broker.port)
    device.loop_start()
    sent = [
        device.publish(f"plant/{sensor}/{name}", repr(row[name]), qos)
        for row in rows
        for name, qos in (("level", level_qos), ("relay", relay_qos))
    ]
    wait_until(lambda: all(receipt.is_published() for receipt in sent))
    device.disconnect()
    device.loop_stop()


@pytest.mark.system
def test_topics_at_one_qos_keep_their_order_and_a_mix_is_reported(broker, service, tmp_path):
    definition = {"inputs": [{"name": "level", "hold": True}], "output": {"name": "relay"}}
    rows = [{"level": row["trim"], "relay": int(row["o2"] > 0.5)} for row in readings(60)]
    rules = "--hold", "plant/+/level={1}/level", "--map", "plant/+/relay={1}/relay"

    def left_out(sensor):
        return service.http.get(f"/v1/sensors/{sensor}/left-out").json()

    with Bridge(tmp_path, *rules, "--broker", broker.url, "--url", service.url) as bridge:
        bridge.wait_for("subscribed")
        for qos in (1, 2):
            publish_in_turn(broker, sensor := service.create(definition), rows, qos, qos)
            wait_for_count(service, sensor, 60)
            assert outcome(service, sensor) == undisturbed(service, rows, definition=definition)
            assert left_out(sensor)["latest"] is None
        assert "unordered" not in bridge.log

        for mix in ((2, 1), (1, 2), (0, 1)):
            publish_in_turn(broker, sensor := service.create(definition), rows, *mix)
            wait_until(lambda sensor=sensor: left_out(sensor)["doubtful"])
            assert left_out(sensor)["latest"]["reason"] == "mixed_qos"
            assert "mixed_qos" in [w["code"] for w in service.estimate(sensor)["warnings"]]
        assert "at QoS 2" in bridge.log
        assert "Publish them at one QoS" in bridge.log
