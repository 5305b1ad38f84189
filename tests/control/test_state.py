"""Advice is a function of the state, and the state of the observations alone."""

import json

import numpy as np
import pytest

from benchmarks.control_plants import Plant, advised_by, switch_definition
from thetastream import Estimator, InvalidInputError

PLANT = Plant(4, 5, 4, 0.99, load=3, max_step=2)
DEFINITION = PLANT.definition(modelled=False) | {"record": 1000}
CONTROL = DEFINITION["control"]


@pytest.fixture(scope="module")
def looped():
    estimator = Estimator(DEFINITION)
    PLANT.run(advised_by(estimator), 700, 0)
    return estimator


@pytest.fixture
def log(looped):
    return {name: values for name, values in looped.observations().items() if name != "time"}


def fed(definition, log, **more):
    estimator = Estimator(definition)
    estimator.update(log, **more)
    return estimator


def test_one_batch_leaves_the_state_that_the_loop_did(looped, log):
    assert fed(DEFINITION, log).save()["state"] == looped.save()["state"]


def test_a_saved_estimator_goes_on_alike(looped, log):
    both = fed(DEFINITION, log), Estimator.restore(json.loads(json.dumps(looped.save())))
    for estimator in both:
        estimator.update(log)
    assert both[0].save()["state"] == both[1].save()["state"]


def test_with_a_period_the_advice_answers_the_sample_that_is_still_open(looped, log):
    clocked = fed(DEFINITION | {"period": 0.1}, log, time=1e9 + 0.1 * np.arange(700))
    assert clocked.count == looped.count - 1
    assert clocked.next_input() == looped.next_input()


@pytest.mark.parametrize("period", [None, 0.1])
def test_control_that_is_added_or_asked_for_starts_from_the_record(looped, log, period):
    plain = fed(
        DEFINITION | {"control": None, "period": period}, log, time=1e9 + np.arange(700) / 10
    )
    before = plain.save()
    assert plain.next_input(**CONTROL) == looped.next_input() and plain.save() == before
    plain.patch({"control": CONTROL})
    assert plain.next_input() == looped.next_input()
    plain.patch({"control": None})
    assert plain.save()["state"] == before["state"]


def test_an_entry_of_a_ready_made_regressor_can_be_controlled(looped, log):
    estimator = Estimator({"dimension": 2, "control": CONTROL | {"input": "phi[0]"}})
    estimator.update(np.column_stack([log["u"], log["load"]]), log["s"])
    assert estimator.next_input().value == looped.next_input().value


def test_new_limits_apply_at_once_and_forget_nothing(looped, log):
    estimator, now = fed(DEFINITION | {"record": 0}, log), looped.next_input().value
    asked = estimator.next_input(limits=[now + 0.5, 25])
    assert (asked.value, asked.mode) == (now + 0.5, "at_limit")
    estimator.patch({"control": {"limits": [now + 0.5, 25]}})
    assert estimator.next_input() == asked and estimator.count == looped.count


def test_without_a_record_control_starts_from_the_input_last_applied(log):
    estimator = fed(DEFINITION | {"control": None, "record": None}, log)
    for control, words in (({}, "has no control"), (CONTROL, "keeps none")):
        with pytest.raises(InvalidInputError, match=words):
            estimator.next_input(**control)
    estimator.patch({"control": CONTROL})
    assert estimator.next_input().value == log["u"][-1]


@pytest.mark.parametrize(
    ("control", "rest", "words"),
    [
        ({"limits": None}, {}, "control.limits"),
        ({"limits": [3, 3]}, {}, "low end first"),
        ({"input": "v"}, {}, '"v" is not an input; use one of u'),
        ({"goal": "hold", "target": 2.1}, {}, "hardly ever switch"),
        ({"goal": "hold", "target": 1}, {"noise": {"scale": "estimate"}}, "given noise.scale"),
        ({"resolution": 3, "max_step": 2}, {}, "no larger than max_step"),
        ({}, {"threshold": [0, 1]}, "one threshold"),
        ({}, {"inputs": [{"name": "u", "range": [0, 50]}]}, "within the range"),
        ({}, {"inputs": [{"name": name} for name in "uabcdefgh"]}, "at most 8"),
        ({}, {"inputs": []}, "has none"),
    ],
)
def test_control_that_cannot_work_is_refused_with_the_reason(control, rest, words):
    with pytest.raises(InvalidInputError, match=words):
        Estimator(switch_definition(**control) | rest)


@pytest.mark.parametrize(
    ("section", "field", "value"),
    [("regulator", "done", 0), ("regulator", "tuning", [900] * 8), ("recent_state", "end", 9)],
)
def test_a_snapshot_that_no_loop_could_have_left_is_refused(looped, section, field, value):
    saved = looped.save()
    saved["state"][section][field] = value
    with pytest.raises(InvalidInputError, match="cannot be used"):
        Estimator.restore(saved)
