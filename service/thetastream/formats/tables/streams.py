"""Byte streams: looking ahead, unpacking and decoding."""

import codecs
import gzip
import io
import zlib
from typing import IO, Any

from thetastream.formats.tables.reading import TableError
from thetastream.formats.values import quote

ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_HEAD_BYTES = 512

_OTHER_FORMATS = {
    ZIP: "a zip archive or a workbook",
    _GZIP: "compressed with gzip",
    b"\xd0\xcf\x11\xe0": "an old-style .xls workbook, or one with a password",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
}
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class _Rejoined(io.RawIOBase):
    """A stream with the bytes already taken from it put back in front."""

    def __init__(self, head: bytes, rest: IO[bytes] | gzip.GzipFile) -> None:
        self._head = io.BytesIO(head)
        self._rest = rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or _read(self._rest, len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _read(stream: IO[bytes] | gzip.GzipFile, size: int) -> bytes:
    try:
        return stream.read(size)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise TableError(f"the gzip data is damaged or cut short ({error})") from None


def look_ahead(stream: IO[bytes] | gzip.GzipFile) -> tuple[bytes, IO[bytes]]:
    """The first bytes of a stream, and a stream that still starts with them. Pipes work too."""
    head = _read(stream, _HEAD_BYTES)
    return head, io.BufferedReader(_Rejoined(head, stream), buffer_size=1 << 16)


def unpacked(stream: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    """`look_ahead`, through gzip if the stream is compressed."""
    head, stream = look_ahead(stream)
    if head.startswith(_GZIP):
        return look_ahead(gzip.GzipFile(fileobj=stream, mode="rb"))
    return head, stream


def decoded(stream: IO[bytes], encoding: str | None) -> IO[str]:
    """Text in which every line ends with a line feed.

    Where nothing gives the encoding, bytes that are not UTF-8 are kept as lone surrogates. Digits
    and separators are the same in every code page, so only a name can depend on it.
    """
    head, stream = look_ahead(stream)
    for magic, kind in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise TableError(f"this is {kind}, not a text table; unpack it, or save it as CSV")
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if encoding is not None and encoding.lower().replace("-", "") == "utf16":
        encoding = _unmarked_utf16(head) or "utf-16-le"
    known = marked or encoding or _unmarked_utf16(head)
    if known is None or known == "utf-8-sig":
        return io.TextIOWrapper(stream, known or "utf-8", errors="surrogateescape")
    try:
        return io.TextIOWrapper(stream, known, errors="replace")
    except (LookupError, ValueError):
        raise TableError(f"{quote(known)} is not a known text encoding") from None


def _unmarked_utf16(head: bytes) -> str | None:
    """In UTF-16 every other byte of plain digits and letters is zero."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
