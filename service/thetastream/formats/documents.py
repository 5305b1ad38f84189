"""Bytes to JSON values, with errors that say where the text is broken."""

import codecs
import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import msgspec
import numpy as np

from thetastream.errors import InvalidInputError, TooLargeError
from thetastream.formats.messages import check_row_count

_SPACE = re.compile(r"\s*")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_STEP = np.zeros(256, np.int8)
_STEP[list(b"[{")], _STEP[list(b"]}")] = 1, -1
_decode = msgspec.json.Decoder().decode
_Scalar = int | float | str | bool | None
#: One observation or a block of columns. What has this shape needs no other check of its depth.
_decode_shallow = msgspec.json.Decoder(dict[str, _Scalar | list[_Scalar | list[_Scalar]]]).decode
_SHALLOW_DEPTH = 3
#: Each array, object or field costs some 70 bytes, however short its text. A snapshot, the largest
#: document, has one for each row of its tables and a few for each producer.
_MOST_PARTS = 250_000
#: Observations may have this many arrays and objects for each row allowed, ignored fields included.
_BRACKETS_A_ROW = 10


def parse_json(body: bytes, *, max_depth: int, max_rows: int) -> Any:
    """Observations: one JSON value; or, for several in a row (NDJSON), a list of them."""
    is_long = len(body) > _MOST_PARTS
    if is_long and _opening_brackets(body) > max(_BRACKETS_A_ROW * max_rows, _MOST_PARTS):
        raise TooLargeError(
            f"the message has more arrays and objects than {max_rows} rows can need (max_rows); "
            "split it",
            code="too_many_rows",
            limit="max_rows",
        )
    if max_depth >= _SHALLOW_DEPTH:
        try:
            return _decode_shallow(body)
        except ValueError:
            pass
    values = _first_values(body, max_depth, max_rows + 1)
    check_row_count(len(values), max_rows)
    return values[0] if len(values) == 1 else values


def parse_document(body: bytes, *, max_depth: int) -> Any:
    """Anything but observations: exactly one JSON value."""
    if len(body) > _MOST_PARTS and _opening_brackets(body) + body.count(b":") > _MOST_PARTS:
        raise InvalidInputError(
            f"the body holds more than {_MOST_PARTS} arrays, objects and fields, "
            "far more than a valid one can",
            code="too_many_values",
        )
    document, *more = _first_values(body, max_depth, 2)
    if more:
        raise _broken("more follows its first value")
    return document


def looks_like_json(body: bytes) -> bool:
    if b"\0" in body[:4]:
        body = body[:64].replace(b"\0", b"")
    start = body[:64].lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith((b"{", b"["))


def _first_values(body: bytes, max_depth: int, count: int) -> list[Any]:
    if len(body) > max_depth and _opening_brackets(body) > max_depth:
        _check_depth(body, max_depth)
    try:
        return [_decode(body)]
    except (ValueError, RecursionError):
        values = list(islice(_parse_leniently(body, max_depth), count))
    if not values:
        raise _broken("it is empty")
    return values


def _opening_brackets(body: bytes) -> int:
    return body.count(b"[") + body.count(b"{")


def _check_depth(body: bytes, max_depth: int) -> None:
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in body else body
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    in_text = np.logical_xor.accumulate(marks == ord('"'))
    if _STEP[marks[~in_text]].cumsum(dtype=np.int32).max(initial=0) > max_depth:
        raise InvalidInputError(
            f"the JSON is nested more than {max_depth} deep (max_json_depth)",
            code="too_deep",
            limit="max_json_depth",
        )


def _parse_leniently(body: bytes, max_depth: int) -> Iterator[Any]:
    """Takes byte-order marks, UTF-16 and NDJSON. NaN passes, to be refused with its row."""
    try:
        text = body.decode(json.detect_encoding(body))
    except UnicodeDecodeError as error:
        raise _broken(f"byte {error.start} is not {error.encoding}; send UTF-8") from None
    if not body.startswith((b"{", b"[", codecs.BOM_UTF8)) or b"\0" in body:
        _check_depth(text.encode(errors="replace"), max_depth)

    decoder = json.JSONDecoder()
    at = _skip_space(text, 0)
    while at < len(text):
        try:
            value, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise _broken(f"line {error.lineno}, column {error.colno}: {error.msg}") from None
        except (ValueError, RecursionError):
            raise _broken("a number is too long, or brackets do not match") from None
        yield value
        at = _skip_space(text, at)


def _skip_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def _broken(problem: str) -> InvalidInputError:
    return InvalidInputError(f"the body is not valid JSON: {problem}", code="invalid_json")
