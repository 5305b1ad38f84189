"""Options that two commands share, declared once as the fields of a dataclass."""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any


def option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter, and give the command the dataclass."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            groups[parameter.name] = group
            parameters += inspect.signature(group).parameters.values()
        else:
            parameters.append(parameter)

    @wraps(command)
    def flat(**values: Any) -> None:
        built = {
            name: group(
                **{field.name: _repaired(values.pop(field.name)) for field in fields(group)}
            )
            for name, group in groups.items()
        }
        command(**values, **built)

    by_keyword = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    vars(flat)["__signature__"] = inspect.Signature(by_keyword)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat


def _repaired(value: object) -> object:
    """Arguments as UTF-8 text, where an ASCII locale has left their bytes undecoded."""
    if isinstance(value, list):
        return [_repaired(item) for item in value]
    if isinstance(value, str):
        return value.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    return value
