"""Reasons to withhold a model that fits, or to hand it over with a caution."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import fft

from thetastream.estimation.layout import Floats
from thetastream.identification.feedback import UNEXPLAINED, Reaction, leftover_pattern
from thetastream.identification.fitting import Fit
from thetastream.identification.results import Finding
from thetastream.identification.samples import STRETCHES, Samples
from thetastream.identification.scan import longest_delay, longest_time
from thetastream.identification.sentences import PROBE, duration
from thetastream.identification.structure import Structure, Term

#: With fewer, a held-out stretch is a handful of samples, and most hold no switch at all.
_FEWEST_SAMPLES, _FEWEST_SWITCHES = 6 * STRETCHES, STRETCHES * 3 // 4
#: Two signals with this correlation, or more, can stand in for each other.
_ALIKE = 0.95
#: A column moves enough if it changes over a stretch by this share of what a random one would.
_FRESH = 0.3
#: A column is a rounded reading if it has this many levels, and this share of its moves go no
#: further than to the next.
_FEWEST_LEVELS, _SINGLE_STEPS = 8, 0.9


def too_little(samples: Samples) -> list[Finding]:
    """Why there is nothing to search, if so."""
    name, count = samples.output["name"], int(np.count_nonzero(samples.side))
    if count < _FEWEST_SAMPLES:
        problem = f"it has {count} samples of {name}, and a search needs {_FEWEST_SAMPLES}"
        advice = "Log for longer: a few thousand samples are usually enough."
    elif samples.switches < _FEWEST_SWITCHES:
        how = f"switches only {samples.switches} times" if samples.switches else "never switches"
        problem = f"{name} {how}"
        advice = (
            f"Log while the inputs take {name} across its switch point, a hundred times or more."
        )
        advice += " Check the cut too." * ("cut" in samples.output)
    else:
        return []
    return cannot_answer(problem, advice)


def cannot_answer(problem: str, advice: str, columns: Sequence[str] = ()) -> list[Finding]:
    message = f"This log cannot show what acts on the output: {problem}."
    return [
        Finding(code="cannot_answer", message=message, columns=list(columns)),
        Finding(code="advice", message=advice),
    ]


def unexplained_loop(best: Fit, reactions: Mapping[str, Reaction]) -> list[Finding]:
    """In a loop, a delay is only as right as the rest of the model. Any misfit goes into it."""
    timed = [t.column for t in best.structure.terms if t.column in reactions and t.length > 1]
    if not timed or leftover_pattern(best) >= UNEXPLAINED:
        return []
    problem = (
        f"{timed[0]} reacts to it, and no model that was tried explains the loop well enough to "
        "tell that reaction from an effect"
    )
    return cannot_answer(problem, PROBE.format(timed[0]), timed[:1])


def moves_too_little(values: Floats) -> bool:
    """Whether a column stays much the same from one held-out stretch to the next.

    Its effect could not then be told from a slow drift of the noise.
    """
    lag = len(values) // STRETCHES
    return bool(np.mean((values[lag:] - values[:-lag]) ** 2) < _FRESH * 2 * values.var())


def without_false_delays(best: Fit) -> tuple[Structure, list[Finding]]:
    """Drop each delay that only stands in for the digits that a column has lost.

    Where a rounded reading creeps past a sharp switch, the reading before hints at the unrounded
    value. So a delay fits better, and the switch point shifts by a part of a step to match it.
    """
    structure, notes = best.structure, []
    for name in structure.columns:
        terms, values = structure.terms_of(name), best.samples.columns[name]
        levels, moves = np.unique(values), np.abs(np.diff(values))
        step, gain = float(np.diff(levels).min()), sum(term.gain for term in terms)
        creeps = np.mean(np.round(moves[moves > 0] / step) == 1) > _SINGLE_STEPS
        is_coarse = len(levels) >= _FEWEST_LEVELS and creeps and abs(gain) * step > 1
        if is_coarse and 0 < max(term.response_time for term in terms) * moves.mean() <= step:
            structure = structure.with_terms(name, Term(name, 0, gain, 0))
            message = (
                f"A short delay cannot be told from the rounding of {name}, so the definition has "
                "none. Log it with more digits to find one."
            )
            notes.append(Finding(code="note", message=message, columns=[name]))
    return structure, notes


def cautions(
    best: Fit, others: Sequence[str], rivals: Mapping[str, Sequence[Term]]
) -> Iterator[Finding]:
    samples, count = best.samples, len(best.samples.side)
    for name in best.structure.columns:
        term, values = best.structure.terms_of(name)[0], samples.columns[name]
        for other in others:
            if _are_alike(term, values, samples.columns[other]):
                message = (
                    f"{name} and {other} move together, so the effect may belong to either. "
                    "Log while they move apart."
                )
                yield Finding(code="caution", message=message, columns=[name, other])
        if term.order and name in rivals:
            delays = (
                duration(delay, samples.period) for delay in sorted(t.delay for t in rivals[name])
            )
            message = (
                f"The log cannot tell the delay of {name} from its time constant: delays of "
                f"{' and '.join(delays)} fit about equally well, so the intervals may be too "
                "narrow. Log while it moves in sharp steps."
            )
            yield Finding(code="caution", message=message, columns=[name])
        if term.length and (cycle := _cycle(values)):
            message = (
                f"{name} repeats itself, or its opposite, every {duration(cycle, samples.period)}, "
                "so its delay may be off by multiples of that, and the direction of its effect "
                "wrong. Log while it moves at irregular times."
            )
            yield Finding(code="caution", message=message, columns=[name])
        if term.delay >= longest_delay(count) or term.response_time > 2 * longest_time(count):
            message = (
                f"The response to {name} is about as slow as a search of this log can see, and "
                "may be slower. Log for longer, with a longer period."
            )
            yield Finding(code="caution", message=message, columns=[name])
    if leftover_pattern(best) < UNEXPLAINED:
        message = (
            "The output follows a pattern that this model does not explain. A signal that was not "
            "logged may act too, so take the figures as approximate."
        )
        yield Finding(code="caution", message=message)


def _are_alike(term: Term, first: Floats, second: Floats) -> bool:
    first, second = term.response(first), term.response(second)
    return bool((first @ second) ** 2 > _ALIKE**2 * (first @ first) * (second @ second))


def _cycle(values: Floats) -> int | None:
    """The lag at which a column comes back to itself, or to its mirror image."""
    count, longest = len(values), longest_delay(len(values))
    sums = fft.irfft(np.abs(fft.rfft(values, 2 * count)) ** 2)[: 2 * longest]
    likeness = np.abs(sums) / (count - np.arange(len(sums)))
    is_back = (likeness > _ALIKE) & (np.minimum.accumulate(likeness) < _ALIKE / 2)
    is_peak = is_back[:-1] & (np.diff(likeness) <= 0)
    return int(is_peak.argmax()) if is_peak.any() else None
