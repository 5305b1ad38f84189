"""Each row's time, in seconds."""

import io
import json

import numpy as np
import pytest

from tests.support.tables import layout_of
from thetastream.formats.tables import Reading, Report, read_log
from thetastream.formats.tables.times import Clock

#: 2025-02-28 23:59:59 UTC, and two seconds later.
DATED = [1740787199, 1740787201]
TIMES = [
    ("time", ["2025-02-28T23:59:59Z", "2025-03-01T01:00:01+01:00"], DATED),
    ("time", ["28.02.2025 23:59:59", "01.03.2025 00:00:01"], DATED),
    ("time", ["2/28/25 11:59:59 PM", "3/1/25 12:00:01 AM"], DATED),
    ("time", ["28 Feb 2025 23:59:59", "1 Mar 2025 00:00:01"], DATED),
    ("date;time", ["28.02.2025;23:59:59", "01.03.2025;00:00:01"], DATED),
    *(("ts", [f"{time}{'0' * zeros}" for time in DATED], DATED) for zeros in (0, 3, 6, 9)),
    ("time", ["23:59:59", "00:00:01,5"], [86399, 86401.5]),
    ("time", ["59:59.5", "1:00:00.5"], [3599.5, 3600.5]),
    ("Time (msec)", ["0", "250"], [0, 0.25]),
    ("time_min", ["1", "2,5"], [60, 150]),
    ("seconds", ["0,5", "1"], [0.5, 1]),
]


def times_of(log, report=None, **options):
    layout, reading = layout_of({"inputs": [{"name": "u"}]}), Reading(**options)
    blocks = read_log(io.BytesIO(log.encode()), layout, reading, report or Report())
    return np.concatenate([block.rows[:, layout.time_column] for block in blocks])


@pytest.mark.parametrize(("name", "cells", "expected"), TIMES)
def test_every_kind_of_log_gives_the_same_seconds(name, cells, expected):
    wide = f"{name};u;s\n" + "".join(f"{cell};1;1\n" for cell in cells)
    long = f"{name};name;value\n" + "".join(f"{cell};{n};1\n" for cell in cells for n in "us")
    rows = [dict(zip(name.split(";"), cell.split(";"), strict=True)) for cell in cells]
    objects = "".join(json.dumps(row | {"u": 1, "s": 1}) + "\n" for row in rows)
    named = {"long": True, "long_columns": (name.split(";")[-1], "name", "value")}
    for found in (times_of(wide), times_of(long, **named), times_of(objects)):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def test_times_follow_their_rows_when_the_newest_is_first():
    log = "time,u,s\n00:00:01,1,1\n00:00:00,1,1\n23:59:58,1,1\n"
    assert np.diff(times_of(log, newest_first=True)).tolist() == [2, 1]


def test_row_without_a_time_has_none():
    assert np.isnan(times_of("u,s\n1,1\n")).all()
    assert np.isnan(times_of("time,u,s\n1,1,1\n,1,1\n3,1,1\n")).tolist() == [False, True, False]


def seconds_of(name, cells):
    clock = Clock([name], [0])
    return clock.seconds(clock.moments([[cell] for cell in cells]))


@pytest.mark.parametrize(("step", "decimals"), [(0.5, 10), (1, 10), (3600, 10), (60, 5), (900, 5)])
def test_a_spreadsheets_day_numbers_are_dates(step, decimals):
    elapsed = step * np.arange(40)
    days = [f"{46037.5 + time / 86_400:.{decimals}f}" for time in elapsed]  # 15 January 2026
    assert seconds_of("time", days) - 1_768_478_400 == pytest.approx(elapsed, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "step"),
    [("time", 1), ("time", 0.0125), ("time", 0.0001), ("time", 0.0123457), ("time (s)", 1 / 24)],
)
def test_seconds_since_midnight_are_not_taken_for_day_numbers(name, step):
    times = 46037.5 + step * np.arange(40)
    assert seconds_of(name, [f"{time:.10f}" for time in times]) == pytest.approx(times, abs=1e-9)


@pytest.mark.parametrize("decimals", [5, 10])
@pytest.mark.parametrize(
    ("rate", "step", "said"),
    [(30, 1 / 30, "as seconds"), (60, 1 / 60, "as seconds"), (24, 3600, "day numbers, 24 a day")],
)
def test_times_that_may_be_either_get_the_likelier_reading_and_a_note(rate, step, said, decimals):
    log = "time,u,s\n" + "".join(f"{46037.5 + k / rate:.{decimals}f},1,1\n" for k in range(40))
    report = Report()
    assert np.diff(times_of(log, report)) == pytest.approx(step, abs=1e-5)
    assert [note for note in report.notes if said in note]
