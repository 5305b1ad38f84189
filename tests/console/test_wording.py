import re
from importlib.resources import files
from typing import get_args

from thetastream.estimation.results import Mode, Status, WarningCode


def test_every_status_and_warning_has_plain_words():
    source = (files("thetastream") / "console/static/js/status.js").read_text(encoding="utf-8")
    worded = set(re.findall(r'^  (\w+): "', source, re.MULTILINE))
    assert worded == {*get_args(Status), "unreadable", *get_args(WarningCode)}


def test_every_mode_of_control_has_plain_words():
    source = (files("thetastream") / "console/static/js/sensor/advice.js").read_text("utf-8")
    assert set(re.findall(r'^  (\w+): \["', source, re.MULTILINE)) == set(get_args(Mode))
