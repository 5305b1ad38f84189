"""The `control` of a definition, and what it needs of the rest."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from thetastream.estimation.fields import MAX_MAGNITUDE, Name, Number, Positive, Section, optional
from thetastream.estimation.sections import Input, Noise, Output

#: The cost of tuning the regulator grows as the cube of the number of inputs.
MAX_INPUTS = 8
#: In units of `noise.scale`. Further off, under one bit in forty differs from the rest.
_FARTHEST_TARGET, _FARTHEST_IN_UNIFORM_NOISE = 2.0, 0.95


class Control(Section):
    """Advise what to apply next. Values are in the input's own units, but for `target`."""

    input: Name = Field(description="The input that the gateway can set.")
    goal: Literal["learn", "hold"] = Field(
        description="`learn`: find the switch point in the fewest trials. `hold`: keep y at C."
    )
    target: Number = Field(default=0.0, description="For `hold`: keep y this far above C.")
    limits: Annotated[list[Number], Field(min_length=2, max_length=2)] = Field(
        description="The lowest and the highest value that may be advised."
    )
    max_step: Positive | None = optional("The largest change from the value last applied.")
    resolution: Positive | None = optional("The input moves in steps of this, from its low limit.")
    tolerance: Positive | None = optional(
        "For `learn`: it is done when the switch point's 95% interval is within this, either way."
    )

    @model_validator(mode="after")
    def _leaves_room_to_move(self) -> Self:
        low, high = self.limits
        if not high - low > 1e-9 * max(abs(low), abs(high), 1 / MAX_MAGNITUDE):
            raise ValueError("limits must give the low end first, and then a higher one")
        if self.resolution and self.resolution > min(high - low, self.max_step or math.inf):
            raise ValueError("resolution must be no larger than max_step, or the span of limits")
        if self.resolution and self.resolution < 1e-12 * (high - low):
            raise ValueError("resolution is too fine to matter; leave it out")
        return self

    def check(self, inputs: list[Input], output: Output, noise: Noise, levels: int) -> None:
        """Raise ValueError unless a sensor with these can be controlled so."""
        signal = next((signal for signal in inputs if signal.name == self.input), None)
        if signal is None or signal.name == output.name:
            named = ", ".join(signal.name for signal in inputs if signal.name != output.name)
            hint = f"use one of {named}" if named else "this sensor has none"
            raise ValueError(f'control.input: "{self.input}" is not an input; {hint}')
        if len(inputs) > MAX_INPUTS:
            raise ValueError(f"with control, a sensor can have at most {MAX_INPUTS} inputs")
        if levels > 1:
            raise ValueError("control needs a sensor with one threshold")
        if signal.range and (self.limits[0] < signal.range[0] or self.limits[1] > signal.range[1]):
            raise ValueError(f'control.limits must lie within the range of "{self.input}"')
        if self.target and self.goal == "hold":
            self._check_target(noise)

    def _check_target(self, noise: Noise) -> None:
        if noise.scale == "estimate":
            raise ValueError("control.target is in the units of y, so it needs a given noise.scale")
        share = _FARTHEST_IN_UNIFORM_NOISE if noise.kind == "uniform" else _FARTHEST_TARGET
        if abs(self.target) > share * noise.scale:
            raise ValueError(
                f"control.target must be within {share * noise.scale:g} of 0: further from the "
                "threshold the output would hardly ever switch, and so show nothing of y"
            )
