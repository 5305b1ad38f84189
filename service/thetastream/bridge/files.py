"""The files that set up a bridge: its map of topics, and a password."""

import json
import tomllib
from pathlib import Path
from typing import Any

from thetastream.bridge.rules import Rule
from thetastream.errors import SetupError
from thetastream.formats.values import quote

_KINDS = {
    "topic": (str, "text"),
    "sensor": (str, "text"),
    "signal": (str, "text"),
    "fields": (dict, 'a table such as { power = "ENERGY.Power" }'),
    "hold": (bool, "true or false"),
}


def read_rules(path: Path) -> list[Rule]:
    try:
        document = tomllib.loads(_read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise SetupError(f"{path} is not valid TOML: {error}") from None
    entries = document.pop("map", None)
    if document:
        raise SetupError(f"{path}: {quote(min(document))} stands outside a [[map]] table")
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise SetupError(f"{path} needs one [[map]] table for each topic")
    rules = []
    for number, entry in enumerate(entries, 1):
        try:
            rules.append(_rule(entry))
        except SetupError as error:
            raise SetupError(f"{path}, [[map]] number {number}: {error}") from None
    return rules


def read_password(path: Path) -> str:
    return _read_text(path).rstrip("\n")


def _read_text(path: Path) -> str:
    content = path.read_bytes()
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SetupError(f"{path}, line {line}: this is not UTF-8; save it as that") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _rule(entry: dict[str, Any]) -> Rule:
    for key, value in entry.items():
        if key not in _KINDS:
            raise SetupError(f"unknown key {quote(key)}; the keys are {', '.join(_KINDS)}")
        if not isinstance(value, _KINDS[key][0]):
            raise SetupError(f"{key} must be {_KINDS[key][1]}")
    for key in ("topic", "sensor"):
        if key not in entry:
            raise SetupError(f"{key} is missing")
    if "signal" in entry and "fields" in entry:
        raise SetupError("give signal (a payload of one value) or fields (JSON), not both")
    signals = {entry["signal"]: ""} if "signal" in entry else entry.get("fields", {})
    if not all(isinstance(path, str) for path in signals.values()):
        raise SetupError(f"fields must be {_KINDS['fields'][1]}")
    return Rule(entry["topic"], entry["sensor"], signals, entry.get("hold", False))
