"""`thetastream restore`."""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from thetastream.cli import options
from thetastream.errors import InvalidInputError, SetupError
from thetastream.formats.backups import check_backup, snapshot_lines
from thetastream_client import Client, ConflictError, InvalidError, NotFoundError

#: Of one request, unless a single snapshot is larger.
_MOST_BYTES, _MOST_SNAPSHOTS = 2 * 1024 * 1024, 500


def command(
    file: Annotated[Path, Argument(help="A file written by `thetastream backup`.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace sensors that exist.")] = False,
    url: options.Url = options.DEFAULT_URL,
    api_key: options.ApiKey = None,
) -> None:
    """Load a backup into a running service. After an interruption, run it again."""
    total = check_backup(file)  # A damaged file is refused before any change.
    problems: list[str] = []
    with Client(url, api_key=api_key, retries=3) as client:
        for lines in _requests(snapshot_lines(file, total)):
            for snapshot in map(json.loads, _restore_together(client, lines, overwrite=overwrite)):
                if problem := _restore(client, snapshot, overwrite=overwrite):
                    problems.append(f"{snapshot['sensor']!r}: {problem}")
    print(f"Restored {total - len(problems)} of {total} sensors.", file=sys.stderr)
    if problems:
        raise SetupError("\n".join([f"{len(problems)} sensors were not restored:", *problems]))


def _requests(lines: Iterable[bytes]) -> Iterator[list[bytes]]:
    some: list[bytes] = []
    size = 0
    for line in lines:
        if some and (size + len(line) > _MOST_BYTES or len(some) == _MOST_SNAPSHOTS):
            yield some
            some, size = [], 0
        some.append(line)
        size += len(line) + 1
    if some:
        yield some


def _restore_together(client: Client, lines: list[bytes], *, overwrite: bool) -> list[bytes]:
    """The snapshots that need a closer look."""
    try:
        refused = client.import_snapshots(lines, overwrite=overwrite)["refused"]
    except (NotFoundError, InvalidError):  # The first release, or a low limit on bodies.
        return lines
    return [lines[each["line"] - 1] for each in refused]


def _restore(client: Client, snapshot: dict[str, Any], *, overwrite: bool) -> str | None:
    """What stood in the way, if anything."""
    try:
        client.import_snapshot(snapshot["sensor"], snapshot, overwrite=overwrite)
    except (ConflictError, InvalidError) as error:
        if error.code != "sensor_exists":
            return error.detail
        if not _is_same(client.export_snapshot(snapshot["sensor"]), snapshot):
            return "it exists with another state; pass --overwrite to replace it"
    return None


def _is_same(exported: dict[str, Any], saved: dict[str, Any]) -> bool:
    """The service exports in its own format, whichever the sensor was imported in."""
    from thetastream.sensors.snapshot import in_current_format  # It takes a second to load.

    try:
        return exported == saved or exported == in_current_format(saved)
    except InvalidInputError:
        return False
