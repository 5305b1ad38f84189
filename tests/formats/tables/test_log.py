"""Every way of saving one log gives the same rows."""

import gzip
import tracemalloc

import pytest

from tests.support.tables import OXYGEN, layout_of, oxygen_log, read, refusal, samples
from thetastream.formats.tables import Reading, Report, read_log

CLEAN = "time,trim,rpm,o2\n0.1,1.5,1900,0.71\n0.2,-1.25,2100.5,0.11\n0.3,0,3900,0.45\n"
EXPECTED = [[1.5, 1900, 0], [-1.25, 2100.5, 1], [0, 3900, 1]]
HEADER, *ROWS = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def joined(*lines):
    return "\n".join(lines) + "\n"


def each_line(change):
    return joined(*map(change, CLEAN.splitlines()))


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "code page in an unused name": CLEAN.replace("time", "Zähler").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 1).replace("1\n", "1\r"),
    "no last line end": CLEAN.rstrip(),
    "padded with nul": CLEAN + "\0" * 600,
    "ctrl-z": CLEAN + "\x1a",
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": each_line(lambda line: "  " + line.replace(",", "   ") + " "),
    "spaces and tabs": joined(HEADER.replace(",", " "), *(r.replace(",", " \t") for r in ROWS)),
    "aligned names with spaces": CLEAN.replace("time", "run time").replace(",", "   "),
    "comment sign before the header": "# " + CLEAN.replace(",", " "),
    "space after commas": CLEAN.replace(",", ", "),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": joined(*('"' + x.replace(";", '","') + '"' for x in GERMAN.split())),
    "thousands commas": CLEAN.replace("1900", '"1,900"').replace("2100.5", '"2,100.5"'),
    "thousands points": GERMAN.replace("1900", "1.900").replace("2100", "2.100"),
    "thousands spaces": GERMAN.replace("2100", "2\xa0100").encode("cp1252"),
    "thousands apostrophes": CLEAN.replace("2100", "2'100"),
    "typographic minus": CLEAN.replace("-", "−"),
    "exponents": CLEAN.replace("1900", "1.9E+03"),
    "sep line": "sep=;\n" + GERMAN,
    "titles": joined("Bench 4, run 7", "", "Rate,10", '"Saved: today"') + CLEAN,
    "names listed in the titles": joined("Channels,o2,rpm,trim,,,") + CLEAN,
    "group names": joined(",fuel,engine,exhaust") + CLEAN,
    "units": joined(HEADER, "s,%,1/min,V", *ROWS),
    "units with a 1": joined(HEADER, "[s],1,,[V]", *ROWS),
    "case and padding": joined("#Time , TRIM,Rpm ,\tO2", *ROWS),
    "empty rows": joined("", HEADER, "", ROWS[0], ",,,", "  ", *ROWS[1:], ",,,", ""),
    "comments": joined(HEADER, "# warm", ROWS[0], "# hot, really", *ROWS[1:]),
    "named index": joined("," + HEADER, *(f"{k},{row}" for k, row in enumerate(ROWS))),
    "unnamed index": joined(HEADER[5:], *(f"{k},{row[4:]}" for k, row in enumerate(ROWS))),
    "trailing separator": each_line(lambda line: line + ","),
    "trailing separator on rows": joined(HEADER, *(row + "," for row in ROWS)),
    "trailing separator on header": joined(HEADER + ",", *ROWS),
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "note over two lines": joined(HEADER + ",note", *(row + ',"one\ntwo"' for row in ROWS)),
    "date and clock under one name": joined(
        "time trim rpm o2", *(f"2025-01-02 10:00:0{r[2]} {r[4:].replace(',', ' ')}" for r in ROWS)
    ),
    "total": CLEAN + "Total,0.25,7900.5,1.27\nMean,0.08,2633.5,0.42\n",
    "summary on top": joined(HEADER, "Max,1.5,3900,0.71", "Min value,-1,1900,0.1", *ROWS),
    "total with more words": CLEAN + "Total rows:,3,3,3\n",
    "means without a label": CLEAN + ",,,\n,0.08,2633.5,0.42\n",
    "remarks below": CLEAN + "End of log\nSamples: 3\n",
    "each line in one cell": each_line(lambda line: f'"{line}"'),
    "signs set apart": CLEAN.replace("-", "-  ").replace("1900", "+ 1900"),
    "settings in JSON on top": '{"rate": 10}\n' + CLEAN,
    "cut short": CLEAN + "0.4,1.",
}


@pytest.mark.parametrize("name", SAME)
def test_same_rows_however_the_log_was_saved(name):
    assert samples(SAME[name]) == EXPECTED


