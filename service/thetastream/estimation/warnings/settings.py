"""Settings of the definition that do not suit the data."""

from typing import Any

from thetastream.estimation.kernel.scalar.gains import Gain
from thetastream.estimation.readout import Readout
from thetastream.estimation.results import EstimateWarning

#: The η that a proposed β aims at: a tenth above the 1/2 that the full rate needs.
_WANTED_ETA = 0.55
#: Below this η, the β that would do is too large to be of use.
_HOPELESS_ETA = 1e-9
#: A safeguard counts as acting for this many observations after it last did.
_LATELY = 100


def slow_rate(readout: Readout) -> EstimateWarning | None:
    eta, beta = readout.eta, readout.beta
    if eta is None or beta is None or eta > 0.5:
        return None
    cure = "Use the newton rule, which needs no tuning."
    if eta > _HOPELESS_ETA and readout.definition.step.rule != "adaptive":
        cure = f"Set step.beta to {_WANTED_ETA * beta / eta:.3g} or more, or use the newton rule."
    return EstimateWarning(
        code="slow_rate",
        message=f"The gain is too low for these inputs (η = {eta:.3g}, which should be above 0.5), "
        f"so the estimate may settle very slowly. {cure}",
        fix=_to_newton(readout),
    )


def step_capped(readout: Readout) -> EstimateWarning | None:
    capped_at = readout.part(Gain).capped_at if readout.scalar_gain else 0
    if not capped_at or readout.count - capped_at >= _LATELY:
        return None
    return EstimateWarning(
        code="step_capped",
        message="A safeguard is holding the adaptive gain back, so the estimate may settle slowly. "
        "If this lasts, bring the inputs to similar sizes, or use the newton rule.",
        fix=_to_newton(readout),
    )


def _to_newton(readout: Readout) -> dict[str, Any]:
    return {"step": dict.fromkeys(readout.definition.step.model_dump()) | {"rule": "newton"}}


def unidentifiable_scale(readout: Readout) -> EstimateWarning | None:
    if readout.definition.noise.scale != "estimate" or readout.scale_known:
        return None
    return EstimateWarning(
        code="unidentifiable_scale",
        message="These data cannot show the size of the noise, because the threshold does not move "
        "on its own. θ is given as if the noise's σ were 1; predictions and the switch point hold. "
        "Vary the threshold, add a known dither or a second threshold, or set noise.scale.",
        fix={"noise": {"scale": 1}},
    )
