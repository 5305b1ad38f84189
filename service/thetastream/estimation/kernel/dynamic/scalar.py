"""The paper's recursion on the gradient ψ of the prediction: θ ← θ + ρ ψ (F(C − y) − s).

A scalar gain cannot leave a local minimum, so it starts from the fit of the first samples. It steps
in ln(1 + M) and ln(1 + K), so that the size of a time constant does not matter.
"""

from collections.abc import Iterator

from thetastream.estimation.definition import Definition
from thetastream.estimation.kernel.compiler import compiled
from thetastream.estimation.kernel.dynamic.descent import Descent, move, set_origin
from thetastream.estimation.kernel.dynamic.filters import carry_states
from thetastream.estimation.kernel.dynamic.parameters import (
    DELAY,
    SLOTS,
    START,
    Parameters,
    free_count,
)
from thetastream.estimation.kernel.factor import TINY, dot
from thetastream.estimation.kernel.likelihood import outlook
from thetastream.estimation.kernel.parts import Matrix, Part, Vector, constant, scratch, stored
from thetastream.estimation.kernel.scalar.gains import Gain


def _spread_shape(definition: Definition) -> tuple[int, int]:
    size = 0 if definition.step.rule == "newton" else free_count(definition)
    return size, size


class ScalarSteps(Part, label="scalar_steps"):
    has_begun: bool = stored(low=0, high=1)
    #: Σ: the covariance of the error, which starts as that of the first fit.
    spread: Matrix = stored(_spread_shape)

    parameters: Parameters
    descent: Descent
    gain: Gain
    is_chosen: bool = constant(lambda d: d.step.rule != "newton")
    direction: Vector = scratch(free_count)
    image: Vector = scratch(free_count)

    def faults(self) -> Iterator[str]:
        if self.has_begun and not self.is_chosen:
            yield "has_begun"


@compiled
def take_scalar_step(steps: ScalarSteps, rho: float) -> None:
    parameters, descent, errors = steps.parameters, steps.descent, steps.descent.errors
    fit, sample, psi, direction = parameters.fit, steps.gain.sample, errors.psi, steps.direction
    expected = outlook(fit.law, sample, parameters.values[parameters.theta + fit.n], errors.y)
    innovation = expected.mean - sample.s
    set_origin(descent)
    for j in range(len(psi)):
        slot, size = int(parameters.free[j]), 1.0
        if slot < parameters.noise and slot % SLOTS != DELAY:
            size = 0.0 if slot % SLOTS == START else 1 + descent.start[j]
        direction[j] = rho * size * size * psi[j] * fit.law.unit
        descent.goal[j] = descent.start[j] + direction[j] * innovation
    move(descent, 1.0)
    carry_states(errors.filters, descent.origin)

    # Σ ← A Σ Aᵀ + innovation² d dᵀ, with A = I − density d ψᵀ for the direction d.
    spread, image, count = steps.spread, steps.image, len(psi)
    rate = min(expected.density, 2 / max(dot(direction, psi, count), TINY))
    for i in range(count):
        image[i] = rate * dot(spread[i], psi, count)
    along = rate * dot(image, psi, count) + innovation * innovation
    for i in range(count):
        for j in range(count):
            crossed = direction[i] * image[j] + image[i] * direction[j]
            spread[i, j] += along * (direction[i] * direction[j]) - crossed
