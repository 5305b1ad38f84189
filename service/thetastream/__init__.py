"""Learn a system's parameters, live, from sensors that report one bit."""

from importlib import import_module
from typing import TYPE_CHECKING

from thetastream.errors import InvalidInputError, InvalidRowError, ThetastreamError

if TYPE_CHECKING:
    from thetastream.estimation.answer.results import Answer
    from thetastream.estimation.definition import Definition
    from thetastream.estimation.estimator import Estimator
    from thetastream.estimation.results import (
        Estimate,
        History,
        NextInput,
        Prediction,
        StepResponse,
        SwitchPoint,
    )
    from thetastream.formats.tables.library import read_log
    from thetastream.identification.frames import identify
    from thetastream.identification.results import Identification
    from thetastream.sample import sample_log

__version__ = "0.1.0"

__all__ = [
    "Answer",
    "Definition",
    "Estimate",
    "Estimator",
    "History",
    "Identification",
    "InvalidInputError",
    "InvalidRowError",
    "NextInput",
    "Prediction",
    "StepResponse",
    "SwitchPoint",
    "ThetastreamError",
    "identify",
    "read_log",
    "sample_log",
]

_MODULES = {
    "Answer": "estimation.answer.results",
    "Definition": "estimation.definition",
    "Estimator": "estimation.estimator",
    "Identification": "identification.results",
    "identify": "identification.frames",
    "read_log": "formats.tables.library",
    "sample_log": "sample",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that commands which need no mathematics start quickly."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'estimation.results')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
