"""Control characters: refused in new names, and never printed raw from old ones."""

import logging
import sys
import unicodedata

import pytest

from tests.support.examples import snapshot
from tests.support.service import new_id
from thetastream.logs import configure_logs

OLD_NAME = "a\x1b[2J\r\n\x9b\u202eb"
SPELT_OUT = r"a\x1b[2J\r\n\x9b\u202eb"


def raw_controls(text):
    return [c for c in text if unicodedata.category(c) in ("Cc", "Zl", "Zp") or c == "\u202e"]


@pytest.mark.parametrize("character", "\0\t\n\r\x1b\x7f\x85\x9b\u2028\u202e")
def test_a_new_name_may_not_hold_a_control_character(service, character):
    name, path = f"a{character}b", f"/v1/sensors/{new_id()}"
    for definition in (
        {"inputs": [{"name": name}]},
        {"dimension": 1, "output": {"name": name}},
        {"dimension": 1, name: 1},
    ):
        answer = service.http.put(path, json=definition).json()
        assert (answer["status"], answer["code"]) == (422, "invalid_definition")
        assert not raw_controls(answer["detail"])
    assert service.http.get(path).status_code == 404


def test_names_in_any_script_are_taken(service):
    names = ["Öl (°C)", "温度", "می\u200cشود", "flow\u00a0rate", "🌡"]
    sensor = service.create({"inputs": [{"name": name} for name in names]})
    assert service.estimate(sensor)["names"] == names


@pytest.fixture
def old_sensor(service):
    """As a backup of an earlier release brings it."""
    saved, sensor = snapshot(service, service.create({"inputs": [{"name": "u"}]})), new_id()
    saved["definition"]["inputs"][0]["name"] = OLD_NAME
    assert service.http.put(f"/v1/sensors/{sensor}/snapshot", json=saved).status_code == 201
    yield sensor
    service.http.delete(f"/v1/sensors/{sensor}")


def test_a_sensor_stored_with_such_a_name_goes_on(service, old_sensor):
    same = {"inputs": [{"name": OLD_NAME}]}
    assert service.http.put(f"/v1/sensors/{old_sensor}", json=same).status_code == 200
    assert service.post(old_sensor, {OLD_NAME: 1, "s": 1}).json()["count"] == 1
    assert service.estimate(old_sensor)["names"] == [OLD_NAME]
    assert SPELT_OUT in service.post(old_sensor, {"s": 1}).json()["detail"]


def test_metrics_spell_out_such_a_name(service, old_sensor):
    text = service.http.get("/metrics").text
    assert f'thetastream_theta{{sensor="{old_sensor}"' in text
    assert set(raw_controls(text)) == {"\n"}


@pytest.mark.parametrize("terminal", [True, False])
def test_logs_spell_out_control_characters(terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging, "captureWarnings", lambda _: None)
    configure_logs("warning")
    log = logging.getLogger("thetastream.test")
    log.warning("about %s", OLD_NAME, extra={"field": OLD_NAME})
    assert raw_controls(capsys.readouterr().err) == ["\n"]
    log.error("failed", exc_info=ValueError(OLD_NAME))
    assert set(raw_controls(capsys.readouterr().err)) == {"\n"}
