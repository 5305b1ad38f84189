import subprocess
import sys

from matplotlib.image import imread

from tests.support.service import run

FIGURES = {
    "trajectory",
    "box-plots",
    "almost-sure-rate",
    "mean-square-rate",
    "gains",
    "wrong-variance",
    "step-rules",
    "spao",
}


def test_every_figure_is_drawn(tmp_path):
    done = run("reproduce", "--out", tmp_path / "new", "--runs", 2, "--observations", 100)
    assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stderr
    assert "Cramér–Rao bound" in done.stdout
    paths = list((tmp_path / "new").iterdir())
    assert {path.stem for path in paths} == FIGURES
    for path in paths:
        red, _, blue = imread(path)[..., :3].T
        assert (abs(red - blue) > 0.3).sum() > 500, f"{path.name} has no coloured curve"


def test_missing_matplotlib_is_explained(tmp_path):
    program = "import sys; sys.modules['matplotlib'] = None; import thetastream.cli as c; c.main()"
    command = [sys.executable, "-c", program, "reproduce"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith('error: drawing needs matplotlib: run `pip install ".[plot]"`')
    assert list(tmp_path.iterdir()) == []


def test_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "taken").touch()
    done = run("reproduce", "--out", tmp_path / "taken")
    assert done.returncode == 1
    assert f"error: cannot make the folder {tmp_path / 'taken'}" in done.stderr
