"""The `thetastream` command. Each subcommand is the function `command` of its own module."""

import io
import sys
from importlib import import_module
from typing import Annotated

import typer

from thetastream import __version__
from thetastream.errors import ThetastreamError
from thetastream.printing import printable_lines

COMMANDS = (
    "serve",
    "demo",
    "sample",
    "identify",
    "fit",
    "replay",
    "mqtt",
    "backup",
    "restore",
    "reproduce",
)


def main() -> None:
    _tolerate_narrow_encodings()
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    # Loading only the command that was asked for keeps its start quick.
    asked = [name for name in sys.argv[1:2] if name in COMMANDS]
    for name in asked or COMMANDS:
        app.command(name)(import_module(f"{__name__}.{name}").command)
    try:
        app(prog_name="thetastream")
    except Exception as error:
        from thetastream_client import ClientError

        if not isinstance(error, ThetastreamError | ClientError | OSError):
            raise
        sys.exit(printable_lines(f"error: {error}"))


def _tolerate_narrow_encodings() -> None:
    """Windows writes to a pipe or a file in a code page that has no θ."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="replace")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"thetastream {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Learn a system's parameters, live, from sensors that report one bit."""
