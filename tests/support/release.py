"""The first release, taken from git's history."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.support.paths import ROOT

RELEASE = "5ae5ca0"
_PACKAGES = ("service", "clients/python")


def search_path(*, release: bool) -> str:
    """The PYTHONPATH with which Python imports the release, or today's code."""
    root = unpacked() if release else ROOT
    return os.pathsep.join(str(root / package) for package in _PACKAGES)


def manual(page: str) -> str:
    return subprocess.check_output(["git", "show", f"{RELEASE}:docs/{page}"], cwd=ROOT).decode()


def unpacked() -> Path:
    """It stays in .venv, with its compiled kernel."""
    folder = Path(sys.prefix) / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, *_PACKAGES], cwd=ROOT)
        partial = Path(tempfile.mkdtemp(dir=folder.parent))
        subprocess.run(["tar", "-x", "-C", partial], input=archive, check=True)
        with suppress(OSError):  # Another process has been quicker.
            partial.rename(folder)
    return folder
