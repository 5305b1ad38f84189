"""Logs that hold several devices, and attributes beside a reading."""

import pytest

from tests.support.tables import read, refusal, samples

ROOM = {"inputs": [{"name": "temp"}], "output": {"name": "heating"}}
HALL = [[20 + t, t % 2] for t in range(30)]


def rooms(order, names=("hall", "shed"), late=0):
    readings = [
        (t + late * k, field, value, name)
        for k, name in enumerate(names)
        for field, values in (("temp", range(20 - 9 * k, 99)), ("heating", [0, 1] * 15))
        for t, value in zip(range(30), values, strict=False)
    ]
    readings.sort(key=lambda reading: [reading[at] for at in order])
    return "time,name,value,room\n" + "".join(",".join(map(str, r)) + "\n" for r in readings)


@pytest.mark.parametrize("order", [(3, 1, 0), (1, 3, 0), (0, 3, 1), (0, 1, 3), (3, 0, 1)])
@pytest.mark.parametrize("names", [("hall", "shed"), ("1", "2")])
def test_two_series_are_named_and_one_can_be_chosen(order, names):
    log = rooms(order, names)
    message = refusal(log, ROOM, long=True)
    assert '"temp" has two series, by column 4 ("room")' in message
    assert f"--where room={names[0]}" in message
    assert samples(log, ROOM, long=True, where={"room": names[:1]}) == HALL


def test_series_that_were_both_chosen_are_read_as_one_with_a_warning():
    rows, report = read(rooms((3, 0, 1)), ROOM, long=True, where={"room": ("hall", "shed")})
    assert len(rows) == 60
    assert "two series" in report.warnings[0]


def test_devices_on_their_own_clocks_warn():
    assert "--where room=hall" in read(rooms((0,), late=0.5), ROOM, long=True)[1].warnings[0]


def test_wide_log_of_two_devices_warns_and_one_can_be_chosen():
    log = "time,room,temp,heating\n"
    log += "".join(f"{t},hall,{20 + t},{t % 2}\n{t},shed,5,1\n" for t in range(30))
    assert 'two series, by column 2 ("room")' in read(log, ROOM)[1].warnings[0]
    assert samples(log, ROOM, where={"room": ("hall",)}) == HALL
    assert 'never holds "hal"; it holds "hall", "shed"' in refusal(
        log, ROOM, where={"room": ("hal",)}
    )
    assert 'did you mean "room"' in refusal(log, ROOM, where={"rom": ("hall",)})


@pytest.mark.parametrize("rate", [1, 3])
@pytest.mark.parametrize(
    "extra", [lambda t: "Good" if t % 7 else "Stale", str, lambda t: t * t % 17]
)
def test_status_or_counter_is_no_second_series(rate, extra):
    log = "time,name,value,extra\n" + "".join(
        f"{t // rate},temp,{20 + t},{extra(t)}\n{t // rate},heating,{t % 2},{extra(t)}\n"
        for t in range(30)
    )
    rows, report = read(log, ROOM, long=True)
    assert (rows[:, :2].tolist(), report.warnings) == (HALL, [])


def entities(*names):
    log = "entity_id,state,last_changed,temp,action\n"
    for k, name in enumerate(names):
        log += "".join(f"{name},heat,{t},{20 + t + k},{t % 2}\n" for t in range(30))
    return log + "".join(f"outdoor,{-t},{t}\n" for t in range(30))


def climate(temp, action):
    return {"inputs": [{"name": temp}, {"name": "outdoor"}], "output": {"name": action}}


def test_attributes_are_signals_beside_the_readings():
    expected = [[20 + t, -t, t % 2] for t in range(30)]
    one, two = entities("climate.a"), entities("climate.a", "climate.b")
    plain, owned = climate("temp", "action"), climate("climate.a.temp", "climate.a.action")
    assert samples(one, plain, long=True) == expected
    assert samples(one.rstrip(), plain, long=True) == expected
    assert samples(two, owned, long=True) == expected
    assert "--where entity_id=climate.a --where entity_id=outdoor" in refusal(two, plain, long=True)
    assert samples(two, plain, long=True, where={"entity_id": ("climate.a", "outdoor")}) == expected


def test_reading_goes_before_a_column_of_the_same_name():
    log = "time,name,value,temp\n1,temp,20,cold\n1,heating,1,cold\n"
    assert samples(log, ROOM, long=True) == [[20, 1]]


def test_unfinished_last_reading_is_not_taken_for_one_without_attributes():
    log = "time,name,value,unit\n1,heating,1,\n1,temp,20,C\n2,heating,1,\n2,temp,2"
    assert read(log, ROOM, long=True)[1].first_skipped["cut short at the end of the log"] == 5


def test_units_and_spelt_out_headings_above_attributes_change_nothing():
    log, definition = entities("climate.a"), climate("temp", "action")
    other = log.replace("action\n", "action\n,,,-,-\n").replace("last_changed", "Last Changed")
    assert samples(other, definition, long=True) == samples(log, definition, long=True)


def test_time_that_keeps_attributes_from_being_matched_up_is_named():
    log = entities("climate.a").replace("heat,3,", "heat,soon,")
    assert "line 5: the log lists one" in refusal(log, climate("temp", "action"), long=True)
