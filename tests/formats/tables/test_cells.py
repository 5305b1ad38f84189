"""Rows that are ragged, incomplete or out of place."""

import pytest

from tests.support.tables import OXYGEN, read, refusal, samples
from thetastream.estimation.layout import GAP, INPUTS_ONLY

HELD = OXYGEN | {"inputs": [{"name": "trim"}, {"name": "rpm", "hold": True}]}
ALL_HELD = OXYGEN | {"inputs": [{"name": "trim", "hold": True}, {"name": "rpm", "hold": True}]}


@pytest.mark.parametrize("missing", ["", " ", "-", "NA", "n/a", "#N/A", "NaN", "null"])
def test_row_with_a_missing_value_is_a_counted_gap(missing):
    log = f"trim,rpm,o2,spare\n1,2,3,{missing}\n{missing},2,3,x\n1,2,{missing},x\n1,2,0,x\n"
    rows, report = read(log)
    assert rows[:, 2].tolist() == [0, GAP, GAP, 1]
    assert report.first_skipped == {
        'no value in column 1 ("trim")': 3,
        'no value in column 3 ("o2")': 4,
    }
    assert report.gaps == report.skipped.total() == 2


def test_first_row_of_missing_values_is_a_gap_and_not_units():
    assert read("trim,rpm,o2\nNA,NA,NA\n1,2,3\n")[1].gaps == 1


def test_empty_cell_of_a_held_input_keeps_the_sample():
    log = "time,trim,rpm,o2\n0,,900,\n1,1,,0\n2,,950,NA\n3,1,,\n4,,,\n"
    assert samples(log, HELD) == [
        [None, 900, INPUTS_ONLY],
        [1, None, 1],
        [None, 950, GAP],
        [1, None, GAP],
        [None, None, GAP],
    ]


def test_rows_of_other_signals_do_not_break_a_log_of_held_inputs():
    log = "trim,rpm,o2,oil\n1,,,\n,900,,\n,,,80\n,,0,\n"
    assert samples(log, ALL_HELD) == [
        [1, None, INPUTS_ONLY],
        [None, 900, INPUTS_ONLY],
        [None, None, 1],
    ]


def test_held_input_must_still_have_a_column():
    assert 'no column is named "rpm"' in refusal("trim,o2\n1,0\n", HELD)


def test_logs_joined_end_to_end_are_not_bridged():
    part = "\ufefftrim,rpm,o2\n%,1/min,V\n1,2,3\n"
    rows, report = read(part * 2)
    assert rows[:, 2].tolist() == [0, GAP, GAP, 0]
    assert report.skipped == {"a repeated header": 2}


@pytest.mark.parametrize("ragged", ["1,2,3", "1,5,2,3,", "1,5,2,3,x", "MARK 001"])
def test_ragged_row_stops_the_reading(ragged):
    log = f"trim,rpm,o2,note\n1,2,3,\n{ragged}\n4,5,0,\n"
    message = refusal(log)
    assert f'line 3: "{ragged}" has' in message
    assert "--skip-bad-rows" in message
    assert samples(log, skip_bad_rows=True) == [[1, 2, 0], [None, None, GAP], [4, 5, 1]]


def test_rows_that_differ_at_their_end_can_be_padded():
    log = "trim,rpm,o2,note\n1,2,3\n4,5,0,warm,at last\n6,7\n"
    assert samples(log, pad_rows=True) == [[1, 2, 0], [4, 5, 1], [6, 7, GAP]]


@pytest.mark.parametrize(
    "log",
    [
        "trim,rpm,o2\n1,5,900,0\n",
        "trim,rpm,o2\n7,1,2,3\n2,1,2,3\n5,1,2,3\n",
        "LogID,trim,rpm,o2\n1,1,2,3,9\n2,1,2,3,9\n3,1,2,3,9\n",
        "time,trim,rpm,o2\n1,1,2,3,9\n2,1,2,3,9\n3,1,2,3,9\n",
    ],
)
def test_extra_field_that_is_not_plainly_an_index_is_asked_about(log):
    message = refusal(log)
    assert "line 2" in message
    assert "--index-column" in message


def test_index_column_can_be_declared():
    assert samples("trim,rpm,o2\nfirst,1,2,3\n", index_column=True) == [[1, 2, 0]]


def test_stray_quote_does_not_swallow_rows():
    start = "trim,rpm,o2,note\n1,2,3,\n"
    assert "line 3: a quote" in refusal(start + '1,2,3,"oops\n4,5,6,\n7,8,9,\n')
    assert "line 3: a quote" in refusal(start + '1,2,3,"\n4,5,6,"\n7,8,9,\n')
    assert "line 3: a quote" in refusal(start + '1,2,3,"oops\n' + "4,5,6,\n" * 30_000)


def test_lines_are_counted_through_notes_that_span_lines():
    log = 'sep=,\r\ntrim,rpm,o2,"a\r\nnote"\r\n1,2,3,"x\r\ny\r\nz"\r\n1,bad,3,\r\n'
    assert 'line 7, column 2 ("rpm")' in refusal(log)


def test_word_that_the_data_use_is_no_summary():
    assert len(samples("mode,trim,rpm,o2\nmax,1,2,3\nmin,1,2,3\nmax,1,2,3\n")) == 3


@pytest.mark.parametrize("second", ["rpm,trim,o2\n2,1,3\n", "oil,Trim,RPM,o2\n80,1,2,3\n"])
def test_joined_log_with_other_columns_is_not_skipped_into(second):
    message = refusal("trim,rpm,o2\n1,2,3\n1,2,3\n" + second, skip_bad_rows=True, pad_rows=True)
    assert "line 4: a second header has the columns in other places" in message


def test_row_with_a_hole_between_spaces_is_never_padded():
    log = "trim rpm o2 oil\n1    2   3  80\n1        3  80\n4    5   0  80\n"
    assert "--pad-rows" not in refusal(log, pad_rows=True)
    found = samples(log, pad_rows=True, skip_bad_rows=True)
    assert found == [[1, 2, 0], [None, None, GAP], [4, 5, 1]]


def test_decimal_commas_between_commas_are_named():
    assert "decimal commas" in refusal("trim,rpm,o2\n1,5,900,0,7\n")


def test_last_row_without_a_time_is_data_unless_it_is_set_off():
    log = "time,trim,rpm,o2\n" + "".join(f"10:0{k},1,2,3\n" for k in range(5))
    assert len(samples(log + ",1,2,3\n")) == 6
    assert len(samples(log + "\n,1,2,3\n")) == 5
