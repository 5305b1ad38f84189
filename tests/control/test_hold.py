"""The regulator, on plants that are simulated without it. benchmarks/control.py has many more."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import laplace

from benchmarks.control_plants import LIMITS, Plant, advised_by
from thetastream import Estimator

ENGINE = Plant(4, 5, 4, 0.99)


def run(plant, count, seed=0, **control):
    estimator = Estimator(plant.definition(modelled=False, **control))
    return plant.run(advised_by(estimator), count, seed)


@pytest.mark.parametrize("plant", [ENGINE, Plant(-1, 20, 12, 0.995, white=0.2)])
def test_it_starts_from_nothing_and_does_as_well_as_a_tuned_jump_and_ramp(plant):
    done = run(plant, 3000)
    assert done.modes[0] == "searching" and set(done.modes[1000:]) <= {"holding", "at_limit"}
    assert done.error(1000) < 1.15 * plant.best_jump_and_ramp(3000, 0, 1000)


def test_a_measured_load_is_cancelled_ahead_of_time():
    plant = replace(ENGINE, pole=0.95, load=5)
    assert run(plant, 2500).error(1000) < 0.5 * plant.best_jump_and_ramp(2500, 0, 1000)


@pytest.mark.parametrize("target", [-1.0, 0.5])
def test_y_is_held_at_a_distance_from_the_threshold(target):
    done = run(Plant(-3, 3, 2, 0.5, white=1), 3000, target=target)
    assert np.mean(done.y[1000:]) == pytest.approx(target, abs=0.15)


def test_a_target_is_in_the_units_of_y_under_any_noise_law():
    control = {"input": "u", "goal": "hold", "target": 15, "limits": [0, 100]}
    noise = {"kind": "laplace", "scale": 10}
    estimator = Estimator({"inputs": [{"name": "u"}], "noise": noise, "control": control})
    inputs = [estimator.next_input().value]
    for noise in laplace.rvs(scale=10, size=2500, random_state=1):
        estimator.update({"u": inputs[-1], "s": 5 * (inputs[-1] - 30) + noise <= 0})
        inputs.append(estimator.next_input().value)
    assert 5 * (np.mean(inputs[1000:]) - 30) == pytest.approx(15, abs=2.5)


def test_a_stuck_sensor_brings_the_input_back_to_where_it_last_switched():
    done = run(replace(ENGINE, fault="sensor sticks", during=(1000, 1500)), 2500)
    assert set(done.modes[1200:1500]) == {"stuck"}
    assert np.abs(np.subtract(done.advised[1200:1500], np.mean(done.advised[900:1000]))).max() < 3
    assert done.usual_mode(2200) == "holding" and done.error(2200) < 0.5


@pytest.mark.parametrize("fault", ["gain halves", "actuator saturates", "offset jumps"])
def test_it_is_back_on_target_soon_after_a_fault_and_stays_there_when_that_is_forgotten(fault):
    done = run(Plant(11, 24, 5, 0.9, white=1, fault=fault, during=(1000, 1500)), 5700)
    assert max(done.error(start, start + 500) for start in range(2200, 5700, 500)) < 1.5


def test_a_load_that_is_out_of_reach_holds_the_input_at_its_limit_without_winding_up():
    estimator, draw = (
        Estimator(replace(ENGINE, load=1).definition(modelled=False)),
        np.random.default_rng(0),
    )
    loads = [*np.repeat(draw.uniform(-8, 8, 40), 20), *[30.0] * 600, *[0.0] * 20]
    advice = []
    for before, load in zip([0.0, *loads], loads, strict=False):
        u = advice[-1].value if advice else 0.0
        estimator.update({"u": u, "load": load, "s": u - before + draw.standard_normal() <= 0})
        advice.append(estimator.next_input())
    assert {(step.value, step.mode) for step in advice[850:1400]} == {(LIMITS[1], "at_limit")}
    assert max(abs(step.value) for step in advice[1405:]) < 5


def test_advice_keeps_to_the_limits_the_largest_step_and_the_resolution():
    plant = replace(ENGINE, gain=0.5, max_step=0.7, fault="offset jumps", during=(900, 900))
    done = run(plant, 1800, resolution=0.1)
    assert np.abs(np.subtract(done.advised, done.applied)).max() <= 0.7 + 1e-12
    assert all(value == round(value, 1) and abs(value) <= 25 for value in done.advised)
    assert done.error(1300) < 0.6


def test_it_learns_from_the_input_that_was_applied_not_from_its_advice():
    estimator = Estimator(ENGINE.definition(modelled=False))
    draw = np.random.default_rng(1)
    u = np.repeat(draw.uniform(2, 4, 150), 8)
    estimator.update({"u": u, "s": -2 * (np.roll(u, 3) - 3.2) + draw.standard_normal(1200) <= 0})
    advice = estimator.next_input()
    assert advice.mode == "holding" and advice.value == pytest.approx(3.2, abs=0.3)


def test_an_output_that_never_switches_is_searched_for_ever_more_seldom():
    estimator, advice = Estimator(ENGINE.definition(modelled=False)), []
    for _ in range(2600):
        estimator.update({"u": advice[-1].value if advice else 3.0, "s": 1})
        advice.append(estimator.next_input())
    values = np.array([step.value for step in advice])
    assert (values.min(), values.max()) == LIMITS and advice[-1].mode == "out_of_limits"
    assert np.abs(values[2100:] - 3).max() <= 2.5


def test_samples_that_do_not_count_pause_the_loop():
    definition = ENGINE.definition(modelled=False) | {"when": [{"name": "warm", "min": 1}]}
    estimator = Estimator(definition)
    for u in [4.0, *[9.0] * 10]:
        estimator.update({"u": u, "warm": u == 4, "s": 1})
    assert (estimator.next_input().value, estimator.next_input().mode) == (4.0, "paused")


def test_no_value_that_can_be_sent_takes_the_advice_out_of_its_limits():
    estimator = Estimator(replace(ENGINE, load=1, max_step=1).definition(modelled=False))
    draw = np.random.default_rng(3)
    for _ in range(300):
        u, load, dither = draw.choice([0, 1e-300, 1, -999, 65535, 1e30, -1e30], 3)
        estimator.update({"u": u, "load": load, "s": draw.random() < 0.5}, dither=dither)
        assert abs(estimator.next_input().value) <= 25
    assert Estimator.restore(estimator.save()).next_input() == estimator.next_input()


def test_one_wild_load_is_soon_over():
    plant, estimator = (
        replace(ENGINE, load=5),
        Estimator(replace(ENGINE, load=5).definition(modelled=False)),
    )
    advise = advised_by(estimator)
    done = plant.run(
        lambda row: advise(row | {"load": 65535} if estimator.count == 1200 else row), 2400, 0
    )
    assert done.error(1400) < 0.5


def test_a_jump_far_beyond_anything_in_its_memory_is_followed():
    done = run(Plant(8, 3, 2, 0.5, white=1, fault="offset jumps", during=(4700, 0)), 5100)
    assert done.error(4900) < 1.5
