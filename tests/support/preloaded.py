"""What the process that `processes` forks has loaded already."""

import gc
from importlib import import_module

import thetastream.api.app  # noqa: F401
from thetastream.cli import COMMANDS
from thetastream.estimation.model import warm_up

for name in COMMANDS:
    import_module(f"thetastream.cli.{name}")
warm_up()
gc.freeze()  # A collection would touch every page, and so copy it.
