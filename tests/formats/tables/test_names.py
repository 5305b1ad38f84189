import pytest

from tests.support.tables import read, refusal, samples

READY = {"dimension": 2}
NUMBERED = {"inputs": [{"name": "1"}], "output": {"name": "2"}}


def named(*inputs):
    return {"inputs": [{"name": name} for name in inputs]}


@pytest.mark.parametrize(
    "header",
    ["phi[0],phi[1],s", "phi0,phi1,S", "phi_0,phi_1,s", "Phi 1,Phi 2,s", "φ0,φ1,s", "", "title"],
)
def test_ready_made_regressors_go_by_their_natural_names_or_by_position(header):
    assert samples(f"{header}\n2,-1,1\n0.5,3,off\n", READY) == [[2, -1, 1], [0.5, 3, 0]]


def test_ready_made_columns_may_come_in_any_order():
    assert samples("s,phi2,time,phi1\n1,-1,9,2\n", READY) == [[2, -1, 1]]


def test_too_many_regressor_columns_are_refused():
    assert "more phi columns" in refusal("phi0,phi1,phi2,s\n1,2,3,1\n", READY)
    assert "must have 3 columns, not 4" in refusal("9,2,-1,1\n", READY)


@pytest.mark.parametrize(
    "log",
    [
        "1.5,1\n2.5,0\n",
        "   1.5e+00\t   1\t\n   2.5e+00\t   0\t\n",
        "1,5;1\n2,5;0\n",
        "1,5 1\n2,5 0\n",
        "Bench 4, run 7\n1.5 1\n2.5 0\n",
        "heater,switch\nV,\n1.5,1\n2.5,0\n",
        "1,2\n1.5,1\n2.5,0\n",
        "time,2,1\n7,1,1.5\n8,0,2.5\n",
    ],
)
def test_numbers_name_columns(log):
    assert samples(log, NUMBERED) == [[1.5, 1], [2.5, 0]]


def test_first_row_that_counts_up_is_ambiguous():
    log = "0,1,2\n1.5,1,7\n2.5,0,7\n"
    assert "--no-header" in refusal(log, NUMBERED)
    assert samples(log, NUMBERED, skip_lines=1) == [[1.5, 1], [2.5, 0]]
    assert samples(log, NUMBERED, header=False) == [[0, 1], [1.5, 1], [2.5, 0]]


def test_title_that_looks_like_data_is_asked_about():
    assert "--skip-lines 1" in refusal("Bench 4\n1.5 1\n2.5 0\n", NUMBERED)


def test_named_signals_need_a_header_or_positions():
    assert "--column trim=1" in refusal("1.5,900,0.7\n")
    assert samples("0.7,900,1.5\n", columns={"trim": "3", "rpm": "2", "o2": "1"}) == [[1.5, 900, 0]]


def test_misspelt_column_gets_the_nearest_names():
    message = refusal("Title\ntime;Trimm;rpm;o2\n0;1;2;3\n")
    assert 'line 2: no column is named "trim"; did you mean "Trimm"' in message
    assert '"O2 sensor (V)"' in refusal("trim,rpm,O2 sensor (V)\n1,2,3\n")
    assert 'the names are "a", "b", "c"' in refusal("a,b,c\n1,2,3\n")


def test_two_columns_with_one_name_need_a_choice():
    log = "Trim,rpm,TRIM,o2\n1,2,3,4\n"
    message = refusal(log)
    assert 'column 1 ("Trim") and column 3 ("TRIM") each match "trim"' in message
    assert "--column trim=1" in message
    assert samples(log, columns={"trim": "3"}) == [[3, 2, 0]]


def test_suggested_option_is_quoted_for_the_shell():
    assert "--column 'oil $(x)=COLUMN'" in refusal("a,s\n1,1\n", named("oil $(x)"))


