"""`thetastream backup`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from thetastream.cli import options
from thetastream.errors import SetupError
from thetastream.formats.backups import write_backup
from thetastream_client import Client, ConflictError, NotFoundError


def command(
    file: Annotated[Path, Argument(help="The file to write; compressed if it ends in .gz.")],
    url: options.Url = options.DEFAULT_URL,
    api_key: options.ApiKey = None,
) -> None:
    """Save a snapshot of every sensor of a running service."""
    if file.is_dir() or not file.parent.is_dir():
        raise SetupError(f"cannot write {file}: give a file in a folder that exists")
    problems: list[str] = []
    with Client(url, api_key=api_key, retries=3) as client:
        count = write_backup(file, _snapshots(client, problems))
    print(f"Saved {count} sensors to {file}.", file=sys.stderr)
    if problems:
        raise SetupError("\n".join([f"{len(problems)} sensors are not in the backup:", *problems]))


def _snapshots(client: Client, problems: list[str]) -> Iterator[dict[str, Any] | bytes]:
    after: str | None = ""
    while after is not None:
        try:
            page = client.export_snapshots(after=after)
        except NotFoundError:  # The first release has no such route.
            yield from _one_by_one(client, after, problems)
            return
        yield from page["lines"]
        problems += page["errors"]
        after = page["next"]


def _one_by_one(client: Client, after: str, problems: list[str]) -> Iterator[dict[str, Any]]:
    for summary in client.sensors():
        try:
            if summary["sensor"] > after:
                yield client.export_snapshot(summary["sensor"])
        except NotFoundError:
            continue  # Deleted since it was listed.
        except ConflictError as error:
            problems.append(error.detail)
