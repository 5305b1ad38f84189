"""From a log to the answer: a definition, or the reason why there is none."""

from math import sqrt

import numpy as np

from thetastream.errors import InvalidInputError
from thetastream.estimation.answer import Answer, answer
from thetastream.estimation.layout import NO_READING
from thetastream.estimation.screening import new_definition
from thetastream.estimation.wording import first_sentence, listed
from thetastream.identification import doubts, sentences
from thetastream.identification.columns import Sorted, sort_columns
from thetastream.identification.feedback import Reaction, reaction_of
from thetastream.identification.fitting import Fit
from thetastream.identification.log import Log, rows_of_log
from thetastream.identification.proposal import propose
from thetastream.identification.results import Candidate, Finding, Identification, Verdict
from thetastream.identification.samples import Samples, samples_of
from thetastream.identification.search import Progress, Search, form_of

_MOST_CANDIDATES = 10
#: These findings make the answer provisional.
_DOUBTS = ("caution", "feedback")


def identify_log(
    log: Log, progress: Progress = lambda _: None, *, pictures: bool = False
) -> Identification:
    _check_output(log)
    samples = samples_of(log)
    if problem := doubts.too_little(samples):
        return _without_model("cannot_answer", [*problem, *samples.findings])
    columns = sort_columns(log, samples)
    search, best, notes = _search(samples, columns, progress)
    acting = best.structure.columns
    reactions = {name: r for name in columns.usable if (r := reaction_of(best, name))}
    others = [name for name in columns.usable if name not in acting]
    unsteady = [name for name in others if name in search.unsteady and name not in reactions]
    idle = [name for name in others if name not in unsteady and name not in reactions]
    still = [name for name in idle if doubts.moves_too_little(samples.columns[name])]
    idle = [name for name in idle if name not in still]
    context = [*sentences.left_out(columns.left_out), *samples.findings]
    if problem := (
        doubts.unexplained_loop(best, reactions)
        if acting
        else _why_none(reactions, unsteady, idle, still)
    ):
        verdict: Verdict = "nothing_acts" if problem[0].code == "nothing_acts" else "cannot_answer"
        findings = [*problem, *sentences.reacting(reactions, [])]
        findings += [*sentences.unused(still=still if idle else []), *context]
        return _without_model(verdict, findings, _candidates(search, samples, None))
    progress("Estimating")
    is_loop = any(name in reactions for name in acting)
    structure, simplified = doubts.without_false_delays(best)
    proposal = propose(structure, log, samples, is_loop=is_loop)
    findings = [
        *sentences.effects(structure, samples, proposal.estimate),
        *simplified,
        *proposal.findings,
        *notes,
        *doubts.cautions(best, others, search.rivals),
        *sentences.reacting(reactions, acting),
        *sentences.unused(idle, unsteady, still),
        *context,
    ]
    cautions = [first_sentence(f.message, log.columns) for f in findings if f.code in _DOUBTS]
    rows = rows_of_log(proposal.model.layout, log) if pictures else None
    return Identification(
        verdict="found",
        answer=answer(proposal.model, proposal.live, rows, doubts=cautions),
        definition=proposal.definition,
        estimate=proposal.estimate,
        candidates=_candidates(search, samples, best),
        findings=findings,
    )


def _check_output(log: Log) -> None:
    """Refuse, before any work, an output that no definition could have."""
    output = {"name": log.output, **log.settled.get("output", {})}
    new_definition({"intercept": True, "output": output})
    values = log.columns[log.output]
    if not np.any(np.isfinite(values) & (values != NO_READING)):
        raise InvalidInputError(f'the output "{log.output}" has no values', field=log.output)


def _search(
    samples: Samples, columns: Sorted, progress: Progress
) -> tuple[Search, Fit, list[Finding]]:
    """A column that gives the output away is taken for its cause only if no other is found."""
    search = Search(samples, columns.usable, progress)
    best, notes = search.run(), []
    if columns.telling and not best.structure.terms:
        columns.usable += columns.telling
        search = Search(samples, columns.usable, progress)
        best = search.run()
        for name in set(columns.telling).intersection(best.structure.columns):
            message = (
                f"{name} decides the output with next to no noise. If it is only the output in "
                "another form, then nothing in this log was found to act."
            )
            notes.append(Finding(code="caution", message=message, columns=[name]))
    else:
        reason = "gives the output away, and was taken for a copy of it"
        columns.left_out |= dict.fromkeys(columns.telling, reason)
    return search, best, notes


def _why_none(
    reactions: dict[str, Reaction], unsteady: list[str], idle: list[str], still: list[str]
) -> list[Finding]:
    if reactions:
        names = list(reactions)
        problem = f"there is feedback from it to {listed(names)}, which can hide a cause"
        return doubts.cannot_answer(problem, sentences.PROBE.format(names[0]), names)
    if unsteady:
        problem = (
            f"it goes with {listed(unsteady)} in parts of the log, but not steadily "
            "enough. A controller or a signal that was not logged may be at work"
        )
        return doubts.cannot_answer(problem, sentences.VARY, unsteady)
    if not idle:
        problem = "no other column could be a cause"
        if still:
            problem = f"there is too little movement in {listed(still)}"
        return doubts.cannot_answer(problem, sentences.VARY, still)
    message = (
        f"Nothing in this log was found to act: the output is predicted as well without "
        f"{listed(idle)}."
    )
    return [
        Finding(code="nothing_acts", message=message, columns=idle),
        Finding(code="advice", message=sentences.VARY),
    ]


def _without_model(
    verdict: Verdict, findings: list[Finding], candidates: list[Candidate] | None = None
) -> Identification:
    why = findings[0].message
    return Identification(
        verdict=verdict,
        answer=Answer(
            sentence=why,
            headline=first_sentence(why, findings[0].columns),
            trust="none",
            switch_point=None,
        ),
        definition=None,
        estimate=None,
        candidates=candidates or [],
        findings=findings,
    )


def _candidates(search: Search, samples: Samples, chosen: Fit | None) -> list[Candidate]:
    """The best by held-out loss, and always the one that was chosen and the one with no input."""
    count = int(samples.scored.sum())
    ranked = sorted(search.weighed.values(), key=lambda pair: pair[1].sum())
    idle = next(structure for structure, _ in ranked if not structure.terms)
    candidates = []
    for place, (structure, losses) in enumerate(ranked):
        is_chosen = chosen is not None and form_of(structure) == form_of(chosen.structure)
        behind = (losses - ranked[0][1]) / count
        if place < _MOST_CANDIDATES or is_chosen or structure is idle:
            candidate = Candidate(
                description=sentences.describe(structure),
                inputs=structure.columns,
                parameters=structure.size,
                log_loss=losses.sum() / count,
                behind=behind.sum(),
                behind_stderr=behind.std(ddof=1) * sqrt(len(behind)),
                chosen=is_chosen,
            )
            candidates.append(candidate)
    return candidates
