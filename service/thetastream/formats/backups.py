"""The backup file: a header line, one JSON snapshot a line, and a last line that counts them."""

import gzip
import json
import os
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from thetastream.errors import InvalidInputError

_FORMAT = 1
_DAMAGED = "damaged, or not a backup"


def write_backup(path: Path, snapshots: Iterable[dict[str, Any]]) -> int:
    """Replace `path` only once the new file is whole and on disk. Returns the number of sensors."""
    count = 0
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".backup-") as folder:
        draft = Path(folder, path.name)
        with (gzip.open if path.suffix == ".gz" else open)(draft, "wt") as file:
            print(json.dumps({"thetastream_backup": _FORMAT}), file=file)
            for snapshot in snapshots:
                print(json.dumps(snapshot, separators=(",", ":")), file=file)
                count += 1
            print(json.dumps({"sensors": count}), file=file)
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    return count


def read_backup(path: Path) -> Iterator[dict[str, Any]]:
    """Each snapshot. A file that is damaged or cut short raises an error where that shows."""
    documents = _documents(path)
    _, header = next(documents, (0, {}))
    number = header.get("thetastream_backup")
    if not isinstance(number, int):
        raise InvalidInputError(f"{path} is not a thetastream backup")
    if number > _FORMAT:
        raise InvalidInputError(f"{path} was written by a newer release; upgrade thetastream")

    count, promised = 0, None
    for line, document in documents:
        if promised is None and document.keys() == {"sensors"}:
            promised = document["sensors"]
        elif promised is None and isinstance(document.get("sensor"), str):
            count += 1
            yield document
        else:
            raise InvalidInputError(f"{path}, line {line}: not a snapshot of this backup")
    if promised != count:
        raise InvalidInputError(f"{path} is incomplete: its last line must count {count} sensors")


def _documents(path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    for line, text in enumerate(_lines(path), 1):
        if not text.strip():
            continue
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            cause = error.msg if isinstance(error, json.JSONDecodeError) else error
            raise InvalidInputError(f"{path}, line {line}: {_DAMAGED}: {cause}") from None
        yield line, document if isinstance(document, dict) else {}


def _lines(path: Path) -> Iterator[str]:
    """Bytes are unpacked and decoded ahead of the lines, so an error here cannot name its line."""
    with path.open("rb") as file:
        opener = gzip.open if file.read(2) == b"\x1f\x8b" else open
    try:
        with opener(path, "rb") as file:
            encoding = json.detect_encoding(file.read(4))
        with opener(path, "rt", encoding=encoding) as file:
            yield from file
    except UnicodeError:
        raise InvalidInputError(f"{path}: {_DAMAGED}: it is not {encoding} text") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InvalidInputError(f"{path}: {_DAMAGED}: {error}") from None
