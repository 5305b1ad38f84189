import re
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.deploy.prometheus import RULES
from tests.support.paths import ROOT

CASES = Path(__file__).with_name("alerts.test.yml")
NAMES = {rule["alert"] for rule in RULES}


@pytest.mark.system
def test_promtool_passes_the_rule_tests():
    done = subprocess.run(["promtool", "test", "rules", CASES], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_rule_tests_show_every_alert_firing_and_quiet():
    tests = yaml.safe_load(CASES.read_text())["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    assert {case["alertname"] for case in cases if case["exp_alerts"]} == NAMES
    assert {case["alertname"] for case in cases if not case["exp_alerts"]} == NAMES


def test_every_alert_says_what_to_do():
    assert {rule["alert"] for rule in RULES if rule["annotations"].get("action")} == NAMES


def test_manual_lists_every_alert():
    manual = (ROOT / "docs" / "monitoring.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(Thetastream\w+)`", manual, re.MULTILINE)) == NAMES
