import re
from importlib.resources import files
from typing import get_args

from thetastream.estimation.results import Status, WarningCode


def test_every_status_and_warning_has_plain_words():
    source = (files("thetastream") / "console/static/js/status.js").read_text(encoding="utf-8")
    worded = set(re.findall(r'^  (\w+): "', source, re.MULTILINE))
    assert worded == {*get_args(Status), "unreadable", *get_args(WarningCode)}
