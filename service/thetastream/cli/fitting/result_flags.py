"""What to report besides the estimate, and in which form."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from thetastream.cli.fitting.report_page import check_target
from thetastream.errors import InvalidInputError
from thetastream.estimation.layout import Layout
from thetastream.formats.tables.names import suggest
from thetastream.formats.tables.options import numeric_assignments
from thetastream.formats.values import quote


def _option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel="Result", show_default=False
    )


@dataclass(frozen=True)
class ResultFlags:
    as_json: Annotated[bool, _option("Print the estimate document alone.", "--json")] = False
    switch_point: Annotated[
        str | None, _option("Find the value of this input at which s flips.", metavar="INPUT")
    ] = None
    response: Annotated[
        str | None, _option("Give the response to a step in this input.", metavar="INPUT")
    ] = None
    predict: Annotated[bool, _option("Give P(s) with the inputs --at.", "--predict")] = False
    at: Annotated[
        list[str] | None,
        _option("Hold an input, or the threshold, at a value. Repeat for each.", metavar="NAME=X"),
    ] = None
    report: Annotated[
        Path | None, _option("Write the answer and its pictures as one page.", metavar="FILE.html")
    ] = None
    save_history: Annotated[
        Path | None, _option("Write the trajectory of θ as JSON.", metavar="FILE")
    ] = None
    save_definition: Annotated[
        Path | None, _option("Write the definition as JSON.", metavar="FILE")
    ] = None

    @property
    def held_at(self) -> dict[str, float]:
        """The inputs of --at."""
        return {name: value for name, value in self._values().items() if name != "threshold"}

    @property
    def others_at(self) -> dict[str, float]:
        """Those of them that --switch-point does not solve for."""
        at = {name: value for name, value in self.held_at.items() if name != self.switch_point}
        return {} if self.switch_point is None else at

    @property
    def threshold_at(self) -> float | None:
        return self._values().get("threshold")

    def check(self, layout: Layout, log: Path) -> None:
        """Refuse a question that has no answer, before a long log is read for it."""
        asked = [] if self.switch_point is None else [self.switch_point]
        for name in (*asked, *self.held_at, *filter(None, [self.response])):
            if name not in layout.signals:
                problem = f"the sensor has no input {quote(name)}; {suggest(name, layout.signals)}"
                raise InvalidInputError(problem)
        if asked and layout.levels > 1 and self.threshold_at is None:
            raise InvalidInputError("this sensor has several thresholds: add --at threshold=VALUE")
        if self.at and not (asked or self.predict):
            raise InvalidInputError("--at goes with --switch-point or --predict")
        for name, held in zip(layout.signals, layout.held, strict=True):
            if self.predict and not held and name not in self.held_at:
                raise InvalidInputError(
                    f"--predict needs every input, but no --at gives {quote(name)}"
                )
        for path in (self.report, self.save_history, self.save_definition):
            check_target(path, log)

    def _values(self) -> dict[str, float]:
        return numeric_assignments("--at", self.at)
