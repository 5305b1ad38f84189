import re
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.paths import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
NEEDED = PYPROJECT["project"]["dependencies"]
EXTRAS = [
    line for extra in PYPROJECT["project"]["optional-dependencies"].values() for line in extra
]
WANTED = {
    "serve": NEEDED,
    "test": NEEDED + EXTRAS + PYPROJECT["dependency-groups"]["test"],
    "benchmark": NEEDED + PYPROJECT["dependency-groups"]["benchmark"],
}
FILES = {path.stem: path.read_text() for path in (ROOT / "scripts" / "requirements").iterdir()}


def pins(name):
    return [line for line in FILES[name].splitlines() if not line.startswith("#")]


@pytest.mark.parametrize("name", sorted(FILES))
def test_pins_satisfy_pyproject(name):
    versions = {}
    for line in pins(name):
        package, version = line.split()[0].split("==")
        versions.setdefault(package, []).append(version)
    for wanted in map(Requirement, WANTED[name]):
        pinned = versions.get(canonicalize_name(wanted.name))
        assert pinned, f"{wanted.name} is not pinned: run scripts/lock"
        assert all(version in wanted.specifier for version in pinned), f"{wanted}: {pinned}"


@pytest.mark.parametrize("name", sorted(FILES))
def test_pins_are_exact_and_name_no_address(name):
    assert "://" not in FILES[name]
    assert [pin for pin in pins(name) if not re.fullmatch(r"[a-z0-9-]+==[\w.]+( ; .+)?", pin)] == []


def test_users_run_the_versions_that_are_tested():
    assert set(pins("serve")) <= set(pins("test"))


def test_image_installs_with_the_tested_uv():
    (pin,) = re.findall(r"uv==\S+", (ROOT / "Dockerfile").read_text())
    assert pin in pins("test")
