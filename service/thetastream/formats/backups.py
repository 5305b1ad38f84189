"""The backup file: a header line, one JSON snapshot a line, and a last line that vouches for them.

The last line counts the sensors and, from format 2 on, holds the SHA-256 of all lines before it.
Each is hashed as UTF-8 with one line feed, so that a file saved again on Windows still agrees.
"""

import gzip
import hashlib
import json
import os
import sys
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

from thetastream.errors import InvalidInputError

_FORMAT = 2
_DAMAGED = "damaged, or not a backup"
_CHANGED = "has been changed or damaged since it was written"


def write_backup(path: Path, snapshots: Iterable[dict[str, Any]]) -> int:
    """Replace `path` only once the new file is whole and on disk. Returns the number of sensors."""
    count, checksum = -1, hashlib.sha256()  # The header is no sensor.
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".backup-") as folder:
        draft = Path(folder, path.name)
        with (gzip.open if path.suffix == ".gz" else open)(draft, "wb") as file:
            header = json.dumps({"thetastream_backup": _FORMAT})
            texts = (json.dumps(snapshot, separators=(",", ":")) for snapshot in snapshots)
            for line in map(_as_hashed, chain([header], texts)):
                file.write(line)
                checksum.update(line)
                count += 1
            file.write(_as_hashed(json.dumps({"sensors": count, "sha256": checksum.hexdigest()})))
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    _sync_folder(path.parent)
    return count


def read_backup(path: Path) -> Iterator[dict[str, Any]]:
    """Each snapshot. Damage may show only at the end, so read to there before using any."""
    documents = _documents(path)
    _, text, header = next(documents, (0, "", {}))
    number = header.get("thetastream_backup")
    if not isinstance(number, int) or number < 1:
        raise InvalidInputError(f"{path} is not a thetastream backup")
    if number > _FORMAT:
        raise InvalidInputError(f"{path} was written by a newer release; upgrade thetastream")

    count, checksum, last = 0, hashlib.sha256(_as_hashed(text)), None
    needs_checksum = number > 1
    for line, text, document in documents:
        if last is None and document.keys() - {"sha256"} == {"sensors"}:
            last = document
        elif last is None and isinstance(document.get("sensor"), str):
            count += 1
            checksum.update(_as_hashed(text))
            # A release that wrote no checksum wrote no later snapshot, whatever the header says.
            needs_checksum |= document.get("format", 1) != 1
            yield document
        else:
            raise InvalidInputError(f"{path}, line {line}: not a snapshot of this backup")
    if last is None or last["sensors"] != count:
        raise InvalidInputError(f"{path} is incomplete: its last line must count {count} sensors")
    if needs_checksum and "sha256" not in last:
        raise InvalidInputError(f"{path} {_CHANGED}: its last line lacks the checksum")
    if "sha256" in last and last["sha256"] != checksum.hexdigest():
        raise InvalidInputError(f"{path} {_CHANGED}: its checksum does not match")


def _as_hashed(text: str) -> bytes:
    return f"{text.strip()}\n".encode()


def _sync_folder(folder: Path) -> None:
    """Until then, a power cut can undo the renaming. Windows has no such call."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # Nor do some network file systems.
                os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _documents(path: Path) -> Iterator[tuple[int, str, dict[str, Any]]]:
    for line, text in enumerate(_lines(path), 1):
        if not text.strip():
            continue
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            cause = error.msg if isinstance(error, json.JSONDecodeError) else error
            raise InvalidInputError(f"{path}, line {line}: {_DAMAGED}: {cause}") from None
        yield line, text, document if isinstance(document, dict) else {}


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
