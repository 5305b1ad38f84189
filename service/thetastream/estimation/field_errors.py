"""What pydantic found wrong with a document, worded for the person who wrote it."""

from collections.abc import Iterable, Mapping
from typing import Any


def describe(errors: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's errors as one line. Values are not echoed: they may be NaN, or huge."""
    problems: dict[str, list[str]] = {}
    for error in errors:
        path = ""
        for part in error["loc"]:
            if isinstance(part, int):
                path += f"[{part}]"
            elif error["type"] == "extra_forbidden" or not _is_union_label(part):
                path += f".{part}" if path else part
        message = "unknown field" if error["type"] == "extra_forbidden" else error["msg"]
        problems.setdefault(path, []).append(message.removeprefix("Value error, "))
    lines = [
        f"{path}: {', or '.join(messages)}" if path else messages[0]
        for path, messages in problems.items()
    ]
    return "; ".join(lines[:10])


def _is_union_label(part: str) -> bool:
    return part.startswith(("constrained-", "list[", "literal[", "function-", "float"))
