"""What `identify` reports."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from thetastream.estimation.answer.results import Answer
from thetastream.estimation.results import Estimate

Verdict = Literal["found", "nothing_acts", "cannot_answer"]
FindingCode = Literal[
    "acts",
    "hysteresis",
    "correlation",
    "flips",
    "nothing_acts",
    "cannot_answer",
    "advice",
    "caution",
    "feedback",
    "reacts",
    "no_effect",
    "left_out",
    "cut",
    "period",
    "note",
]


class Finding(BaseModel):
    """One thing that the log shows, or cannot show."""

    code: FindingCode
    message: str
    columns: list[str] = Field(default=[], description="The columns that it is about.")


class Candidate(BaseModel):
    """A model that was weighed, on stretches of the log that it was not fitted to."""

    description: str
    inputs: list[str]
    parameters: int
    log_loss: float = Field(description="The mean over the held-out samples. Lower is better.")
    behind: float = Field(description="Its log loss, less that of the best candidate.")
    behind_stderr: float
    chosen: bool


class Identification(BaseModel):
    """The simplest model that the data support, or the reason why there is none."""

    verdict: Verdict
    answer: Answer = Field(description="As a sensor with the definition would give it.")
    definition: dict[str, Any] | None = Field(description="Ready to save, if one was found.")
    estimate: Estimate | None = Field(description="Of that definition, on the same data.")
    candidates: list[Candidate] = Field(description="The best first.")
    findings: list[Finding] = Field(description="The most important first.")

    @property
    def further_findings(self) -> list[Finding]:
        """Those that the answer's sentence does not hold already."""
        return [found for found in self.findings if found.message not in self.answer.sentence]

    def __str__(self) -> str:
        lines = [self.answer.sentence, *(finding.message for finding in self.further_findings)]
        return "\n".join(lines)

    __repr__ = __str__
