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
from io import BufferedIOBase
from itertools import chain, islice
from pathlib import Path
from typing import Any

from msgspec import Raw, ValidationError
from msgspec.json import Decoder, encode

from thetastream.errors import InvalidInputError

_FORMAT = 2
_DAMAGED = "damaged, or not a backup"
_CHANGED = "has been changed or damaged since it was written"

#: The fields of a line, each as its text.
_Outline = dict[str, Raw]
_decode_outline = Decoder(_Outline).decode


def write_backup(path: Path, snapshots: Iterable[dict[str, Any] | bytes]) -> int:
    """Replace `path` only once the new file is whole and on disk. Returns the number of sensors.

    A snapshot may be given as its line of JSON.
    """
    count, checksum = -1, hashlib.sha256()  # The header is no sensor.
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".backup-") as folder:
        draft = Path(folder, path.name)
        with _open_for_writing(draft) as file:
            for snapshot in chain([_line({"thetastream_backup": _FORMAT})], snapshots):
                line = _as_hashed(snapshot if isinstance(snapshot, bytes) else encode(snapshot))
                file.write(line)
                checksum.update(line)
                count += 1
            file.write(_as_hashed(_line({"sensors": count, "sha256": checksum.hexdigest()})))
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    _sync_folder(path.parent)
    return count


def read_backup(path: Path) -> Iterator[dict[str, Any]]:
    """Each snapshot of a file that is whole."""
    return map(json.loads, snapshot_lines(path, check_backup(path)))


def snapshot_lines(path: Path, count: int) -> Iterator[bytes]:
    """Each snapshot as its line of JSON, in a file that `check_backup` has counted."""
    return islice(filter(None, _lines(path)), 1, 1 + count)


def check_backup(path: Path) -> int:
    """The number of sensors, if the file is whole. Numbers are checked as text, not converted."""
    outlines = _outlines(path)
    _, text, header = next(outlines, (0, b"", {}))
    number = _value(header, "thetastream_backup")
    if not isinstance(number, int) or number < 1:
        raise InvalidInputError(f"{path} is not a thetastream backup")
    if number > _FORMAT:
        raise InvalidInputError(f"{path} was written by a newer release; upgrade thetastream")

    count, checksum, last = 0, hashlib.sha256(_as_hashed(text)), None
    needs_checksum = number > 1
    for line, text, outline in outlines:
        if last is None and outline.keys() - {"sha256"} == {"sensors"}:
            last = outline
        elif last is None and isinstance(_value(outline, "sensor"), str):
            count += 1
            checksum.update(_as_hashed(text))
            # A release that wrote no checksum wrote no later snapshot, whatever the header says.
            needs_checksum |= _value(outline, "format") not in (None, 1)
        else:
            raise InvalidInputError(f"{path}, line {line}: not a snapshot of this backup")
    if last is None or _value(last, "sensors") != count:
        raise InvalidInputError(f"{path} is incomplete: its last line must count {count} sensors")
    if needs_checksum and "sha256" not in last:
        raise InvalidInputError(f"{path} {_CHANGED}: its last line lacks the checksum")
    if "sha256" in last and _value(last, "sha256") != checksum.hexdigest():
        raise InvalidInputError(f"{path} {_CHANGED}: its checksum does not match")
    return count


def _open_for_writing(path: Path) -> BufferedIOBase:
    # The digits of floats hardly pack, so a higher level would cost much and gain little.
    return gzip.open(path, "wb", compresslevel=1) if path.suffix == ".gz" else path.open("wb")


def _line(document: dict[str, Any]) -> bytes:
    return json.dumps(document).encode()


def _as_hashed(text: bytes) -> bytes:
    return text.strip() + b"\n"


def _value(outline: _Outline, name: str) -> object:
    return json.loads(bytes(outline[name])) if name in outline else None


def _sync_folder(folder: Path) -> None:
    """Until then, a power cut can undo the renaming. Windows has no such call."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # Nor do some network file systems.
                os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _outlines(path: Path) -> Iterator[tuple[int, bytes, _Outline]]:
    for line, text in enumerate(_lines(path), 1):
        if not text:
            continue
        try:
            outline = _decode_outline(text)
        except ValidationError:
            outline = {}
        except (ValueError, RecursionError) as error:
            raise InvalidInputError(f"{path}, line {line}: {_DAMAGED}: {error}") from None
        yield line, text, outline


def _lines(path: Path) -> Iterator[bytes]:
    """Bytes are unpacked and decoded ahead of the lines, so an error here cannot name its line."""
    with path.open("rb") as file:
        opener = gzip.open if file.read(2) == b"\x1f\x8b" else open
    try:
        with opener(path, "rb") as file:
            encoding = json.detect_encoding(file.read(4))
        with opener(path, "rt", encoding=encoding) as file:
            yield from (line.strip().encode() for line in file)
    except UnicodeError:
        raise InvalidInputError(f"{path}: {_DAMAGED}: it is not {encoding} text") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InvalidInputError(f"{path}: {_DAMAGED}: {error}") from None
