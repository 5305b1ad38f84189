import pytest

from tests.support.tables import OXYGEN, oxygen_log, read, refusal, samples
from thetastream.estimation.layout import GAP, INPUTS_ONLY

NAMES = ["trim", "rpm", "o2"]
ALL_HELD = OXYGEN | {"inputs": [{"name": "trim", "hold": True}, {"name": "rpm", "hold": True}]}


@pytest.mark.parametrize("by_signal", [False, True])
@pytest.mark.parametrize("newest_first", [False, True])
def test_long_log_gives_the_rows_of_the_wide_one(by_signal, newest_first):
    wide = oxygen_log(12_000)
    rows = [line.strip().split(",") for line in wide[1:]]
    readings = [(row[0], name, row[at + 1]) for row in rows for at, name in enumerate(NAMES)]
    if newest_first:
        readings.reverse()
    if by_signal:
        readings.sort(key=lambda reading: reading[1])
    log = "time;name;value\n" + "".join(";".join(reading) + "\n" for reading in readings)
    found, report = read(log, long=True, newest_first=newest_first)
    assert (found == read("".join(wide))[0]).all()
    assert report.warnings == []


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("SECONDS;PID;VALUE;UNITS", {}),
        ("Zeit;Kanal;Wert;Einheit", {"long_columns": ("zeit", "kanal", "3")}),
    ],
)
def test_other_columns_and_signals_are_ignored(header, options):
    log = f"{header}\n0,5;Trim;1,5;%\n0,5;gear;N;\n0,5;RPM;900;1/min\n0,5;O2;0,1;V\n"
    assert samples(log, long=True, **options) == [[1.5, 900, 1]]


@pytest.mark.parametrize("header", ["", "wann,was,wieviel\n"])
def test_three_columns_are_time_name_and_value(header):
    assert samples(f"{header}7,trim,1\n7,rpm,2\n7,o2,3\n", long=True) == [[1, 2, 0]]


def test_unknown_columns_are_asked_for():
    assert "--long-columns" in refusal("a,b,c,d\n7,trim,1,%\n", long=True)


def test_missing_reading_is_a_gap():
    log = "t,name,value\n1,trim,1\n1,rpm,2\n2,rpm,4\n2,o2,0\n3,trim,5\n3,rpm,6\n3,o2,0\n"
    assert samples(log, long=True) == [[1, 2, GAP], [None, 4, GAP], [5, 6, 1]]


def test_readings_at_their_own_times_are_joined_by_hold():
    log = "t,name,value\n1,trim,1\n4,trim,5\n2,rpm,900\n3,o2,0\n5,o2,unavailable\n"
    assert samples(log, ALL_HELD, long=True) == [
        [1, None, INPUTS_ONLY],
        [None, 900, INPUTS_ONLY],
        [None, None, 1],
        [5, None, INPUTS_ONLY],
        [None, None, GAP],
    ]


@pytest.mark.parametrize("order", ["aabbcc", "abcabc"])
def test_readings_faster_than_the_clock_are_paired_in_order(order):
    values = {"a": ["trim,1", "trim,4"], "b": ["rpm,2", "rpm,5"], "c": ["o2,3", "o2,0"]}
    log = "".join(f"10:00:00,{values[signal].pop(0)}\n" for signal in order)
    assert samples(log, long=True) == [[1, 2, 0], [4, 5, 1]]


def test_clock_that_passes_midnight_keeps_the_order_of_the_file():
    log = "".join(f"{t},trim,{k}\n{t},rpm,2\n{t},o2,3\n" for k, t in enumerate(["23:59", "00:00"]))
    assert samples(log, long=True) == [[0, 2, 0], [1, 2, 0]]


def test_signals_listed_one_after_another_need_readable_times():
    log = "".join(f"{time},{name},1\n" for name in NAMES for time in ("noon", "dusk"))
    assert "one signal after another" in refusal("t,name,value\n" + log, long=True)


def test_falling_times_warn():
    log = "".join(f"{time},{name},1\n" for time in (3, 2, 1) for name in NAMES)
    assert "pass --newest-first" in read(log, long=True)[1].warnings[0]


def test_misspelt_signal_gets_the_nearest_names():
    log = "t,name,value\n1,trimm,1\n1,rpm,2\n1,o2,3\n"
    assert 'did you mean "trimm"' in refusal(log, long=True)
    assert samples(log, long=True, columns={"trim": "trimm"}) == [[1, 2, 0]]


def test_bad_reading_is_named_or_breaks_its_row():
    log = "t,name,value\n1,trim,1\n1,rpm,oops\n1,o2,3\n2,trim,4\n2,rpm,5\n2,o2,0\n"
    assert 'line 3, column 3 ("value"): "oops"' in refusal(log, long=True)
    assert samples(log, long=True, skip_bad_rows=True) == [[None, None, GAP], [4, 5, 1]]


def test_header_before_each_signal_is_no_break_but_one_between_logs_is():
    tables = [f"_time,_value,_field\n1,1,{name}\n2,0,{name}\n" for name in NAMES]
    assert samples("\n".join(tables), long=True) == [[1, 1, 0], [0, 0, 1]]
    parts = ["t,name,value\n" + "".join(f"{t},{name},1\n" for name in NAMES) for t in (1, 2)]
    assert samples("".join(parts), long=True) == [[1, 1, 0], [None, None, GAP], [1, 1, 0]]


def test_long_log_read_as_a_wide_one_suggests_the_option():
    assert "pass --long" in refusal("t,name,value\n1,trim,1\n1,rpm,2\n1,o2,3\n")
