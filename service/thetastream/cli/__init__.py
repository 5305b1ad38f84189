"""The `thetastream` command. Each subcommand is the function `command` of its own module."""

import sys
from importlib import import_module

import typer

from thetastream.errors import ThetastreamError

COMMANDS = ("serve", "demo", "fit", "replay", "mqtt", "backup", "restore", "reproduce")


def main() -> None:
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
        sys.exit(f"error: {error}")


def _root() -> None:
    """Learn a system's parameters, live, from sensors that report one bit."""
