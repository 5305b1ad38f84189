import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.tables import OXYGEN, layout_of, read
from thetastream.errors import InvalidInputError, ThetastreamError, TooLargeError
from thetastream.estimation.layout import GAP, INPUTS_ONLY
from thetastream.formats.tables import Reading, Report, decode_table, encode_table, read_log

HELD = OXYGEN | {"inputs": [{"name": "trim"}, {"name": "rpm", "hold": True}]}
DEFINITIONS = [
    OXYGEN,
    HELD,
    {"dimension": 2, "threshold": [0, 1]},
    {"inputs": [{"name": "1"}], "output": {"name": "2", "cut": 1, "invert": True}},
    {"inputs": [{"name": 'a,"b"\n;c', "hold": True}, {"name": "s", "lags": [1], "hold": True}]},
    {"intercept": True},
]


def decode(text, definition=OXYGEN, **options):
    return decode_table(text.encode(), layout_of(definition), **{"max_rows": 100} | options)


def test_body_becomes_rows_with_gaps_and_a_time():
    batch = decode("time,trim,rpm,o2\n0,1,2,3\n0,,2,3\n2001-09-09T01:46:40Z,4,5,0\n")
    assert batch.rows[:, 2].tolist() == [0, GAP, 1]
    assert (batch.gaps, batch.time) == (1, 1e9)
    assert batch.rows.flags.c_contiguous
    assert batch.rows.flags.writeable


@pytest.mark.parametrize("time", ["0.5", "10:00:00", ""])
def test_time_that_is_no_date_is_ignored(time):
    assert decode(f"time,trim,rpm,o2\n{time},1,2,3\n").time is None


def test_header_alone_is_an_empty_batch():
    assert decode("trim,rpm,o2\n").rows.shape == (0, layout_of(OXYGEN).width)


def test_body_may_leave_out_held_inputs_or_only_refresh_them():
    assert decode("trim,o2\n1,0\n", HELD).rows[0, 2] == 1
    assert decode("rpm\n900\n", HELD).rows[0, 1:3].tolist() == [900, INPUTS_ONLY]
    for body, name in (("rpm,o2\n1,0\n", "trim"), ("trim,rpm\n1,0\n", "o2"), ("a\n1\n", "trim")):
        with pytest.raises(InvalidInputError, match=f'no column is named "{name}"'):
            decode(body, HELD)


def test_refusal_names_line_row_and_field():
    with pytest.raises(InvalidInputError, match='line 4, column 2 \\("rpm"\\): "x"') as caught:
        decode("trim,rpm,o2\n1,2,3\n\n1,x,3\n")
    assert caught.value.extra == {"line": 4, "row": 1, "field": "rpm"}


@pytest.mark.parametrize("end", ["4,5", "Total,5,6"])
def test_body_is_taken_whole_or_not_at_all(end):
    with pytest.raises(InvalidInputError, match="line 3"):
        decode(f"trim,rpm,o2\n1,2,3\n{end}")


def test_ambiguous_number_names_the_parameter_that_settles_it():
    body = "trim;rpm;o2\n1.234;2;3\n"
    with pytest.raises(InvalidInputError, match=r"\?decimal=point"):
        decode(body)
    assert decode(body, decimal="comma").rows[0, 0] == 1234


def test_newest_first_is_refused_where_order_matters():
    body = "time,trim,rpm,o2\n3,1,2,3\n2,1,2,3\n1,1,2,3\n"
    with pytest.raises(InvalidInputError, match="oldest row first"):
        decode(body)
    assert len(decode(body, OXYGEN | {"inputs": [{"name": "trim"}]}).rows) == 3


def test_row_limit():
    assert len(decode("trim,rpm,o2\n" + "1,2,3\n" * 100).rows) == 100
    with pytest.raises(TooLargeError, match="more than 100 rows"):
        decode("trim,rpm,o2\n" + "1,2,3\n" * 101)


@pytest.mark.parametrize("definition", DEFINITIONS)
def test_encoded_rows_decode_to_the_same_rows(definition):
    layout, random = layout_of(definition), np.random.default_rng(5)
    names = list(dict.fromkeys([*layout.signals, layout.output, "dither"]))
    cells = random.choice(["", "NA", "1.234", "-1e-300", "0.1"], size=(200, len(names)))
    cells[:, names.index(layout.output)] = random.choice(["", "NA", "0", "1"], size=200)
    header = ",".join('"' + name.replace('"', '""') + '"' for name in names)
    log = "\n".join([header, *map(",".join, cells)]).encode()
    (block,) = read_log(io.BytesIO(log), layout, Reading(), Report())
    for part in (block, *(block[at : at + 1] for at in range(40))):
        decoded = decode_table(encode_table(part, layout), layout, max_rows=200)
        np.testing.assert_array_equal(decoded.rows, part.rows)
        broken = decode_table(encode_table(part, layout, after_break=True), layout, max_rows=201)
        np.testing.assert_array_equal(broken.rows, np.vstack([layout.blank(1), part.rows]))
        assert broken.gaps == decoded.gaps


WORDS = [
    *("trim", "rpm", "o2", "s", "phi0", "phi1", "time", "name", "value", "dither", "threshold"),
    *("0", "1", "2", "1.5", "1,5", "1.234", "1,234", "1e999", "-inf", "NA", "on", "Total", "٣"),
    *("", "", " ", '"', '"a\nb"', "#", "\0", "\ufeff", "sep=", "10:00", "1/2/3", "é"),
]
ROWS = st.lists(st.sampled_from(WORDS), max_size=4)
STARTS = st.sampled_from([[], ["trim", "rpm", "o2"], ["phi0", "phi1", "s"], ["t", "name", "value"]])
TABLES = st.builds(
    lambda start, rows, separator, end, encoding: end.join(
        map(separator.join, [start, *rows])
    ).encode(encoding, "replace"),
    STARTS,
    st.lists(ROWS | st.lists(st.sampled_from(WORDS), min_size=3, max_size=3), max_size=6),
    st.sampled_from([",", ";", "\t", " ", "  "]),
    st.sampled_from(["\n", "\r", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"]),
)
ENCODINGS = st.sampled_from([None, None, None, "utf-16", "utf-32", "idna", "hex", "\0", "cp932"])


@settings(max_examples=500, deadline=None, derandomize=True)
@given(TABLES | st.binary(max_size=60), st.sampled_from(DEFINITIONS), ENCODINGS)
def test_any_body_is_decoded_or_refused(body, definition, encoding):
    layout = layout_of(definition)
    with suppress(ThetastreamError):
        rows = decode_table(body, layout, max_rows=5, encoding=encoding).rows
        assert rows.shape[1] == layout.width
        assert not np.isinf(rows).any()
        assert np.isfinite(rows[:, layout.s_column : layout.time_column]).all()


FLAGS = ("long", "newest_first", "pad_rows", "skip_bad_rows", "index_column", "header")


@settings(max_examples=500, deadline=None, derandomize=True)
@given(TABLES, st.sampled_from(DEFINITIONS), st.dictionaries(st.sampled_from(FLAGS), st.booleans()))
def test_any_log_is_read_or_refused(log, definition, options):
    with suppress(ThetastreamError):
        rows, report = read(log, definition, **options)
        assert len(rows) == report.rows
        assert not np.isinf(rows).any()


def test_body_takes_no_units_because_the_next_might_have_others():
    with pytest.raises(InvalidInputError, match='"1 kW" is not a number'):
        decode("trim,rpm,o2\n1 kW,2,3\n")
