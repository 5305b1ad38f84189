import gzip
import json
import os
import pty
import subprocess
import time
from contextlib import suppress

import numpy as np
import pytest

from tests.support.commands import call
from tests.support.paths import THETASTREAM
from tests.support.real_logs import REFERENCES, assert_matches_reference, definition_of
from tests.support.service import clean_environment, run
from tests.support.tables import OXYGEN, OXYGEN_FLAGS, OXYGEN_THETA, oxygen_log


def fit(*arguments):
    return call("fit", *arguments)


def estimate(*arguments):
    failure, output, _ = fit(*arguments, "--json")
    assert not failure
    return json.loads(output)


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "drive.csv"
    path.write_text("".join(oxygen_log(3000)))
    return path


@pytest.mark.parametrize("name", REFERENCES)
def test_real_log_matches_its_batch_fit(shared_data, name):
    log = shared_data / name
    assert_matches_reference(log, estimate(log, "--config", definition_of(log)))


def test_real_log_with_a_dead_sensor_warns(shared_data):
    log = shared_data / "tunerstudio_ms_test.msl"
    found = estimate(log, "--input", "RPM", "--input", "MAP", "--output", "O2", "--cut", "0.45")
    assert found["count"] == 7977
    assert "saturated_output" in [warning["code"] for warning in found["warnings"]]


def test_real_log_mangled_by_a_spreadsheet_is_refused_for_those_columns_only(shared_data):
    log, output = shared_data / "mems_excel_mangled.csv", ("--output", "80x0A_idle_switch")
    failure, printed, _ = fit(log, "--input", "80x08_battery_voltage", *output)
    assert 'line 2, column 9 ("80x08_battery_voltage"): "14. Feb" is not a number' in failure
    assert printed == ""
    assert fit(log, "--input", "80x07_map_kpa", *output)[::2] == (0, "")


def test_flags_and_file_give_the_same_estimate_near_the_truth(log, tmp_path):
    (config := tmp_path / "oxygen.json").write_text(json.dumps(OXYGEN), encoding="utf-16")
    found = estimate(log, *OXYGEN_FLAGS, "--save-definition", saved := tmp_path / "saved.json")
    assert found["count"] == 2999
    assert (np.abs(np.subtract(found["theta"], OXYGEN_THETA)) < 4 * np.array(found["stderr"])).all()
    assert estimate(log, "--config", config)["theta"] == found["theta"]
    assert estimate(log, "--config", saved)["theta"] == found["theta"]


def test_gzipped_log_newest_first_through_a_pipe(log):
    header, *lines = oxygen_log(3000)
    piped = gzip.compress("".join([header, *lines[::-1]]).encode("utf-16"))
    result = run("fit", "-", *OXYGEN_FLAGS, "--newest-first", "--json", input=piped, text=False)
    assert result.stderr == b""
    assert json.loads(result.stdout)["theta"] == estimate(log, *OXYGEN_FLAGS)["theta"]


def test_skipped_rows_are_reported_and_lags_do_not_bridge_them(log):
    lines = oxygen_log(100)
    lines[10] = lines[50] = "1.0,NA,900,0.1\n"
    log.write_text("".join(lines))
    _, output, remarks = fit(log, *OXYGEN_FLAGS, "--json")
    # Each of the three runs of complete rows spends one on filling the lag.
    assert json.loads(output)["count"] == 100 - 2 - 3
    assert remarks == 'skipped 2 rows:\n  2 × no value in column 2 ("trim"), from line 11\n'


def test_switch_point_prediction_and_history(log, tmp_path):
    asked = ["--switch-point", "trim", "--predict", "--at", "rpm=1000", "--at", "trim=0.4167"]
    found = estimate(log, *OXYGEN_FLAGS, *asked, "--save-history", history := tmp_path / "h.json")
    low, high = found["switch_point"]["ci95"]
    assert low < (1 - 0.0005 * 1000) / (0.8 + 0.4) < high
    assert found["prediction"]["probability"] == pytest.approx(0.5, abs=0.06)
    assert json.loads(history.read_text())["points"][-1]["theta"] == found["theta"]


def test_table_shows_names_as_text_and_ends_with_the_warnings(log):
    log.write_text("[red]u[/red] :smile:,s\n" + "".join(f"{k % 7},1\n" for k in range(2000)))
    name = "[red]u[/red] :smile:"
    failure, output, _ = fit(log, "--input", f"{name}:0", "--switch-point", name)
    assert not failure
    assert output.startswith("These data cannot say where the output switches.")
    assert "\n\n2,000 observations, " in output
    assert output.count(name) >= 2
    assert output.index("switch point") < output.index("warning saturated_output: ")


def test_names_on_the_command_line_survive_an_ascii_locale(log):
    log.write_text("Öl,s\n1,1\n2,0\n", encoding="utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    result = run("fit", log, "--input", "Öl", "--json", env=locale)
    assert json.loads(result.stdout)["names"] == ["intercept", "Öl"]


def test_table_survives_a_console_without_greek(log):
    log.write_text("trim,rpm,o2\n" + "".join(f"{k % 7},{k % 5},1\n" for k in range(2000)))
    result = run("fit", log, *OXYGEN_FLAGS, env={"PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0
    assert "saturated_output" in result.stdout


@pytest.mark.parametrize(
    ("content", "extra", "message"),
    [
        ("trim,rpm,o2\n", [], "drive.csv: there are no rows of data"),
        ("trim,rpm,o2\n1,2,\n", [], "no row has all of the inputs and the output"),
        ("trim,rpm,o2\n1,2,3\n", [], "the lags need a longer run"),
        ("trim;rpm;o2\n1.234;2;3\n", [], "which. Pass --decimal point"),
        ("", ["--switch-point", "trm"], 'no input "trm"; did you mean "trim"'),
        ("", ["--predict", "--at", "trim=1"], 'no --at gives "rpm"'),
        ("", ["--column", "oil=3"], '--column names "oil"'),
        ("", ["--input", "a\x1b[2J"], "control character"),
        ("", ["--delimiter", "::"], "--delimiter must be"),
        ("", ["--save-history", "no/such/folder.json"], "there is no folder"),
    ],
)
def test_refusals_name_their_cause(log, content, extra, message):
    log.write_text(content or "trim,rpm,o2\n1,2,3\n")
    failure, output, _ = fit(log, *OXYGEN_FLAGS, *extra)
    assert message in failure
    assert output == ""


def test_failure_exits_without_a_traceback(tmp_path):
    result = run("fit", tmp_path / "absent.csv", *OXYGEN_FLAGS)
    assert result.returncode == 1
    assert result.stderr == f"error: {tmp_path}/absent.csv: No such file or directory\n"


def test_progress_goes_to_the_terminal_and_not_into_the_result():
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    command = [THETASTREAM, "fit", "-", *OXYGEN_FLAGS, "--json"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": terminal}
    header, *lines = (line.encode() for line in oxygen_log(5000))
    with subprocess.Popen(command, env=clean_environment(TERM="xterm"), **pipes) as process:
        process.stdin.write(header)
        shown, rows, deadline = b"", 0, time.monotonic() + 60
        while b"Reading" not in shown:
            assert time.monotonic() < deadline
            process.stdin.write(b"".join(lines))
            rows += len(lines)
            with suppress(BlockingIOError):
                shown += os.read(screen, 1 << 16)
        output, _ = process.communicate()
    os.close(screen)
    os.close(terminal)
    assert json.loads(output)["count"] == rows - 1