def test_exact_name_beats_one_in_another_case():
    assert samples("t,T,s\n1,2,1\n", named("T", "t")) == [[2, 1, 1]]
    assert "matches both" in refusal("t,s\n1,1\n", named("T", "t"))


@pytest.mark.parametrize(
    ("name", "page"),
    [("Öl °C", "cp1252"), ("Öl °C", "cp850"), ("Давление", "cp1251"), ("回転数", "cp932")],
)
def test_name_in_a_legacy_code_page_is_found(name, page):
    assert samples(f"{name};s\n2;1\n".encode(page), named(name)) == [[2, 1]]


def test_code_page_that_decides_between_columns_is_asked_for():
    log = b"\xe9l,\x82l,s\n1,2,1\n"
    assert "--encoding" in refusal(log, named("él"))
    assert samples(log, named("él"), encoding="cp850") == [[2, 1]]
    assert "--encoding" in refusal("ความดัน,s\n1,1\n".encode("cp874"), named("ความดัน"))


def test_threshold_and_dither_columns_apply_to_their_row():
    log = "phi0,s,Threshold,dither\n2,1,0.5,-0.25\n"
    rows, report = read(log, {"dimension": 1, "threshold": 7})
    assert rows.tolist() == [[2, 1, -0.25, 0.5]]
    assert len(report.notes) == 2
    rows, _ = read(log, {"dimension": 1, "threshold": 7}, columns={"threshold": ""})
    assert rows.tolist() == [[2, 1, -0.25, 7]]


def test_several_thresholds_need_all_their_columns():
    levels = {"dimension": 1, "threshold": [0, 1]}
    assert read("phi,s,threshold1,threshold2\n2,2,3,4\n", levels)[0].tolist() == [[2, 2, 0, 3, 4]]
    assert "needs all of the columns" in refusal("phi,s,threshold\n2,2,3\n", levels)
    assert "needs all of the columns" in refusal("phi,s,threshold0\n2,2,3\n", levels)
    assert "must be increasing" in refusal("phi,s,threshold0,threshold1\n2,2,4,3\n", levels)


def test_input_called_dither_is_not_also_the_dither():
    assert read("Dither,s\n2,1\n", named("Dither"))[0].tolist() == [[2, 1, 0, 0]]


@pytest.mark.parametrize(
    "top",
    [
        "Time,Speed,Fuel,Probe\ns,rpm,%,V\n",
        "Time,Speed,Fuel,Probe\n[s],[1/min],[1],[V]\n,Avg,Avg,Smp\n",
        "Logger,bench,v2,table\nTime,Speed,Fuel,Probe\nTS,rpm,%,V\n,Avg,Avg,Smp\n",
        "Trigger,rpm\nRate,fast\nTime,Speed,Fuel,Probe\n",
        "Triggered by rpm\nTime,Speed,Fuel,Probe\n",
        "#group,false,true,true\nTime,Speed,Fuel,Probe\n",
    ],
)
def test_names_are_listed_from_the_header_and_not_from_units_or_a_preamble(top):
    assert 'the names are "Time", "Speed", "Fuel", "Probe"' in refusal(top + "1,2,3,4\n" * 9)


@pytest.mark.parametrize("others", [0, 300])
@pytest.mark.parametrize("start", ["Channel : ", "name=", "Signal,"])
def test_names_listed_one_a_line_are_matched_to_positions(start, others):
    names = ["o2", "rpm", "trim", *(f"spare {k}" for k in range(others))]
    log = "".join(f"{start}{name}\nID : {k}\nType : Raw\n" for k, name in enumerate(names))
    log += ("10:00:00,3,2,1" + ",0" * others + "\n") * 40
    message = refusal(log)
    assert 'list "o2", "rpm", "trim"' in message
    assert "--column trim=4 --column rpm=3 --column o2=2" in message
    assert samples(log, columns={"trim": "4", "rpm": "3", "o2": "2"}) == [[1, 2, 0]] * 40
