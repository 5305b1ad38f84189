"""Choosing trials. benchmarks/control.py compares with up-and-down and QUEST+."""

import numpy as np
import pytest

from benchmarks.control_plants import (
    Plant,
    Switch,
    advised_by,
    switch_definition,
    try_as_advised,
)
from thetastream import Estimator


def points(switches, trials, **more):
    for switch in switches:
        estimator = Estimator(switch_definition() | more)
        try_as_advised(estimator, switch, trials)
        yield switch, estimator.switch_point("u")


def covers(found, truth):
    return found is not None and found.ci95 is not None and found.ci95[0] <= truth <= found.ci95[1]


def test_thirty_trials_find_a_switch_point_of_either_polarity():
    found = [*points(map(Switch, range(40)), 30)]
    assert np.mean([switch.error(point.value) for switch, point in found]) < 0.10
    assert sum(covers(point, switch.point) for switch, point in found) >= 36


def test_a_flipped_bit_in_the_first_trials_does_not_send_it_astray():
    for flipped in range(5):
        switch, estimator = Switch(flipped), Estimator(switch_definition())
        for trial in range(30):
            u = estimator.next_input().value
            estimator.update({"u": u, "s": switch.trial(u) != (trial == flipped)})
        assert abs(estimator.next_input().value - switch.point) < 2 * switch.sigma


def test_both_edges_of_a_deadband_are_found():
    switches = [Switch(seed, deadband=12) for seed in range(8)]
    errors = [
        (edge.value - (switch.point + side * switch.polarity * 6)) / switch.sigma
        for switch, point in points(switches, 60, output={"hysteresis": "estimate"})
        for side, edge in ((-1, point.to_one), (1, point.to_zero))
    ]
    assert np.mean(np.square(errors)) < 0.15


def test_a_switch_without_noise_is_bisected():
    estimator = Estimator(switch_definition())
    for _ in range(25):
        u = estimator.next_input().value
        estimator.update({"u": u, "s": u > 37.123})
    assert estimator.switch_point("u").value == pytest.approx(37.123, abs=0.05)


def test_an_input_that_moves_in_steps_gets_only_those():
    switch, estimator = Switch(3), Estimator(switch_definition(resolution=2.5, max_step=20))
    inputs = try_as_advised(estimator, switch, 40)
    assert all(u % 2.5 == 0 for u in inputs) and np.abs(np.diff(inputs)).max() <= 20
    assert covers(estimator.switch_point("u"), switch.point)


def test_trials_follow_the_switch_point_as_a_load_moves_it():
    definition = switch_definition() | {"inputs": [{"name": "u"}, {"name": "load"}]}
    switch, estimator, misses = Switch(1), Estimator(definition), []
    for load in np.repeat([0.0, 1, -1, 2, 0, -2], 15):
        u = estimator.next_input().value
        estimator.update({"u": u, "load": load, "s": switch.trial(u - 8 * load)})
        misses.append((estimator.next_input().value - 8 * load - switch.point) / switch.sigma)
    assert np.abs(misses[-30:]).max() < 1.5


def test_it_says_when_the_interval_is_as_narrow_as_asked():
    switch, estimator = Switch(0), Estimator(switch_definition(tolerance=0.8))
    while estimator.next_input().mode == "learning" and estimator.count < 200:
        try_as_advised(estimator, switch, 1)
    low, high = estimator.switch_point("u").ci95
    assert estimator.next_input().mode == "done" and 1.2 < high - low <= 1.6


@pytest.mark.parametrize("limits", [[0, 40], [80, 100]])
def test_it_says_when_the_switch_point_lies_outside_the_limits(limits):
    switch, estimator = Switch(0), Estimator(switch_definition(limits=limits))
    assert 55 < switch.point < 65
    try_as_advised(estimator, switch, 8)
    advice = estimator.next_input()
    assert advice.mode == "out_of_limits" and "outside" in advice.message


def test_a_dynamic_sensor_is_probed_so_that_its_response_is_learnt():
    plant = Plant(-3, 8, 6, 0.0, white=1)
    estimator = Estimator(plant.definition(goal="learn") | {"noise": {}})
    assert plant.run(advised_by(estimator), 2500, 0).usual_mode(500) == "learning"
    response = estimator.estimate().responses["u"]
    for found, truth in ((response.gain, -3), (response.delay, 6), (response.time_constant, 8)):
        assert abs(found.value - truth) < 3 * found.stderr < 0.4 * abs(truth)
