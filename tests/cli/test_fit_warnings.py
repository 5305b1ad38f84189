"""What `fit` says of a log that it cannot answer, and the flags that it offers."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from benchmarks import causes
from benchmarks.causes import SWITCH
from tests.support.service import run
from thetastream import Definition
from thetastream.cli.fitting.fix_flags import flags_for


def fit(*arguments):
    done = run("fit", *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_flags_of_a_fix_lead_to_both_ends_of_a_deadband(tmp_path):
    log = tmp_path / "thermostat.csv"
    columns = causes.deadband(np.random.default_rng(0), 20_000, 3.0, 0.0).columns
    pd.DataFrame(columns).to_csv(log, index=False)
    asked = log, "--input", "u", "--output", "s", "--switch-point", "u"
    first = fit(*asked)
    assert "\nThe switch point of u cannot be trusted." in first
    assert "s = 1 below" not in first
    second = fit(*asked, *shlex.split(re.search("flags for this fix: (.*)", first)[1]))
    assert "warning" not in second
    ends = [float(end) for end in re.findall(r"s turns [10] at u = (\S+)", second)]
    assert ends == pytest.approx([-1.2, 0.8], abs=0.06)


@pytest.mark.parametrize(
    ("fix", "flags"),
    [
        ({"inputs": [{"name": "a b", "lags": [1, 2, 3, 7]}]}, "--input 'a b:1-3,7'"),
        ({"inputs": [{"name": "u", "range": [-5, 1e3]}]}, "--range u=-5:1000"),
        ({"memory": 2000, "intercept": False}, "--no-intercept --memory 2000"),
        ({"period": 60, "output": {"hold": True}}, "--hold s --period 60"),
    ],
)
def test_a_fix_as_flags(fix, flags):
    assert flags_for(Definition.parse(SWITCH), fix) == flags


@pytest.mark.parametrize("name", ["dryer.dat", "gas-furnace.csv"])
def test_real_open_loop_plants_raise_no_alarm(name, shared_data):
    log = shared_data / name
    assert "warning" not in fit(log, "--config", log.with_suffix(".sensor.json"))


def test_a_real_car_log_is_said_not_to_answer(shared_data):
    said = fit(
        *(
            shared_data / "evoscan_2025.11.19.csv",
            "--input",
            "O2FeedbackTrim:0-3",
            "--input",
            "rpm",
        ),
        *("--output", "O2Sensor", "--cut", "0.45", "--switch-point", "O2FeedbackTrim"),
    )
    assert "warning feedback: O2FeedbackTrim reacts" in said
    assert "extrapolation" in said
