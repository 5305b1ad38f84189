"""Learn a system's parameters, live, from sensors that report one bit."""

from importlib import import_module
from typing import TYPE_CHECKING

from thetastream.errors import InvalidInputError, InvalidRowError, ThetastreamError

if TYPE_CHECKING:
    from thetastream.estimation.definition import Definition
    from thetastream.estimation.estimator import Estimator
    from thetastream.estimation.results import Estimate, History, Prediction, SwitchPoint

__all__ = [
    "Definition",
    "Estimate",
    "Estimator",
    "History",
    "InvalidInputError",
    "InvalidRowError",
    "Prediction",
    "SwitchPoint",
    "ThetastreamError",
]

_MODULES = {"Definition": "definition", "Estimator": "estimator"}


def __getattr__(name: str) -> object:
    """Import on first use, so that commands which need no mathematics start quickly."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.estimation.{_MODULES.get(name, 'results')}"), name)


def __dir__() -> list[str]:
    return __all__
