"""A payload to observations. Whether a value suits its sensor is for the service to say."""

import json
from collections.abc import Mapping
from typing import Any

from thetastream.bridge.rules import STEERING
from thetastream.estimation.definition import RESERVED_NAMES
from thetastream.formats.values import kind_of, quote

MAX_PAYLOAD_BYTES = 1024 * 1024


def read_payload(payload: bytes, signals: Mapping[str, str]) -> list[dict[str, Any]]:
    """One observation, or one for each object of an array. ValueError says why not."""
    content = _decode(payload)
    objects = isinstance(content, list) and all(isinstance(item, dict) for item in content)
    return [_observation(item, signals) for item in (content if objects else [content])]


def _decode(payload: bytes) -> Any:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"the payload is larger than {MAX_PAYLOAD_BYTES} bytes")
    # Firmware written in C often sends the zero that ends its string.
    wide = payload.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = payload.decode("utf-16" if wide else "utf-8-sig", "replace").strip("\0 \t\r\n")
    if not text:
        raise ValueError("the payload is empty")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if text.startswith(("{", "[")):
            raise ValueError(f"the payload is not valid JSON: {error}") from None
        return text


def _observation(content: Any, signals: Mapping[str, str]) -> dict[str, Any]:
    if unusable := STEERING.intersection(signals):
        raise ValueError(f"{quote(min(unusable))} cannot name a signal")
    if "time" in signals and len(signals) > 2:
        return _those_present(content, signals)
    if signals:
        return {name: _pick(content, name, path) for name, path in signals.items()}
    if not isinstance(content, dict):
        raise ValueError(
            f"the payload is {kind_of(content)}, not a JSON object; "
            "for a bare value, name its signal: TOPIC=SENSOR/SIGNAL"
        )
    return {name: value for name, value in content.items() if name not in STEERING}


def _those_present(content: Any, signals: Mapping[str, str]) -> dict[str, Any]:
    """A device that tells the time may report its signals one by one."""
    absent = {name for name, path in signals.items() if _follow(content, path) is None}
    own = signals.keys() - RESERVED_NAMES
    left_out = set() if absent >= own else absent & own
    return {n: _pick(content, n, path) for n, path in signals.items() if n not in left_out}


def _pick(content: Any, signal: str, path: str) -> Any:
    if not path and isinstance(content, dict):
        path = "value" if signal not in content and "value" in content else signal
    value = _follow(content, path) if path else content
    if value is None:
        raise ValueError(f"the payload has no value for {quote(path or signal)}")
    return value


def _follow(content: Any, path: str) -> Any:
    """The value at a dotted path. A key may itself hold dots; an array takes an index."""
    if isinstance(content, list):
        content = {str(index): item for index, item in enumerate(content)}
    if not isinstance(content, dict):
        return None
    if path in content:
        return content[path]
    key, _, rest = path.partition(".")
    return _follow(content.get(key), rest) if rest else None
