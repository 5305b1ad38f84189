"""The demo's story, told through a real service without the pauses."""

from itertools import islice

import pytest

from tests.support.service import new_id
from thetastream.errors import SetupError
from thetastream.simulation.feeder import ROWS_PER_TICK, TICK_SECONDS, Feeder
from thetastream.simulation.plants import demo_plants
from thetastream_client import Client, NotFoundError, UnreachableError


@pytest.fixture
def client(service):
    with Client(service.url, api_key="") as connected:
        yield connected


def plants(prefix, *names):
    """The demo's plants, or some of them, under ids that no other test uses."""
    named = {plant.sensor.removeprefix("demo."): plant for plant in demo_plants()}
    return [named[name]._replace(sensor=f"{prefix}.{name}") for name in names or named]


def codes(estimate):
    return {warning["code"] for warning in estimate["warnings"]}


def test_story_is_told_in_under_a_minute(client):
    prefix, said = new_id(), []
    feeder = Feeder(client, plants(prefix), said.append)

    def after(seconds):
        for _ in range(round(seconds / TICK_SECONDS)):
            feeder.tick()
        return {p.sensor.split(".")[1]: client.estimate(p.sensor) for p in plants(prefix)}

    early = after(10)
    assert codes(early["drift"]) == codes(early["stuck"]) == set()

    late = after(35)
    assert "saturated_output" in codes(late["stuck"])
    assert "drift" in codes(late["drift"])
    assert late["drift-tracked"]["status"] == "tracking"
    assert late["drift-tracked"]["theta"][0] > late["drift"]["theta"][0] + 1
    for rule in ("constant", "adaptive", "normalized", "newton"):
        assert late[f"paper-{rule}"]["theta"] == pytest.approx([3, -1], abs=0.2)
        assert codes(late[f"paper-{rule}"]) == set()
    assert late["oxygen"]["status"] == "converged"
    assert client.switch_point(f"{prefix}.oxygen", "trim")["value"] == pytest.approx(2.5, abs=0.1)
    advice = client.next_input(f"{prefix}.oxygen-controlled")
    assert advice["mode"] == "holding"
    assert late["oxygen-controlled"]["diagnostics"]["share_of_ones"] == pytest.approx(0.5, abs=0.1)
    assert said == []


@pytest.mark.parametrize("reset", [False, True])
def test_second_run_starts_the_story_again(client, reset):
    prefix = new_id()
    first = Feeder(client, plants(prefix, "stuck"), pytest.fail)
    first.tick()
    beginning = client.estimate(f"{prefix}.stuck")
    first.tick()
    if reset:
        client.reset(f"{prefix}.stuck")
    Feeder(client, plants(prefix, "stuck"), pytest.fail).tick()
    again = client.estimate(f"{prefix}.stuck")
    assert (again["count"], again["theta"]) == (ROWS_PER_TICK, beginning["theta"])


def test_users_sensors_of_the_same_name_are_left_alone(client):
    prefix, said = new_id(), []
    lookalike, other, free = plants(prefix, "stuck", "drift", "oxygen")
    client.create(lookalike.sensor, lookalike.definition)
    client.observe(lookalike.sensor, {"inflow": 1, "wet": 0})
    client.create(other.sensor, {"dimension": 1})
    before = [client.estimate(plant.sensor) for plant in (lookalike, other)]

    feeder = Feeder(client, [lookalike, other, free], said.append)
    feeder.tick()
    feeder.tick()
    assert [client.estimate(plant.sensor) for plant in (lookalike, other)] == before
    assert [line.split()[0] for line in said] == [lookalike.sensor, other.sensor]
    assert client.estimate(free.sensor)["count"] > ROWS_PER_TICK


def test_sensor_that_is_deleted_or_taken_over_is_fed_no_more(client):
    deleted, taken = plants(new_id(), "drift", "stuck")
    said = []
    feeder = Feeder(client, [deleted, taken], said.append)
    feeder.tick()
    client.delete(deleted.sensor)
    client.delete(taken.sensor)
    client.create(taken.sensor, {"inputs": [{"name": "inflow"}], "output": {"name": "wet"}})

    with pytest.raises(SetupError, match="none of the demo's sensors"):
        feeder.tick()
    assert len(said) == 2
    assert client.estimate(taken.sensor)["count"] == 0
    with pytest.raises(NotFoundError):
        client.estimate(deleted.sensor)


def test_batch_whose_reply_is_lost_is_counted_once(client, monkeypatch):
    (plant,), (twin,) = plants(new_id(), "stuck"), plants(new_id(), "stuck")
    feeder = Feeder(client, [plant], pytest.fail)
    observe = client.observe

    def unanswered(*arguments, **options):
        observe(*arguments, **options)
        raise UnreachableError("no reply")

    with monkeypatch.context() as patch, pytest.raises(UnreachableError):
        patch.setattr(client, "observe", unanswered)
        feeder.tick()
    feeder.tick()
    feeder.tick()
    client.create(twin.sensor, twin.definition)
    once = client.observe(twin.sensor, list(islice(twin.observations, 2 * ROWS_PER_TICK)))
    assert client.estimate(plant.sensor)["theta"] == once["theta"]


def test_stopping_lets_the_tick_under_way_finish(client, monkeypatch):
    fed = plants(new_id(), "stuck", "drift")
    feeder, observe = Feeder(client, fed, print), client.observe

    def signalled(*arguments, **options):
        feeder.stop()
        return observe(*arguments, **options)

    monkeypatch.setattr(client, "observe", signalled)
    feeder.run(on_outage=pytest.fail)
    assert [client.estimate(plant.sensor)["count"] for plant in fed] == [ROWS_PER_TICK] * 2
