import pytest

from tests.support.tables import read, refusal, samples
from thetastream.estimation.layout import GAP

ONE = {"inputs": [{"name": "u"}]}


def inputs(log, **options):
    return [row[0] for row in samples(log, ONE, **options)]


@pytest.mark.parametrize("log", ["u;s\n1.234;1\n", "u\ts\n1,234\t1\n", 'u,s\n"1,234",1\n'])
def test_three_digits_after_a_mark_are_ambiguous_on_their_own(log):
    message = refusal(log, ONE)
    assert 'line 2, column 1 ("u"): "1' in message
    assert "--decimal point" in message
    assert "--decimal comma" in message


@pytest.mark.parametrize(
    ("log", "options", "expected"),
    [
        ("u;s\n1.234;1\n", {"decimal": "."}, [1.234]),
        ("u;s\n1.234;1\n", {"decimal": ","}, [1234]),
        ("u,s\n1.234,1\n", {}, [1.234]),
        ("u s\n1.234 1\n", {}, [1.234]),
        ("u;s\n1.234;1\n0.125;1\n", {}, [1.234, 0.125]),
        ("u;s\n1.234;1\n2,5;1\n", {}, [1234, 2.5]),
        ("u;s\n1,234;1\n1,234,567;1\n", {}, [1234, 1234567]),
        ("time;u;s\n0,5;1,234;1\n", {}, [1.234]),
    ],
)
def test_other_values_or_an_option_settle_the_mark(log, options, expected):
    assert inputs(log, **options) == expected


def test_unused_column_never_turns_a_decimal_into_thousands():
    assert "--decimal" in refusal("version;u;s\n1.2;1,234;1\n", ONE)


def test_three_decimals_beside_whole_hundreds_are_ambiguous():
    assert '"1,025" could have' in refusal("trim;rpm;o2\n1,5;860;0,7\n1,5;1,025;0,7\n")


def test_thousands_inferred_from_another_column_are_reported():
    rows, report = read("trim;rpm;o2\n1,5;1.900;0,7\n")
    assert rows[0, 1] == 1900
    assert '"1.900" on line 2 was read as thousands' in report.notes[0]


def test_columns_may_differ_in_their_mark_but_then_nothing_is_thousands():
    assert samples("trim;rpm;o2\n1,5;900;0.7\n") == [[1.5, 900, 0]]
    assert '"1.900"' in refusal("trim;rpm;o2\n1,5;1.900;0.7\n")


def test_column_that_changes_its_mark_is_refused_far_into_the_log():
    log = "u;s\n" + "1.5;1\n" * 60_000 + "1,5;1\n"
    assert 'line 60002, column 1 ("u"): "1,5" does not fit the decimal point' in refusal(log, ONE)


@pytest.mark.parametrize(
    ("cell", "problem"),
    [
        *((cell, "is not a number") for cell in ("14. Feb", "1_000", "0x10", "12 V", "#DIV/0!")),
        *((cell, "is not a number") for cell in ("(5)", "5-", "1 2", "10.12.2023", "1²")),
        ("-inf", "is not finite"),
        ("1e999", "is so large"),
        ("1e51", "is so large"),
    ],
)
def test_unusable_value_is_named_with_its_line_and_column(cell, problem):
    log = f"title\n\ns,u\n1,2\n\n0,{cell}\n1,3\n"
    assert f'line 6, column 2 ("u"): "{cell}" {problem}' in refusal(log, ONE)
    assert samples(log, ONE, skip_bad_rows=True) == [[2, 1], [None, GAP], [3, 1]]


def test_unusable_first_row_is_not_taken_for_units():
    assert "line 2" in refusal("u,s\n12 V,high\n1,1\n", ONE)
    assert "line 2" in refusal("u,s\nabout 3,1\n1,1\n", ONE)


def test_bits_in_words():
    log = "u,s\nON,true\noff,FALSE\n1.0, On \n"
    assert samples(log, ONE) == [[1, 1], [0, 0], [1, 1]]


def test_analogue_output_without_a_cut_says_so():
    assert 'line 3, column 2 ("s"): 0.71 must be 0 or 1' in refusal("u,s\n1,1\n1,0.71\n", ONE)


def test_further_words_and_codes_for_no_value_can_be_named():
    log = "u;s\n1,5;Rich\n-9999,00;lean\n2,5;BURNOUT\n3,5; LEAN\n"
    assert "--word lean=0 --word rich=1" in refusal(log, ONE)
    options = {"words": {"rich": 0, "lean": 1}, "missing": ("-9999", "burnout")}
    assert samples(log, ONE, **options) == [[1.5, 0], [None, GAP], [2.5, GAP], [3.5, 1]]
    assert read(log, ONE, **options)[1].skipped.total() == 2


@pytest.mark.parametrize("stray", ["-9999", "-127", "65535", "45702"])
def test_value_far_from_the_others_warns(stray):
    log = "u,s\n" + "".join(f"{stray if k % 3 == 1 else k / 10},1\n" for k in range(100))
    [warning] = read(log, ONE)[1].warnings
    assert warning.startswith(f'line 3, column 1 ("u"): {stray} is far')
    assert read(log, ONE, missing=(stray,))[1].warnings == []


@pytest.mark.parametrize(
    "values", [range(-999, 999), range(9000, 10_000), [0] * 99 + [5000], [k**4 for k in range(99)]]
)
def test_wide_ranges_and_rare_steps_do_not_warn(values):
    assert read("u,s\n" + "".join(f"{u},1\n" for u in values), ONE)[1].warnings == []


@pytest.mark.parametrize(
    "unit", [" °C", "°C", "%", "\xa0kPa", " m³/h", " m3/h", " 1/min", " deg C"]
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_unit_that_a_whole_column_has_is_left_off(unit, encoding):
    log = f"u;s\n21,5{unit};1\nNA;1\n-3{unit};0\n1.200,5{unit};0\n".encode(encoding)
    assert inputs(log) == [21.5, None, -3, 1200.5]
    assert read(log, ONE)[1].notes[0].startswith('"u" was read in')


@pytest.mark.parametrize(
    ("usual", "other"), [("950 W", "1.2 kW"), ("950", "1.2 K"), ("1.2 K", "9")]
)
@pytest.mark.parametrize("count", [2, 30_000])
def test_column_that_changes_its_unit_is_refused(usual, other, count):
    message = refusal("u,s\n" + f"{usual},1\n" * count + f"{other},1\n", ONE)
    assert f'line {count + 2}, column 1 ("u"): "{other}" is not a number' in message
    assert "--" not in message


def test_each_signal_of_a_long_log_has_its_own_unit():
    log = "t,name,value\n1,trim,1.5 %\n1,rpm,900\n1,o2,0.7 V\n"
    assert samples(log, long=True) == [[1.5, 900, 0]]
