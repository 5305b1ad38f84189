"""Installing and starting the project as a user would, from what is committed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.packaging.installed import assert_serves
from tests.support.manual import assert_says, blocks, run_shell
from tests.support.paths import BIN, ROOT
from tests.support.service import Service, wait_until
from thetastream.estimation import kernel
from thetastream.estimation.model import warm_up

pytestmark = pytest.mark.system


def uv(*arguments):
    subprocess.run([BIN / "uv", "--quiet", *arguments], check=True)


def lend_compiled_kernel(package):
    """Spare an installed package the compilation, which the image's test does from nothing.

    The files are named by a digest of the kernel's sources, so only the same code can use them.
    """
    warm_up(dynamic=True)
    cache = package / "estimation" / "kernel" / "__pycache__"
    cache.mkdir(exist_ok=True)
    for file in Path(kernel.__file__).parent.glob("__pycache__/*.nb?"):
        shutil.copy(file, cache)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("installs")


@pytest.fixture(scope="module")
def clone(folder):
    subprocess.run(["git", "clone", "--quiet", ROOT, folder / "clone"], check=True)
    return folder / "clone"


def wheel(clone, folder):
    uv("build", "--out-dir", folder / "dist", clone)  # By way of the source distribution.
    (built,) = (folder / "dist").glob("*.whl")
    return built


def git_url(clone, _):
    return f"thetastream @ git+{clone.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_installed_package_serves_outside_the_checkout(source, clone, folder, tmp_path):
    environment = tmp_path / "environment"
    uv("venv", "--python", sys.executable, environment)
    pins = clone / "scripts" / "requirements" / "serve.txt"
    uv("pip", "install", "--python", environment, "--constraint", pins, source(clone, folder))
    (package,) = environment.glob("lib/*/site-packages/thetastream")
    lend_compiled_kernel(package)

    command = ["env", "-u", "PYTHONPATH", environment / "bin" / "thetastream", "serve"]
    console = clone / "service" / "thetastream" / "console" / "static"
    with Service(tmp_path / "run", command=command) as service:
        assert_serves(service)
        for file in filter(lambda path: path.is_file(), console.rglob("*")):
            served = service.http.get(f"/static/{file.relative_to(console)}")
            assert served.content == file.read_bytes(), file
    if source is wheel:
        [script] = (text for text in blocks("README.md", "sh") if text.startswith("thetastream"))
        printed = run_shell(script, tmp_path, commands=environment / "bin")
        quoted = re.findall(r"^> (.*)", (ROOT / "README.md").read_text(encoding="utf-8"), re.M)
        for sentence in " ".join(quoted).split("). "):
            assert_says(printed, sentence)


@pytest.fixture(scope="module")
def served_from_clone(clone, folder):
    """`scripts/serve`, on a machine that has uv."""
    lend_compiled_kernel(clone / "service" / "thetastream")
    (folder / "tools").mkdir()
    (folder / "tools" / "uv").symlink_to(BIN / "uv")
    path = f"PATH={folder / 'tools'}{os.pathsep}{os.environ['PATH']}"
    with Service(folder / "run", command=["env", path, clone / "scripts" / "serve"]) as service:
        yield service


def test_serve_script_works_in_a_fresh_clone(served_from_clone, clone):
    assert_serves(served_from_clone)
    changes = subprocess.check_output(["git", "status", "--porcelain"], cwd=clone, text=True)
    assert changes == ""


def test_serve_script_runs_the_demo_without_installing_again(served_from_clone, clone, tmp_path):
    with Service(tmp_path, command=[clone / "scripts" / "serve", "--demo"]) as demo:
        wait_until(lambda: 'sensor="demo.stuck"' in demo.http.get("/metrics").text)
    assert "Installing" in served_from_clone.log
    assert "Installing" not in demo.log


def test_readme_curl_examples_succeed_in_order(served_from_clone, tmp_path):
    [script] = (text for text in blocks("README.md", "sh") if text.startswith("curl"))
    run_shell(script, tmp_path, service=served_from_clone)
    assert served_from_clone.estimate("o2-bank1")["count"] == 9
