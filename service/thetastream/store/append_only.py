"""The embedded store's append-only files, checked and repaired before the server loads them.

A write is acknowledged only once it is on disk, so a power cut can tear the last write alone. The
server cannot be left to deal with that: it refuses a tail of zeros, cuts off a short one without
keeping it, and loads a write whose last value has turned to zeros as if it were whole.
"""

import logging
import mmap
import os
import re
import shlex
import shutil
from datetime import UTC, datetime
from pathlib import Path

from thetastream.errors import SetupError

log = logging.getLogger(__name__)

_FILES = "appendonlydir"
_MANIFEST = "appendonly.aof.manifest"
_COPIES = "before-repair"
#: Each copy is a whole file, so a site with frequent power cuts would otherwise fill its disk.
_COPIES_KEPT = 3

# A command is "*", its number of words, and then each word as "$", its length and its bytes.
_COMMAND = re.compile(rb"\*([1-9]\d{0,8})\r\n(?=\$\d{1,10}\r\n([\w.-]+)\r\n)")
_WORD = re.compile(rb"\$(\d{1,10})\r\n")


def repair(folder: Path) -> None:
    """Cut off a torn last write, keeping a copy. Any other damage is refused, and left as it is."""
    file = _newest_file(folder)
    if file is None or not (length := file.stat().st_size):
        return
    with (
        file.open("rb") as opened,
        mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        whole, broken = _scan(data)
        if any(_end_of(data, later) for later in _COMMAND.finditer(data, broken + 1)):
            raise SetupError(_damaged_within(folder, file, whole, length))
    if whole == length:
        return
    copy = _keep_copy(file, folder / _COPIES)
    with file.open("r+b") as torn:
        torn.truncate(whole)
        os.fsync(torn.fileno())
    log.warning(
        "repaired the store: its last write was torn, as by a power cut, and has been cut off",
        extra={"file": file, "bytes_cut": length - whole, "copy": copy},
    )


def size(folder: Path) -> int:
    """Bytes in the longest of the files that are appended to."""
    return max((file.stat().st_size for file in (folder / _FILES).glob("*.incr.aof")), default=0)


def how_to_start_afresh(folder: Path) -> str:
    aside = folder / f"damaged-{_now()}"
    return (
        "To go on from a backup, run this, start again, and run `thetastream restore FILE`:\n"
        f"  {shlex.join(['mv', str(folder / _FILES), str(aside)])}"
    )


def _newest_file(folder: Path) -> Path | None:
    """The file that was being appended to. The manifest lists it last among those of type i."""
    files, manifest = folder / _FILES, folder / _FILES / _MANIFEST
    if not manifest.exists():
        # The server would start empty, and write over what is there.
        if any(file.stat().st_size for file in files.glob("*.incr.aof")):
            raise SetupError(f"{manifest} is missing.\n{how_to_start_afresh(folder)}")
        return None
    names = re.findall(r"^file (\S+) .*\btype i\b", manifest.read_text("latin-1"), re.MULTILINE)
    # What is wrong with a manifest, the server itself reports.
    return files / names[-1] if names and (files / names[-1]).is_file() else None


def _scan(data: mmap.mmap) -> tuple[int, int]:
    """Where the last whole write ends, and where the first broken command begins.

    A write is one command, or all from MULTI to EXEC.
    """
    whole = at = 0
    in_transaction = False
    while (command := _COMMAND.match(data, at)) and (end := _end_of(data, command)):
        at, name = end, command[2].upper()
        in_transaction = name == b"MULTI" or (in_transaction and name != b"EXEC")
        if not in_transaction:
            whole = at
    return whole, at


def _end_of(data: mmap.mmap, command: re.Match[bytes]) -> int | None:
    at = command.end()
    for _ in range(int(command[1])):
        if not (word := _WORD.match(data, at)):
            return None
        at = word.end() + int(word[1]) + 2
        if data[at - 2 : at] != b"\r\n":
            return None
    return at


def _keep_copy(file: Path, copies: Path) -> Path:
    copy = copies / f"{_now()}-{file.name}"
    try:
        copies.mkdir(exist_ok=True)
        shutil.copyfile(file, copy)
        with copy.open("rb") as written:
            os.fsync(written.fileno())
    except OSError as error:
        copy.unlink(missing_ok=True)
        raise SetupError(
            f"the last write in {file} is torn, but no copy can be kept before it is repaired "
            f"({error.strerror}); make room for {file.stat().st_size:,} bytes in {copies}"
        ) from None
    # The new copy is spared by name, since a clock may have gone back with the power.
    older = sorted(set(copies.glob("*.incr.aof")) - {copy}, reverse=True)
    for surplus in older[_COPIES_KEPT - 1 :]:
        surplus.unlink()
    return copy


def _damaged_within(folder: Path, file: Path, whole: int, length: int) -> str:
    name, aside = shlex.quote(str(file)), shlex.quote(str(folder / f"damaged-{_now()}.aof"))
    return (
        f"{file} is damaged after byte {whole:,} of {length:,}. Whole writes follow the damage, so "
        "cutting it off would lose acknowledged observations. Nothing has been changed.\n"
        "To go on from the last write before the damage, run this and start again:\n"
        f"  cp {name} {aside} && dd if=/dev/null of={name} bs=1 seek={whole}\n"
        f"{how_to_start_afresh(folder)}"
    )


def _now() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
