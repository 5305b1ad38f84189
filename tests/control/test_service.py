"""Advice through the service, the client, the command line and the MQTT bridge."""

import json
import queue
import signal
import subprocess
import sys

import pandas as pd
import pytest
from paho.mqtt import client as paho
from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

from benchmarks.control_plants import Plant, Switch, advised_by, switch_definition, try_as_advised
from tests.support.commands import call
from tests.support.mosquitto import Bridge, Mosquitto
from tests.support.paths import ROOT
from tests.support.service import Service, clean_environment, new_id, run, wait_until
from thetastream import Estimator
from thetastream_client import Client, InvalidError, StreamError

PLANT = Plant(4, 5, 4, 0.99, load=3, max_step=2)


@pytest.fixture(scope="module")
def trials():
    """Observations, and the advice that the library gave after each."""
    estimator = Estimator(switch_definition() | {"record": 20})
    inputs = try_as_advised(estimator, Switch(0), 13)
    bits = estimator.observations()["s"]
    return [{"u": u, "s": s} for u, s in zip(inputs, bits[:12], strict=False)], inputs[1:]


def test_a_closed_loop_over_a_websocket_through_a_kill_ends_as_the_librarys(tmp_path):
    library = Estimator(PLANT.definition())
    expected = PLANT.run(advised_by(library), 330, 0)
    with Service(tmp_path) as service, Client(service.url, api_key="") as client:
        sensor = service.create(PLANT.definition())
        with client.stream(sensor, transport="websocket") as stream:

            def advise(observation):
                if stream.status.delivered in (100, 255):
                    stream.send(observation)
                    service.kill()
                    service.start()
                    stream.flush(60)
                    answer = stream.acknowledgement(sensor)
                else:
                    answer = stream.step(observation, timeout=60)
                return answer["next"]["u"], answer["mode"]

            assert PLANT.run(advise, 330, 0) == expected
        assert client.export_snapshot(sensor)["state"] == library.save()["state"]


def test_every_acknowledgement_has_its_own_advice_and_a_resend_the_same(service, trials):
    rows, advised = trials
    sensor = service.create(switch_definition())
    with connect(f"{service.ws_url}/v1/sensors/{sensor}/stream") as socket:
        for row in rows[:-1]:
            socket.send(json.dumps(row))
        assert [json.loads(socket.recv())["next"]["u"] for _ in rows[:-1]] == advised[:-1]
    first, again = (service.post(sensor, rows[-1], producer="a", seq=0).json() for _ in "12")
    assert first["next"] == again["next"] == {"u": advised[-1]}
    assert (again["duplicates"], again["mode"]) == (1, "learning")
    several = service.http.post("/v1/observations", json=[rows[0] | {"sensor": sensor}]).json()
    asked = service.http.post(f"/v1/sensors/{sensor}/next-input").json()
    assert several["results"][0]["next"] == {"u": asked["value"]}

    exported = {
        sample.name: (sample.labels, sample.value)
        for family in text_string_to_metric_families(service.http.get("/metrics").text)
        for sample in family.samples
        if sample.labels.get("sensor") == sensor
    }
    assert exported["thetastream_next_input"] == ({"sensor": sensor, "input": "u"}, asked["value"])
    assert exported["thetastream_control_mode"] == ({"sensor": sensor, "mode": "learning"}, 1)


def test_a_sensor_without_control_is_advised_from_its_record_on_request(service, trials):
    rows, advised = trials
    definition = switch_definition()
    control = definition.pop("control")
    with Client(service.url, api_key="") as client:
        sensor = service.create(definition)
        assert client.next_input(sensor, **control)["value"] == 50
        assert "next" not in client.observe(sensor, rows)
        assert client.next_input(sensor, **control)["value"] == advised[-1]
        for fields, words in (({}, "has no control"), ({"input": "u"}, "control.limits")):
            with pytest.raises(InvalidError, match=words):
                client.next_input(sensor, **fields)
        client.patch(sensor, {"control": control})
        assert client.next_input(sensor)["value"] == advised[-1]
        assert client.next_input(sensor, limits=[0, 10])["value"] <= 10
        client.reset(sensor)
        assert client.next_input(sensor)["value"] == 50


