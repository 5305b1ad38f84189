"""Dynamic inputs whose response the data cannot show."""

import numpy as np

from thetastream.estimation.definition import MAX_DELAY
from thetastream.estimation.kernel.dynamic.parameters import DELAY, SLOTS
from thetastream.estimation.kernel.dynamic.rivals import Rivals
from thetastream.estimation.kernel.dynamic.rule import PredictionError
from thetastream.estimation.readout import Readout
from thetastream.estimation.responses import shows_effect
from thetastream.estimation.results import EstimateWarning
from thetastream.estimation.warnings.fixes import inputs_with

#: An effect that has not shown in so many samples is worth a warning.
_LONG_ENOUGH = 500
#: Gaps are too frequent if they leave less than this share of the samples to learn from.
_LEAST_USED = 0.1
#: A delay is held back by `max_delay` if it would go this many standard errors beyond it.
_PRESSING = 3.0


def frequent_gaps(readout: Readout) -> EstimateWarning | None:
    if not readout.definition.dynamic_inputs:
        return None
    rule = readout.part(PredictionError)
    is_starved = rule.stretches > 2 and rule.learnt < _LEAST_USED * readout.count
    if not (rule.unsettled or is_starved):
        return None
    return EstimateWarning(
        code="irregular_sampling",
        message=f"A gap comes every {readout.count / max(rule.stretches, 1):,.0f} samples or so, "
        "too soon for the last one to have faded from the response. So the response may be wrong. "
        "Log without gaps, hold the inputs, or shorten max_delay.",
    )


def delay_at_limit(readout: Readout) -> EstimateWarning | None:
    definition = readout.definition
    for at, (name, dynamics) in enumerate(definition.dynamic_inputs.items()):
        longest, slot = definition.longest_delay(dynamics), SLOTS * at + DELAY
        is_held = _excess(readout, slot, longest) > _PRESSING
        if is_held and shows_effect(readout, readout.signals.index(name)):
            longer = min(3 * longest, MAX_DELAY) * (definition.period or 1)
            change = {"dynamics": dynamics.model_dump() | {"max_delay": float(f"{longer:.12g}")}}
            return EstimateWarning(
                code="misfit",
                message=f"The delay of {name} has reached max_delay, and may be longer. If so, its "
                "response is wrong too. Raise max_delay.",
                fix=inputs_with(definition, {name: change}) if longest < MAX_DELAY else None,
            )
    return None


def _excess(readout: Readout, slot: int, limit: float) -> float:
    """By how many standard errors a parameter would pass a limit, if no bound held it."""
    assert readout.joint is not None
    rule, error = readout.part(PredictionError), readout.joint.error(slot)
    if not error:
        return 0.0
    factor = rule.descent.posterior
    free = np.linalg.solve(np.triu(factor[:, :-1], 1) + np.eye(len(factor)), factor[:, -1])
    return float(free[rule.parameters.free.tolist().index(slot)] - limit) / error


def ambiguous_delay(readout: Readout) -> EstimateWarning | None:
    definition, unit = readout.definition, readout.definition.period or 1.0
    for at, name in enumerate(definition.dynamic_inputs):
        first, last = readout.part(Rivals).span[at].tolist()
        if first < last:
            return EstimateWarning(
                code="weak_excitation",
                message=f"{name} moves too slowly or too regularly to show its delay: some as "
                f"short as {unit * first:.3g} and as long as {unit * last:.3g} "
                f"{'seconds' if definition.period else 'samples'} fit about equally well, each "
                f"with its own time constant and gain. Move {name} in steps at irregular times, or "
                "give its delay or a shorter max_delay if you know one.",
            )
    return None


def no_response(readout: Readout) -> EstimateWarning | None:
    inputs = enumerate(readout.definition.inputs)
    names = [s.name for i, s in inputs if s.dynamics and not shows_effect(readout, i)]
    if not names or readout.count < _LONG_ENOUGH:
        return None
    return EstimateWarning(
        code="weak_excitation",
        message=f"No clear response to {', '.join(names)} shows yet, so there is no delay or time "
        "constant, and the gain may be chance. Move the input in larger steps that last longer, "
        "raise max_delay, or remove the input.",
    )
