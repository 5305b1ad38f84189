"""All that a program outside can rely on, for whichever version is imported. Run, it prints JSON.

The result maps each thing to its parts, and each part to whether the caller must give it.
"""

import dataclasses
import inspect
import json
from importlib import import_module

import typer
from pydantic import BaseModel
from typer.main import get_command

import thetastream
import thetastream_client
from thetastream.api.app import create_app
from thetastream.cli import COMMANDS
from thetastream.settings import Settings


def surface():
    return dict([*_python(), *_commands(), *_routes(), ("settings", _fields(Settings))])


def _python():
    for package in (thetastream, thetastream_client):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            if not inspect.isclass(thing):
                yield path, _parameters(thing) if inspect.isfunction(thing) else {}
                continue
            bases = (base.__name__ for base in thing.__mro__ if not base.__name__.startswith("_"))
            yield path, _fields(thing) | {f"is a {base}": False for base in bases}
            for member in dir(thing):
                if member in ("__init__", "__enter__", "__aenter__") or not member.startswith("_"):
                    yield f"{path}.{member}", _member(thing, member)


def _member(owner, name):
    member = getattr(owner, name, None)
    is_own = str(getattr(member, "__module__", "")).startswith("thetastream")
    return _parameters(member) if is_own and inspect.isroutine(member) else {}


def _parameters(function):
    parts = {}
    for at, parameter in enumerate(inspect.signature(function).parameters.values()):
        is_loose = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        parts[parameter.name] = parameter.default is parameter.empty and not is_loose
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            parts[f"{parameter.name} at {at}"] = False
        if parameter.default is not parameter.empty:
            parts[f"{parameter.name} = {parameter.default!r}"] = False
    return parts


def _fields(kind):
    if issubclass(kind, BaseModel):
        return {name: field.is_required() for name, field in kind.model_fields.items()}
    if dataclasses.is_dataclass(kind):
        return {field.name: False for field in dataclasses.fields(kind)}
    return dict.fromkeys(getattr(kind, "__annotations__", ()), False)


def _commands():
    for name in COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command(name)(import_module(f"thetastream.cli.{name}").command)
        options = get_command(app).params
        flags = {flag: o.required for o in options for flag in (*o.opts, *o.secondary_opts)}
        yield f"thetastream {name}", flags


def _routes():
    app = create_app(Settings(redis_url="redis://127.0.0.1:1"))  # It is never started.
    [api] = (part for part in vars(app).values() if hasattr(part, "openapi"))
    document = api.openapi()
    schemas = document["components"]["schemas"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield route, {p["name"]: p.get("required") for p in operation.get("parameters", [])}
            for kind, body in operation.get("requestBody", {}).get("content", {}).items():
                yield from _schema(f"{route} takes {kind}", body.get("schema", {}), schemas, True)
            for status, response in operation["responses"].items():
                for kind, body in response.get("content", {}).items():
                    place = f"{route} answers {status} {kind}"
                    yield from _schema(place, body.get("schema", {}), schemas, False)


def _schema(place, schema, schemas, is_request):
    """Each field under its path, however the schemas that hold it are named or shared."""
    forms = list(_forms(schema, schemas))
    parts = {}
    for form in forms:
        parts[f"of type {form.get('type')}"] = False
        parts |= {f"may be {value}": False for value in form.get("enum", [form.get("const")])}
        parts |= dict.fromkeys(form.get("properties", {}), False)
    if objects := [form for form in forms if "properties" in form]:
        always = set.intersection(*(set(form.get("required", ())) for form in objects))
        # A request must not need more than it did, and an answer must not promise less.
        parts |= {(name if is_request else f"always {name}"): is_request for name in always}
    yield place, parts
    for name in {name for form in objects for name in form["properties"]}:
        fields = [form["properties"][name] for form in objects if name in form["properties"]]
        yield from _schema(f"{place} .{name}", {"anyOf": fields}, schemas, is_request)
    inner = [
        form[key] for form in forms for key in ("items", "additionalProperties") if form.get(key)
    ]
    if inner := [form for form in inner if isinstance(form, dict)]:
        yield from _schema(f"{place} []", {"anyOf": inner}, schemas, is_request)


def _forms(schema, schemas):
    if "$ref" in schema:
        yield from _forms(schemas[schema["$ref"].rpartition("/")[2]], schemas)
    elif choices := schema.get("anyOf") or schema.get("oneOf"):
        for choice in choices:
            yield from _forms(choice, schemas)
    else:
        yield schema


if __name__ == "__main__":
    print(json.dumps(surface()))
