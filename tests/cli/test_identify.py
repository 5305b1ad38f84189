"""`thetastream identify`, on made-up logs and on real ones."""

import json

import numpy as np
import pytest

from tests.support.commands import call


def document(*arguments):
    status, output, _ = call(*arguments, "--json")
    assert status == 0
    return json.loads(output)


@pytest.fixture
def log(tmp_path):
    g, path = np.random.default_rng(0), tmp_path / "bench.csv"
    trim, rpm, noise = g.normal(size=(3, 800))
    o2 = 0.45 + 0.1 * (np.roll(trim, 3) + noise)
    rows = (f"{k / 10};{trim[k]:.3f};{rpm[k]:.2f};idle;{o2[k]:.4f}\n" for k in range(800))
    path.write_text("time;[red]trim;rpm;mode;o2\n" + "".join(rows).replace(".", ","))
    return path


def test_it_prints_sentences_and_saves_a_definition_that_fit_agrees_with(log, tmp_path):
    saved, asked = tmp_path / "o2.json", ("identify", log, "--output", "o2", "--cut", 0.45)
    status, output, _ = call(*asked, "--save-definition", saved)
    assert status == 0
    assert "[red]trim acts: a higher value raises o2, after 0.3 s." in output
    assert "mode was left out" in output
    found = document(*asked)
    assert (
        json.loads(output.splitlines()[-1]) == json.loads(saved.read_text()) == found["definition"]
    )
    assert document("fit", log, "--config", saved)["theta"] == found["estimate"]["theta"]


def test_only_named_inputs_are_searched_and_no_finding_saves_nothing(log, tmp_path):
    saved, asked = tmp_path / "o2.json", ("identify", log, "--output", "o2", "--input", "rpm")
    assert document(*asked)["verdict"] == "nothing_acts"
    assert "no definition to save" in call(*asked, "--save-definition", saved)[0]
    assert not saved.exists()


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        (["--output", "o3"], 'no column is named "o3"'),
        (["--output", "mode"], "line 2"),
        (["--output", "o2", "--input", "o2"], "is the output"),
        (["--output", "o2", "--newest-first"], "oldest row first"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(log, arguments, problem):
    assert problem in call("identify", log, *arguments)[0]


def test_a_column_of_numbers_with_one_bad_cell_is_not_dropped_quietly(log):
    lines = log.read_text().splitlines()
    lines[9] = "0,8;#DIV/0!;1;idle;0,5"
    log.write_text("\n".join(lines) + "\n")
    _, _, remarks = call("identify", log, "--output", "o2")
    assert '"[red]trim" was left out: line 10' in remarks
    assert "mode" not in remarks


def test_fit_with_no_model_lists_the_columns_and_points_to_identify(log):
    refusal = call("fit", log)[0]
    assert '"time", "[red]trim", "rpm", "mode", "o2"' in refusal
    assert f"thetastream identify {log} --output" in refusal


def test_a_log_of_changes_is_sampled_and_held(tmp_path):
    g, lines, before = np.random.default_rng(1), ["name,value,time"], None
    for k in range(1500):
        temp = 21 + np.sin(k / 9) + np.sin(k / 23) + 0.3 * g.normal()
        state = "on" if temp + 0.3 * g.normal() < 21 else "off"
        lines += [f"temp,{temp:.2f},{60 * k}", *[f"heater,{state},{60 * k}"] * (state != before)]
        before = state
    (path := tmp_path / "changes.csv").write_text("\n".join(lines) + "\n")
    definition = document("identify", path, "--long", "--output", "heater")["definition"]
    assert (definition["period"], definition["output"]) == (60, {"name": "heater", "hold": True})
    assert definition["inputs"] == [{"name": "temp"}]


@pytest.mark.parametrize(
    ("name", "output", "cut", "analogue"),
    [("dryer.dat", "2", 4.937, 7.96), ("gas-furnace.csv", "CO2", 53.5, 5.40)],
)
def test_a_real_plant_has_its_analogue_response_time(shared_data, name, output, cut, analogue):
    found = document("identify", shared_data / name, "--output", output, "--cut", cut)
    [response] = found["estimate"]["responses"].values()
    assert response["response_time"]["value"] == pytest.approx(analogue, rel=0.1)


@pytest.mark.parametrize(
    ("name", "output", "cut", "only"),
    [
        ("evoscan_2025.11.19.csv", "O2Sensor", 0.45, []),
        ("evoscan_2025.11.19.csv", "O2Sensor", 0.45, ["--input", "O2FeedbackTrim"]),
        ("memsfcr_nofaults.csv", "7dx06_lambda_voltage", 450, []),
        (
            "memsfcr_nofaults.csv",
            "7dx06_lambda_voltage",
            450,
            ["--input", "7dx0C_short_term_fuel_trim"],
        ),
        ("romraider_20251031.csv", "5", 1, []),
        ("tunerstudio_ms_test.msl", "O2", 0.45, []),
    ],
)
def test_nothing_is_claimed_for_a_car_log(shared_data, name, output, cut, only):
    found = document("identify", shared_data / name, "--output", output, "--cut", cut, *only)
    assert (found["verdict"], found["definition"]) == ("cannot_answer", None)
    assert found["findings"][1]["code"] == "advice"
