"""What a sensor has not learnt from, and why. It is committed together with the state.

To add a reason, give it an entry in `REASONS`, and put an `Omission` in the batch. The API, the
metrics, the alerts, the log and the console all follow from that.
"""

import logging
from collections.abc import Iterable
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct, structs

from thetastream.formats.batch import Omission
from thetastream.printing import printable

log = logging.getLogger(__name__)

#: A refused message changed nothing. A skipped observation was left out of an accepted message.
#: A doubtful one counts, but may have been paired with the inputs of another moment. An excluded
#: sample was left out because the definition asks for that, so it is neither logged nor alerted.
Kind = Literal["refused", "skipped", "doubtful", "excluded"]

_LONGEST_DETAIL = 400
#: A smaller share of mispaired observations moves θ by less than about that share.
_TOLERATED = 0.01
#: Well above the number of reasons and error codes together.
_MOST_REASONS = 64


class Reason(NamedTuple):
    kind: Kind
    advice: str


REASONS = {
    "missing_value": Reason("skipped", "Check why the source has no reading at these times."),
    "invalid_line": Reason("skipped", "Correct the sender, or the names in the definition."),
    "stale_timestamp": Reason(
        "skipped",
        "After a sender's retry this is as it should be. If the lines were new readings, "
        "give them timestamps fine enough to differ.",
    ),
    "incomplete_sample": Reason(
        "skipped",
        "Give all lines of a sample the same timestamp, or define an input that comes at its own "
        'times with "hold": true.',
    ),
    "no_reading": Reason(
        "skipped", "If this goes on, the warning stale_input names the signal, and says since when."
    ),
    "out_of_range": Reason("skipped", "Check that input's sensor, or widen its range."),
    "outside_when": Reason("excluded", "Nothing is wrong: the definition asks for this."),
    "late": Reason(
        "skipped", "Send observations in the order of their times, and set the devices' clocks."
    ),
    "wrong_time": Reason("skipped", "Check the sender's clock."),
    "same_time": Reason("skipped", "Give each observation its own time."),
    "late_line": Reason(
        "doubtful", "Send a sample's inputs and its output together, from one gateway."
    ),
    "mixed_qos": Reason(
        "doubtful",
        "Publish all of this sensor's topics at one QoS, or each sample as one message. "
        "Then reset the sensor.",
    ),
}
#: Any other reason is the code of the error with which a message was refused.
_REFUSAL = Reason("refused", "Correct the sender. It was given this answer.")


def explain(reason: str) -> Reason:
    return REASONS.get(reason, _REFUSAL)


class Occurrences(Struct, frozen=True, forbid_unknown_fields=True):
    count: Annotated[int, Meta(ge=0, le=2**63 - 1)]
    #: Of the latest: what was wrong, and when it arrived.
    detail: Annotated[str, Meta(max_length=_LONGEST_DETAIL)]
    at: Annotated[float, Meta(ge=0, lt=1e11)]


class LeftOut(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    #: Since the sensor was created or reset. The latest reason comes last.
    reasons: Annotated[
        dict[Annotated[str, Meta(pattern=r"\A[a-z0-9_]{1,64}\Z")], Occurrences],
        Meta(max_length=_MOST_REASONS),
    ] = {}
    #: Samples of line protocol that wait for more lines, and the signals that the first lacks.
    waiting: Annotated[int, Meta(ge=0, lt=2**32)] = 0
    waiting_for: Annotated[list[Annotated[str, Meta(max_length=400)]], Meta(max_length=8)] = []

    def after(self, omissions: Iterable[Omission], now: float) -> "LeftOut":
        reasons = dict(self.reasons)
        for reason, rows, detail in omissions:
            before = reasons.pop(reason).count if reason in reasons else 0
            shown = printable(detail[:_LONGEST_DETAIL])[:_LONGEST_DETAIL]
            reasons[reason] = Occurrences(min(before + rows, 2**63 - 1), shown, now)
        return structs.replace(self, reasons=dict(list(reasons.items())[-_MOST_REASONS:]))

    def with_waiting(self, count: int, lacking: list[str]) -> "LeftOut":
        if (count, lacking[:8]) == (self.waiting, self.waiting_for):
            return self
        return structs.replace(self, waiting=count, waiting_for=lacking[:8])

    def doubt(self, count: int) -> str | None:
        """A warning, if enough of `count` observations may have met another moment's inputs."""
        for reason, seen in self.reasons.items():
            # One mix of QoS shows a standing fault. A late line is waited for from then on.
            is_enough = reason == "mixed_qos" or seen.count > _TOLERATED * count
            if explain(reason).kind == "doubtful" and is_enough:
                return (
                    "Outputs may have been paired with the inputs of another moment, which biases "
                    f"θ: {seen.detail}. {explain(reason).advice}"
                )
        return None

    def without_refusals(self) -> "LeftOut":
        """For a snapshot, which a refused message must leave as it was."""
        kept = {reason: seen for reason, seen in self.reasons.items() if reason in REASONS}
        return structs.replace(self, reasons=kept)


def log_changes(sensor: str, old: LeftOut, new: LeftOut) -> None:
    """Say what a commit has added. The log holds back repeats of each reason."""
    if new.reasons is old.reasons:
        return
    for reason, seen in new.reasons.items():
        if seen is not old.reasons.get(reason) and explain(reason).kind != "excluded":
            facts = {"sensor": sensor, "detail": seen.detail, "total": seen.count}
            message = f"{explain(reason).kind} observations: {reason}"
            log.warning(message, extra=facts)
