"""The first release, taken from git's history, as the other side of a comparison."""

import os
import subprocess
import sys
from pathlib import Path

from tests.support.paths import ROOT, THETASTREAM

RELEASE = "5ae5ca0"
#: Today's code must have this share of its speed on settled sensors.
LEAST_SHARE = 0.85
_PACKAGES = ("service", "clients/python")


def search_path(*, release: bool) -> str:
    """The PYTHONPATH with which Python imports the release, or today's code."""
    root = _unpacked() if release else ROOT
    return os.pathsep.join(str(root / package) for package in _PACKAGES)


def command(*arguments: str, release: bool) -> tuple[str, ...]:
    """`thetastream` of the release, or of today."""
    return "env", f"PYTHONPATH={search_path(release=release)}", str(THETASTREAM), *arguments


def _unpacked() -> Path:
    """It stays in .venv, with its compiled kernel."""
    folder = Path(sys.prefix) / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, *_PACKAGES], cwd=ROOT)
        folder.mkdir()
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder
