"""What the search found, in words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from thetastream.estimation.results import Estimate, Quantity
from thetastream.estimation.wording import called, listed
from thetastream.identification.feedback import Reaction
from thetastream.identification.results import Finding, FindingCode
from thetastream.identification.samples import Samples
from thetastream.identification.structure import Structure, Term

PROBE = (
    "Log with the loop open while you step {0} at irregular times, or add small random steps to "
    "{0}. Take at least ten samples in the time that the output needs to respond."
)
VARY = (
    "Step the input that you suspect at irregular times, far enough to switch the output a hundred "
    "times or more, and log it beside the output."
)
_FEATURES = {"correlation": "correlated noise", "hysteresis": "hysteresis", "flips": "flipped bits"}


def duration(samples: float, period: float | None) -> str:
    return _with_unit(samples * (period or 1), period)


def _with_unit(value: float, period: float | None) -> str:
    return f"{_number(value)} {'s' if period else 'sample' if value == 1 else 'samples'}"


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _band(quantity: Quantity) -> str:
    return "(95% from {} to {})".format(*map(_number, quantity.ci95))


def describe(structure: Structure) -> str:
    """A structure in a few words, for the table of candidates."""
    parts = []
    for name in structure.columns:
        terms = structure.terms_of(name)
        lags = ", ".join(str(lag) for lag in sorted(int(term.delay) for term in terms))
        shape = (f"lag{'s' * (len(terms) > 1)} {lags}", "first order", "second order")
        parts.append(f"{name} ({shape[terms[0].order]})")
    return ", ".join([*(parts or ["no input"]), *(_FEATURES[name] for name in structure.features)])


def effects(structure: Structure, samples: Samples, estimate: Estimate) -> Iterator[Finding]:
    """Every figure is the estimate's, so that the words and the table agree."""
    output = called(samples.output["name"])
    for name in structure.columns:
        terms = structure.terms_of(name)
        raises_y = sum(term.gain for term in terms) > 0
        if "cut" in samples.output:
            effect = "raises" if raises_y != bool(samples.output.get("invert")) else "lowers"
            effect += f" {output}"
        else:
            effect = f"turns {output} to {int(raises_y == bool(samples.output.get('invert')))}"
        timing = _timing(terms, samples.period, estimate)
        message = f"{called(name)} acts: a higher value {effect}{timing}"
        yield Finding(code="acts", message=message, columns=[name])
        if limits := samples.ranges.get(name):
            message = "Values of {} outside {:g} to {:g} are taken for no reading."
            yield Finding(code="note", message=message.format(name, *limits), columns=[name])
    features: tuple[tuple[FindingCode, str, str], ...] = (
        (
            "hysteresis",
            f"{output} has hysteresis: it switches back at another level",
            "its width in y",
        ),
        (
            "correlation",
            "The noise drifts, rather than being new in each sample",
            "its correlation",
        ),
        ("flips", f"Some readings of {output} are simply wrong", "their share"),
    )
    for code, claim, figure in features:
        if code in structure.features:
            # Under separation nothing in the units of y is known, however plain the deadband is.
            is_separated = any(warning.code == "separation" for warning in estimate.warnings)
            quantity = None if is_separated else getattr(estimate, code)
            if quantity is not None and quantity.ci95[0] < 0 < quantity.ci95[1]:
                claim = f"The search favours {_FEATURES[code]}, but the estimate leaves that open"
            elif quantity is not None:
                claim += f", and {figure} is {_number(quantity.value)} {_band(quantity)}"
            yield Finding(code=code, message=f"{claim}.")


def _timing(terms: list[Term], period: float | None, estimate: Estimate) -> str:
    if not terms[0].order:
        lags = sorted(term.delay for term in terms)
        delays = listed([duration(lag, period) for lag in lags])
        return ", at once." if lags == [0] else f", after {delays}."
    response = estimate.responses.get(terms[0].column)
    text = f", through a {('first', 'second')[terms[0].order - 1]}-order response."
    figures = [
        f"the {field.replace('_', ' ')} is {_with_unit(quantity.value, period)} {_band(quantity)}"
        for field in ("delay", "time_constant", "response_time")
        if (quantity := getattr(response, field, None)) is not None
    ]
    return f"{text} T{listed(figures)[1:]}." if figures else text


def reacting(reactions: Mapping[str, Reaction], acting: Sequence[str]) -> Iterator[Finding]:
    for name in reactions:
        if name in acting:
            message = (
                "also reacts to the output: this is a closed loop. The figures then rest on the "
                "model of the noise. Small random steps, added to it, make them surer."
            )
            yield Finding(code="feedback", message=f"{called(name)} {message}", columns=[name])
        else:
            message = "reacts to the output. The log shows this feedback, but no effect in return."
            yield Finding(code="reacts", message=f"{called(name)} {message}", columns=[name])


def unused(
    idle: Sequence[str] = (), unsteady: Sequence[str] = (), still: Sequence[str] = ()
) -> Iterator[Finding]:
    for names, message in (
        (unsteady, "The evidence for {} is too thin: it holds only in parts of the log."),
        (still, "There is too little movement in {} to tell an effect from a drift."),
        (idle, "No effect was found for {}."),
    ):
        if names:
            told = message.format(listed([*map(called, names)]))
            yield Finding(code="no_effect", message=told, columns=list(names))


def left_out(reasons: Mapping[str, str]) -> Iterator[Finding]:
    by_reason = defaultdict(list)
    for name, reason in reasons.items():
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        told = f"was left out: it {reason}" if len(names) == 1 else f"were left out: each {reason}"
        yield Finding(
            code="left_out", message=f"{listed([*map(called, names)])} {told}.", columns=names
        )