def test_rows_left_out_at_the_end_are_reported():
    assert read(SAME["total"])[1].skipped == {"a summary below the data": 2}
    assert read(SAME["summary on top"])[1].skipped == {"a summary above the data": 2}
    assert read(SAME["remarks below"])[1].first_skipped == {"text below the data": 5}
    assert read(SAME["cut short"])[1].first_skipped == {"cut short at the end of the log": 5}


def test_units_row_and_index_column_are_reported():
    assert "line 2" in read(SAME["units"])[1].notes[0]
    assert "first column" in read(SAME["unnamed index"])[1].notes[0]


def test_newest_first_is_reversed_across_blocks():
    header, *lines = oxygen_log(40_000)
    backwards = "".join([header, *lines[::-1]])
    rows, report = read(backwards, newest_first=True)
    assert (rows == read("".join([header, *lines]))[0]).all()
    assert report.warnings == []


@pytest.mark.parametrize(
    "times",
    [
        ["3", "2", "1"],
        ["10:00:01,5", "10:00:01,1", "9:59:59,0"],
        ["1:00:00 PM", "12:30:00 PM", "11:59:00 AM"],
        ["2025-01-02T00:00:01Z", "2025-01-02T00:00:00Z", "2025-01-01T23:59:59Z"],
        ["01.02.2025 00:10", "31.01.2025 23:50", "31.01.2025 23:40"],
        ["01-Apr-2025 00:00:01", "31-Mar-2025 23:59:59", "31-Mar-2025 23:59:58"],
        ["Wed Jan  1 00:00:00 2025", "Tue Dec 31 23:59:59 2024", "Tue Dec 31 23:59:58 2024"],
        ["March 4, 2025 1:00 PM", "March 4, 2025 11:00 AM", "February 28, 2025 2:00 PM"],
        ["Apr 1 00:00:00", "Mar 31 23:00:00", "Mar 31 22:00:00"],
        ["2025-03-04 10:00:02 UTC", "2025-03-04 10:00:01 UTC", "2025-03-04 10:00:00 UTC"],
        ["2025/10/26 02:10 +0100", "2025/10/26 02:50 +0200", "2025/10/26 02:40 +0200"],
        ["2/1/2025", "1/31/2025", "1/30/2025"],
    ],
)
def test_time_column_shows_the_order(times):
    def log(times):
        return joined("Timestamp;trim;rpm;o2", *(f"{time};1;2;3" for time in times))

    assert "pass --newest-first" in read(log(times))[1].warnings[0]
    assert read(log(times[::-1]))[1].warnings == []
    assert "rises" in read(log(times[::-1]), newest_first=True)[1].warnings[0]


@pytest.mark.parametrize("name", ["T", "T_oil", "T (°C)", "injection time"])
def test_other_falling_quantities_are_not_taken_for_time(name):
    assert read(joined(f"{name},trim,rpm,o2", "3,1,2,3", "2,1,2,3", "1,1,2,3"))[1].warnings == []


def test_log_sorted_by_another_column_warns_if_the_sensor_has_lags():
    header, *lines = oxygen_log(200)
    log = "".join([header, *sorted(lines, key=lambda line: float(line.split(",")[2]))])
    assert "sort the log by time" in read(log)[1].warnings[0]
    assert read(log, OXYGEN | {"inputs": [{"name": "trim"}]})[1].warnings == []
    assert read(log.replace("time", "injection time"))[1].warnings == []


def test_midnight_is_not_taken_for_newest_first():
    log = joined("time,trim,rpm,o2", "23:59:59,1,2,3", "00:00:00,1,2,3", "00:00:01,1,2,3")
    assert read(log)[1].warnings == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), ".xls"),
        (b"PK\x03\x04 not really", "not a readable xlsx"),
        (b"x" * 3_000_000, "not a table"),
        (b'[\n  {\n    "trim": 1\n  }\n]', "this is JSON"),
        (b"<html><table>\n<tr><td>trim</td></tr>", "this is HTML"),
    ],
    ids=["empty", "gzip", "xls", "zip", "one long line", "json", "html"],
)
def test_other_files_are_refused_by_name(content, message):
    assert message in refusal(content)


def test_unknown_encoding_is_refused():
    assert '"rot13" is not a known text encoding' in refusal(CLEAN, encoding="rot13")


@pytest.mark.parametrize("newest_first", [False, True])
def test_memory_does_not_grow_with_the_log(tmp_path, newest_first):
    def peak(count):
        path = tmp_path / "log.csv"
        path.write_text(HEADER + "\n" + joined(*ROWS) * (count // 3))
        reading = Reading(newest_first=newest_first)
        tracemalloc.start()
        try:
            with path.open("rb") as file:
                assert sum(map(len, read_log(file, layout_of(OXYGEN), reading, Report()))) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(90_000) < 1.2 * peak(39_000)
