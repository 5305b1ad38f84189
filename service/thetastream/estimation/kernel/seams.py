"""What the loop asks of a model and of a step rule. Each registers its own version."""

from thetastream.estimation.kernel.compiler import generic
from thetastream.estimation.kernel.fit import Forecast
from thetastream.estimation.kernel.parts import Part


@generic
def linearise(model: Part) -> bool:
    """Take in the row in `model.signals`. True if it is an observation, which `Sample` then holds.

    This is all that a model has to do: give its prediction and the gradient at the current θ.
    """
    raise NotImplementedError


@generic
def step(rule: Part) -> Forecast:
    """Move θ by the observation in `Sample`, and hand that to the monitor of the inputs."""
    raise NotImplementedError


@generic
def write_errors(rule: Part) -> None:
    """Finish `Report`: θ's covariance under this rule, and the standard errors that are known."""
    raise NotImplementedError