def test_a_step_that_is_refused_gives_no_older_advice(service, trials):
    sensor = service.create(switch_definition())
    with Client(service.url, api_key="") as client, client.stream(sensor) as stream:
        assert stream.step(trials[0][0])["next"] == {"u": trials[1][0]}
        with pytest.raises(StreamError, match=r"refused.*must be 0 or 1"):
            stream.step({"u": 1, "s": 7})


def test_fit_and_replay_say_what_to_try_next(service, trials, tmp_path):
    pd.DataFrame(trials[0]).to_csv(log := tmp_path / "trials.csv", index=False)
    flags = "--input", "u", "--control", "u=goal:learn,limits:0:100"
    assert f"next input: u = {trials[1][-1]:.6g} (learning)" in call("fit", log, *flags)[1]
    replayed = run("replay", log, "--sensor", new_id(), "--url", service.url, *flags, "--json")
    assert json.loads(replayed.stdout)["next_input"]["value"] == pytest.approx(trials[1][-1])


def test_the_example_gateway_brings_its_engine_under_control(service):
    script = ROOT / "clients" / "examples" / "control_gateway.py"
    options = "--sensor", new_id(), "--samples", "900", "--period", "0", "--timeout", "100"
    environment = clean_environment(THETASTREAM_URL=service.url)
    printed = subprocess.check_output(
        [sys.executable, script, *options], env=environment, text=True
    )
    assert ": holding" in printed and float(printed.split()[-2]) < 0.7


@pytest.mark.parametrize(
    ("topic", "words"),
    [("a/+", "without + or #"), ("next", "must hold {sensor}"), ("in/{sensor}", "read back")],
)
def test_a_topic_for_advice_that_cannot_work_is_refused(tmp_path, topic, words):
    assert words in run("mqtt", "--map", "in/+={1}", "--advice", topic, cwd=tmp_path).stderr


@pytest.mark.system
@pytest.mark.parametrize("qos", [1, 2])
def test_the_bridge_publishes_advice_but_none_for_a_backlog(service, trials, tmp_path, qos):
    rows, advised = trials
    sensor, heard = service.create(switch_definition()), queue.Queue()

    def send(some):
        broker.publish([(f"in/{sensor}", json.dumps(row)) for row in some])

    def counted(count):
        wait_until(lambda: service.estimate(sensor)["count"] == count, what="the observations")

    def listen():
        listener = paho.Client(paho.CallbackAPIVersion.VERSION2)
        listener.on_message = lambda _client, _data, message: heard.put(json.loads(message.payload))
        listener.on_subscribe = lambda *_: heard.put("subscribed")
        listener.connect("127.0.0.1", broker.port)
        listener.subscribe("out/#", qos=1)
        listener.loop_start()
        assert heard.get(timeout=30) == "subscribed"
        return listener

    settings = "--map", "in/+={1}", "--advice", "out/{sensor}", "--advice-max-age", 600
    with Mosquitto(tmp_path, "allow_anonymous true", "max_inflight_messages 1") as broker:
        broker.qos = qos
        with Bridge(tmp_path, *settings, "--broker", broker.url, "--url", service.url) as bridge:
            first = listen()
            bridge.wait_for("advice is published")
            send(rows[:1])
            answer = {"sensor": sensor, "next": {"u": advised[0]}, "mode": "learning", "count": 1}
            assert heard.get(timeout=30) == answer
            assert bridge.stop(signal.SIGTERM) == 0
            first.disconnect()
            second = listen()  # It would hear a retained message first.
            send(rows[1:11])
            bridge.start().wait_for("advice is published")
            counted(11)
            send(rows[11:])
            assert heard.get(timeout=30) == answer | {"next": {"u": advised[11]}, "count": 12}
            second.disconnect()
