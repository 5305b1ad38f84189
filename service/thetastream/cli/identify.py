"""`thetastream identify`: which columns of a log act on its output, and how."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from thetastream.cli.fitting.groups import option_groups
from thetastream.cli.fitting.log_file import LogPath, name_of
from thetastream.cli.fitting.reading_flags import ReadingFlags
from thetastream.cli.fitting.report_page import check_target, write_report
from thetastream.cli.fitting.result import print_answer
from thetastream.cli.fitting.whole_log import read_whole
from thetastream.errors import InvalidInputError
from thetastream.identification.log import Log
from thetastream.identification.results import Candidate, Identification
from thetastream.printing import printable


@option_groups
def command(
    file: LogPath,
    output: Annotated[str, typer.Option(metavar="NAME", help="The column of the sensor's output.")],
    reading: ReadingFlags,
    cut: Annotated[
        float | None, typer.Option(metavar="X", help="Where an analogue output switches.")
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="NAME", help="Search only this column. Repeat for each."),
    ] = None,
    save_definition: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the definition, if one is found.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Write the answer and its pictures as one page."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Find which columns of a log act on the output, with what delay and dynamics.

    Example: thetastream identify drive.csv --output o2 --cut 0.45
    """
    from thetastream.identification.answer import identify_log  # scipy.signal is slow to load.

    needed = Log.needed(output, inputs or ())
    for path in (save_definition, report):
        check_target(path, file)
    columns = read_whole(file, needed, reading.reading(), others=not inputs)
    log = Log.of(columns, output, cut, is_chosen=bool(inputs))
    with _progress() as progress:
        found = identify_log(log, progress, pictures=report is not None)
    if report is not None:
        findings = [finding.message for finding in found.further_findings]
        write_report(
            report,
            Path(name_of(file)).name,
            found.answer,
            found.estimate,
            found.definition,
            findings,
        )
        found.answer.pictures = None
    if as_json:
        print(found.model_dump_json())
    else:
        _print(found)
    if save_definition is not None:
        if found.definition is None:
            raise InvalidInputError(f"there is no definition to save in {save_definition}")
        save_definition.write_text(json.dumps(found.definition, indent=2) + "\n")


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """A line on a terminal that says what the search is doing, and goes when it is done."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    with Console(stderr=True).status("Searching") as status:
        yield lambda step: status.update(Text(printable(step)))


def _print(found: Identification) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    print_answer(console, found.answer)
    for finding in found.further_findings:
        console.print(Text(printable(finding.message), "yellow" * (finding.code == "caution")))
    if found.estimate is None:
        return
    for warning in found.estimate.warnings:
        console.print(
            Text.assemble((f"warning {warning.code}: ", "yellow"), printable(warning.message))
        )
    console.print(_table(found.candidates))
    print("The definition, for fit --config or a new sensor (--save-definition FILE writes it):")
    print(json.dumps(found.definition))


def _table(candidates: list[Candidate]) -> Table:
    table = Table("", "model", box=box.SIMPLE_HEAD)
    for title in ("parameters", "held-out log loss"):
        table.add_column(title, justify="right")
    for candidate in candidates:
        figures = str(candidate.parameters), f"{candidate.log_loss:.4f}"
        table.add_row("chosen" * candidate.chosen, Text(printable(candidate.description)), *figures)
    return table
