import gzip
import json

import pytest

from tests.support.tables import OXYGEN, oxygen_log, read, refusal, samples
from thetastream.estimation.layout import GAP, INPUTS_ONLY

HELD = OXYGEN | {"inputs": [{"name": "trim"}, {"name": "rpm", "hold": True}]}
ONE, TWO = (
    '{"trim": 1.234, "rpm": 900, "o2": 0.7}',
    '{"o2": "0.1", "RPM": 0, "rpm": 1, "trim": true}',
)
BOTH = [[1.234, 900, 0], [1, 1, 1]]


def lines(*objects):
    return "".join(json.dumps(item) + "\n" for item in objects)


def test_objects_give_the_rows_of_the_table():
    header, *rows = (line.strip().split(",") for line in oxygen_log(15_000))
    log = lines(*(dict(zip(header, map(float, row), strict=True)) for row in rows))
    assert (read(log)[0] == read("".join(oxygen_log(15_000)))[0]).all()


@pytest.mark.parametrize(
    "log",
    [
        f"{ONE}\n{TWO}",
        f"\ufeff{ONE}\r\n\r\n# warm\r\n  {TWO}\r\n{ONE[:20]}",
        f"[\n  {ONE},\n  {TWO}\n]\n",
        f"{ONE}\n{TWO}\n".encode("utf-16"),
        gzip.compress(f"{ONE}\n{TWO}\n".encode()),
    ],
    ids=["plain", "untidy", "array", "utf-16", "gzip"],
)
def test_same_rows_however_the_objects_were_saved(log):
    assert samples(log) == BOTH


def test_nested_fields_go_by_their_path():
    log = lines(*[{"ecu": {"trim": 1, "speeds": [2, 9]}, "o2": 3}] * 2)
    assert 'did you mean "ecu.trim"' in refusal(log)
    assert samples(log, columns={"trim": "ecu.trim", "rpm": "ecu.speeds.0"}) == [[1, 2, 0]] * 2


def test_observations_of_the_api_are_read_with_their_thresholds():
    log = lines({"phi": [1, 2], "s": 1, "threshold": 5}, {"phi": [3, 4], "s": 0, "threshold": [6]})
    assert read(log, {"dimension": 2})[0].tolist() == [[1, 2, 1, 0, 5], [3, 4, 0, 0, 6]]


def test_field_may_first_come_far_into_the_log():
    log = lines(*[{"trim": 1, "o2": 0}] * 2000, {"rpm": 900, "o2": None}, {})
    assert samples(log, HELD)[-3:] == [[1, None, 1], [None, 900, INPUTS_ONLY], [None, None, GAP]]


def test_objects_may_each_be_one_reading():
    log = lines(*({"ts": 5, "topic": name, "payload": 2} for name in ("trim", "rpm", "o2")))
    assert "pass --long" in refusal(log)
    assert samples(log, long=True) == [[2, 2, 0]]


@pytest.mark.parametrize("bad", ["rebooting", ONE[:-5], "7", '{"a":' * 5000])
def test_line_that_is_no_object_is_named_or_is_a_gap(bad):
    log = f"{ONE}\n{bad}\n{TWO}\n"
    assert "line 2: " in refusal(log)
    assert samples(log, skip_bad_rows=True) == [BOTH[0], [None, None, GAP], BOTH[1]]


def test_ids_used_as_names_are_refused():
    assert "different fields" in refusal(lines(*({f"id{k}": 1} for k in range(6000))))
