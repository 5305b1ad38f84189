"""Definition files, in whichever encoding an editor saved them."""

import json
from pathlib import Path
from typing import Any

from thetastream.errors import InvalidInputError
from thetastream.estimation.screening import new_definition
from thetastream.formats.values import quote

_MOST_BYTES = 4 << 20


def read_definition(path: Path) -> dict[str, Any]:
    """A valid definition's JSON: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            return _parse(file.read(_MOST_BYTES + 1))
    except OSError as error:
        problem = error.strerror
    except json.JSONDecodeError as error:
        near = error.doc[error.pos :].partition("\n")[0]
        where = f"at {quote(near)}" if near else "at the end of the line"
        problem = f"line {error.lineno}, column {error.colno}: not JSON {where} ({error.msg})"
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        problem = f"line {line} is not {error.encoding.upper()}; save the file as UTF-8"
    except RecursionError:
        problem = "the JSON is nested too deeply"
    except (ValueError, InvalidInputError) as error:
        problem = str(error)
    raise InvalidInputError(f"{path}: {problem}", code="invalid_definition")


def _parse(data: bytes) -> dict[str, Any]:
    if len(data) > _MOST_BYTES:
        raise ValueError("too large for a definition; is it the log?")
    text = data.decode(json.detect_encoding(data))
    if not text.strip():
        raise ValueError("the file is empty")
    # Old Mac line ends would put every error on line 1.
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    document = json.loads(text, object_pairs_hook=_without_repeats)
    if not isinstance(document, dict):
        raise ValueError("a definition is one JSON object, in { }")
    new_definition(document)
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for name, value in pairs:
        if name in document:
            raise ValueError(f"the field {quote(name)} is given twice")
        document[name] = value
    return document
