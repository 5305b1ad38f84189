"""Bytes to JSON values, with errors that say where the text is broken."""

import codecs
import json
import re
from typing import Any

import msgspec
import numpy as np

from thetastream.errors import InvalidInputError

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_STRING = re.compile(rb'"[^"]*"')
_SPACE = re.compile(r"\s*")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_STEP = np.zeros(256, np.int8)
_STEP[list(b"[{")], _STEP[list(b"]}")] = 1, -1
_decode = msgspec.json.Decoder().decode


def parse_json(body: bytes, *, max_depth: int) -> Any:
    """One JSON value; or, for several in a row (NDJSON), a list of them."""
    if len(body) > max_depth and body.count(b"[") + body.count(b"{") > max_depth:
        _check_depth(body, max_depth)
    try:
        return _decode(body)
    except (ValueError, RecursionError):
        return _parse_leniently(body, max_depth)


def looks_like_json(body: bytes) -> bool:
    if b"\0" in body[:4]:
        body = body[:64].replace(b"\0", b"")
    start = body[:64].lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith((b"{", b"["))


def _check_depth(body: bytes, max_depth: int) -> None:
    skeleton = _STRING.sub(b"", _ESCAPE.sub(b"", body).translate(None, _NOT_STRUCTURE))
    if _STEP[np.frombuffer(skeleton, np.uint8)].cumsum(dtype=np.int32).max(initial=0) > max_depth:
        raise InvalidInputError(
            f"the JSON is nested more than {max_depth} deep (max_json_depth)",
            code="too_deep",
            limit="max_json_depth",
        )


def _parse_leniently(body: bytes, max_depth: int) -> Any:
    """Takes byte-order marks, UTF-16 and NDJSON. NaN passes, to be refused with its row."""
    try:
        text = body.decode(json.detect_encoding(body))
    except UnicodeDecodeError as error:
        raise _broken(f"byte {error.start} is not {error.encoding}; send UTF-8") from None
    if not body.startswith((b"{", b"[", codecs.BOM_UTF8)) or b"\0" in body:
        _check_depth(text.encode(errors="replace"), max_depth)

    decoder, values = json.JSONDecoder(), []
    at = _skip_space(text, 0)
    while at < len(text):
        try:
            value, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise _broken(f"line {error.lineno}, column {error.colno}: {error.msg}") from None
        except (ValueError, RecursionError):
            raise _broken("a number is too long, or brackets do not match") from None
        values.append(value)
        at = _skip_space(text, at)
    if not values:
        raise _broken("it is empty")
    return values[0] if len(values) == 1 else values


def _skip_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def _broken(problem: str) -> InvalidInputError:
    return InvalidInputError(f"the body is not valid JSON: {problem}", code="invalid_json")
