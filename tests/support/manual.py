"""The manual's examples, run as they are written."""

import os
import re
import shlex
import subprocess

import pytest

from tests.support.paths import BIN, ROOT
from tests.support.service import clean_environment, run

_STRICT_CURL = 'curl() { command curl --fail-with-body -sS --noproxy "*" "$@"; }\n'
_FIGURE = r"(-?\d+\.\d+)"


def fenced(page):
    """Each block of code in a page, with its language."""
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [text for kind, text in fenced(page) if kind == language]


def run_shell(script, folder, *, service=None, commands=BIN):
    """What it prints. `service` stands for the one at the usual port."""
    variables = {"THETASTREAM_URL": service.url} if service else {}
    if service:
        script = re.sub(r"(localhost|127\.0\.0\.1):8000", f"127.0.0.1:{service.port}", script)
    assert ":8000" not in script
    printed = ""
    for line in filter(None, script.replace("\\\n", " ").splitlines()):
        if commands == BIN and re.fullmatch(
            r"thetastream [^|<>$&;*`]*", line
        ):  # It needs no shell.
            done = run(*shlex.split(line, comments=True)[1:], cwd=folder, env=variables)
        else:
            shell = ["bash", "-eo", "pipefail", "-c", _STRICT_CURL + line]
            env = clean_environment(PATH=f"{commands}{os.pathsep}{os.environ['PATH']}", **variables)
            done = subprocess.run(shell, cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
        printed += done.stdout
    return printed


def assert_says(printed, quoted):
    """The quoted words are in what was printed, and each figure is right to 2%."""
    parts = re.split(_FIGURE, " ".join(quoted.split()))
    found = re.search(_FIGURE.join(map(re.escape, parts[::2])), " ".join(printed.split()))
    assert found, f"{quoted}\nis not in:\n{printed}"
    assert [*map(float, found.groups())] == pytest.approx([*map(float, parts[1::2])], rel=0.02)
