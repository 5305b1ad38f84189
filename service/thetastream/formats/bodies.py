"""Works out what a body holds, whatever its sender labelled it, and decodes it."""

import zlib
from dataclasses import dataclass

from msgspec import Struct

from thetastream.errors import InvalidInputError
from thetastream.estimation.layout import Layout
from thetastream.formats.batch import Batch
from thetastream.formats.binary import read_binary
from thetastream.formats.documents import looks_like_json, parse_json
from thetastream.formats.messages import read_message
from thetastream.formats.numbering import Numbering

BINARY = "application/octet-stream"
GZIP_MAGIC = b"\x1f\x8b\x08"
_TABLES = ("text/csv", "text/tab-separated-values", "application/csv", "application/vnd.ms-excel")


class Body(Struct, frozen=True):
    """A message as it arrived, with what its sender said about it."""

    data: bytes
    content_type: str
    numbering: Numbering
    #: The decimal mark of a table in which it is ambiguous.
    decimal: str | None = None


@dataclass(frozen=True, slots=True)
class BodyReader:
    max_rows: int
    max_depth: int

    def read(self, body: Body, layout: Layout) -> Batch:
        data, content_type, numbering = body.data, body.content_type, body.numbering
        if content_type.startswith(BINARY) and not _is_json_text(data):
            return Batch(read_binary(data, layout, self.max_rows), *numbering, is_binary=True)
        if not data.startswith(b"{") and _is_table(data, content_type):
            return self._read_table(body, layout)
        document = parse_json(data, max_depth=self.max_depth, max_rows=self.max_rows)
        return read_message(document, layout, numbering, self.max_rows)

    def _read_table(self, body: Body, layout: Layout) -> Batch:
        # Imported on first use, to keep the service's start quick.
        from thetastream.formats.tables import decode_table

        charset = body.content_type.partition("charset=")[2].partition(";")[0].strip(' "')
        batch = decode_table(
            body.data,
            layout,
            max_rows=self.max_rows,
            encoding=charset or None,
            decimal=body.decimal,
        )
        batch.producer, batch.seq, batch.skip = body.numbering
        return batch


def inflate(body: bytes, max_bytes: int) -> bytes | None:
    """A gzip or zlib body, or None as soon as more than `max_bytes` have come of it."""
    unpacked = bytearray()
    # Members are few in honest bodies, and each one costs a copy of what follows it.
    for _ in range(64):
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
        try:
            unpacked += inflater.decompress(body, max_bytes + 1 - len(unpacked))
        except zlib.error as error:
            raise _not_gzip(str(error)) from None
        if len(unpacked) > max_bytes:
            return None
        if not inflater.eof:
            raise _not_gzip("it ends early")
        if not (body := inflater.unused_data):
            return bytes(unpacked)
    raise _not_gzip("it has more than 64 members")


def _not_gzip(problem: str) -> InvalidInputError:
    return InvalidInputError(f"the body is not valid gzip: {problem}", code="invalid_gzip")


def _is_json_text(body: bytes) -> bool:
    """Float64 rows hold zero bytes, or at least do not read as text between brackets."""
    if not (looks_like_json(body) and body[-64:].rstrip().endswith((b"}", b"]"))):
        return False
    return b"\0" not in body and "\ufffd" not in body.decode(errors="replace")


def _is_table(body: bytes, content_type: str) -> bool:
    if content_type.startswith(_TABLES):
        return not _is_json_text(body)
    several_lines = b"\n" in body.strip() or b"\r" in body.strip()
    return several_lines and not looks_like_json(body)
