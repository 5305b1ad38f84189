"""Each feature of the model, through `fit`, on a log simulated with scipy."""

import json

import numpy as np
import pytest
from scipy import stats

from tests.support.commands import call

COUNT = 6000
THETA = np.array([1.0, 2.0])
U, VARIED = np.random.default_rng(5).normal(size=(2, COUNT))
CLEAN = THETA[0] + THETA[1] * U


def noise(law, seed=6):
    return law.rvs(COUNT, random_state=seed)


GAUSSIAN = noise(stats.norm(scale=1.5))


@pytest.fixture
def fit(tmp_path):
    def fit(flags, **columns):
        table = np.column_stack([U, *columns.values()])
        log = tmp_path / "log.csv"
        np.savetxt(log, table, "%.6g", ",", header=",".join(["u", *columns]), comments="")
        failure, output, _ = call("fit", log, "--input", "u", *flags.split(), "--json")
        return failure or json.loads(output)

    return fit


def assert_finds(found, theta):
    assert max(found["stderr"]) < 0.2
    assert (np.abs(found["theta"] - theta) < 4 * np.array(found["stderr"])).all()


@pytest.mark.parametrize(
    ("flags", "drawn"),
    [
        ("", GAUSSIAN),
        ("--noise laplace", noise(stats.laplace(scale=1.5))),
        ("--noise logistic", noise(stats.logistic(scale=1.5))),
        ("--noise student_t --df 3", noise(stats.t(3, scale=1.5))),
        (
            "--noise uniform --dither-scale 0.5",
            noise(stats.uniform(-1.5, 3)) + noise(stats.norm(scale=0.5), seed=7),
        ),
        ("--rule constant --beta 15 --k0 20", GAUSSIAN),
        ("--rule normalized --beta 30", GAUSSIAN),
        ("--rule adaptive", GAUSSIAN),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_noise_laws_and_step_rules(fit, flags, drawn):
    assert_finds(fit(f"--threshold 0.5 --scale 1.5 {flags}", s=CLEAN + drawn <= 0.5), THETA)


Y = CLEAN + GAUSSIAN


@pytest.mark.parametrize("scale", ["1.5", "estimate"])
@pytest.mark.parametrize(
    ("flags", "columns"),
    [
        ("--threshold -1,1,3", {"s": (Y[:, None] <= [-1, 1, 3]).sum(axis=1)}),
        ("--threshold -1,1,3 --output y --cut -1,1,3", {"y": Y}),
        ("", {"s": Y <= VARIED, "threshold": VARIED}),
        ("", {"s": Y + VARIED <= 0, "dither": VARIED}),
        (
            "--threshold 0,1",
            {
                "s": (Y <= VARIED) * 1 + (Y <= VARIED + 2),
                "threshold0": VARIED,
                "threshold1": VARIED + 2,
            },
        ),
    ],
    ids=["levels", "cuts", "threshold by row", "dither", "levels by row"],
)
def test_thresholds_and_dither_reveal_theta_and_the_scale(fit, flags, columns, scale):
    found = fit(f"{flags} --scale {scale}", **columns)
    assert_finds(found, THETA)
    assert found["noise_scale"] == pytest.approx(1.5, rel=0.1)


def test_scale_that_the_log_cannot_show_is_said_to_be_so(fit):
    found = fit("--threshold 0.5 --scale estimate", s=Y <= 0.5)
    assert "unidentifiable_scale" in [warning["code"] for warning in found["warnings"]]


def test_combination_that_makes_no_sense_is_refused(fit):
    assert "only the scale of gaussian" in fit("--noise laplace --scale estimate", s=Y <= 0)


def test_memory_follows_a_change(fit):
    s = Y - 2 * (np.arange(COUNT) >= COUNT // 2) <= 0
    assert_finds(fit("--scale 1.5 --memory 600", s=s), THETA - [2, 0])
    assert abs(fit("--scale 1.5", s=s)["theta"][0]) < 0.3


def test_assumed_scale_and_polarity_change_theta_but_not_the_switch_point(fit):
    asked = "--switch-point u --predict --at u=0.3"
    plain, wider, flipped = (
        fit(f"{asked} {flags}", s=Y <= 0) for flags in ("", "--scale 2", "--invert")
    )
    assert wider["theta"] == pytest.approx(2 * np.array(plain["theta"]), rel=1e-3)
    assert flipped["theta"] == pytest.approx(-np.array(plain["theta"]), rel=1e-3)
    point, chance = plain["switch_point"], plain["prediction"]["probability"]
    assert point["value"] == pytest.approx(-0.5, abs=4 * point["stderr"])
    assert chance == pytest.approx(stats.norm.cdf(-1.6 / 1.5), abs=0.02)
    assert wider["prediction"]["probability"] == pytest.approx(chance, rel=1e-3)
    for other in (wider, flipped):
        assert other["switch_point"]["value"] == pytest.approx(point["value"], rel=1e-3)
