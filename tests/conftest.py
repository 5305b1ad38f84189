import os
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.processes import allow_forks
from tests.support.release import RELEASE, unpacked
from tests.support.service import Service

# The same examples in every run, and no verdict that depends on the speed of the machine.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


#: These start first, or one worker would still be at them when the others have finished.
_LONGEST_FILES = (
    "test_image.py",
    "test_rolling_upgrade.py",
    "test_openapi.py",
    "test_installs.py",
    "test_faults.py",
    "test_accuracy.py",
    "test_monitoring.py",
    "test_topologies.py",
)


def pytest_addoption(parser):
    parser.addoption("--system", action="store_true", help="also run the tests marked system")


def pytest_configure():
    allow_forks()


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--system"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("system")])
        items[:] = [item for item in items if not item.get_closest_marker("system")]
    places = {name: place for place, name in enumerate(_LONGEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One service with the embedded store, shared by tests that each use their own sensors."""
    # A busy disk must not turn into a 503.
    with Service(tmp_path_factory.mktemp("service"), store_timeout=120) as running:
        yield running


@pytest.fixture(scope="session")
def release():
    """The folder of the first release."""
    try:
        return unpacked()
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(f"this checkout has no git history that reaches the release {RELEASE}")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real logs. They are not ours to redistribute, so it may be absent."""
    return _folder_in("REAL_LOGS_DIR")


@pytest.fixture(scope="session")
def hard_cases():
    """The folder of small logs that once gave a wrong answer. It may be absent too."""
    return _folder_in("HARD_CASES_DIR")


def _folder_in(variable):
    if not (folder := os.environ.get(variable)) or not Path(folder).is_dir():
        pytest.skip(f"{variable} names no folder")
    return Path(folder).resolve()
