"""The sample log, and the truth that it is said to hold."""

import hashlib
import io
from importlib.metadata import version

import pandas as pd

import thetastream
from tests.support.commands import call
from thetastream import Estimator, identify, sample_log


def test_the_file_is_the_librarys_log_and_says_that_it_is_simulated(tmp_path):
    status, said, _ = call("sample", tmp_path / "drive.csv")
    assert (status, "simulated" in said) == (0, True)
    frame = pd.read_csv(tmp_path / "drive.csv")
    assert frame.to_dict("list") == sample_log()
    assert set(frame.source) == {"simulated"}
    assert pd.read_csv(io.StringIO(call("sample", "-")[1])).equals(frame)


def test_the_log_that_the_manual_quotes_does_not_change():
    digest = hashlib.sha256(call("sample", "-")[1].encode()).hexdigest()
    assert digest[:16] == "4f64889850dc6d2b"


def test_it_can_be_written_again_but_never_over_another_file(tmp_path):
    assert [call("sample", tmp_path / "drive.csv")[0] for _ in range(2)] == [0, 0]
    (tmp_path / "mine.csv").write_text("a,b\n")
    assert "is not the sample log" in call("sample", tmp_path / "mine.csv")[0]
    assert (tmp_path / "mine.csv").read_text() == "a,b\n"


def test_identify_finds_the_plant_that_made_it_and_warns_of_nothing():
    found = identify(sample_log(), "o2", cut=0.45)
    assert [signal["name"] for signal in found.definition["inputs"]] == ["trim", "load"]
    assert found.estimate.warnings == []
    assert "caution" not in {finding.code for finding in found.findings}
    estimator = Estimator(found.definition)
    estimator.update(sample_log())
    response, point = found.estimate.responses["trim"], estimator.switch_point("trim", {"load": 40})
    for figure, truth in ((response.delay, 0.4), (response.time_constant, 0.6), (point, 2)):
        assert figure.ci95[0] < truth < figure.ci95[1]
        assert figure.stderr < 0.1 * truth


def test_version_is_that_of_the_installed_package():
    assert thetastream.__version__ == version("thetastream")
    assert call("--version")[:2] == (0, f"thetastream {thetastream.__version__}\n")
