"""The first release, as the other side of a comparison."""

from tests.support.paths import THETASTREAM
from tests.support.release import search_path

#: Today's code must have this share of its speed on settled sensors.
LEAST_SHARE = 0.85


def command(*arguments: str, release: bool) -> tuple[str, ...]:
    """`thetastream` of the release, or of today."""
    return "env", f"PYTHONPATH={search_path(release=release)}", str(THETASTREAM), *arguments
