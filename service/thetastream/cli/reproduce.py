"""`thetastream reproduce`."""

from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.console import Console
from rich.progress import Progress
from rich.table import Column, Table
from typer import Option

from thetastream.errors import SetupError

if TYPE_CHECKING:
    from thetastream.simulation.experiments import Results

_LABELS = {
    "constant": "constant, β = 20",
    "normalized": "normalized, β = 65",
    "low gain": "constant, β = 1",
    "wrong variance": "constant, β = 20, variance taken as 20",
}


class Format(StrEnum):
    PNG = "png"
    SVG = "svg"
    PDF = "pdf"


def command(
    out: Annotated[Path, Option(help="Folder for the figures.")] = Path("figures"),
    runs: Annotated[int, Option(min=2, max=10_000, help="Runs to average.")] = 200,
    observations: Annotated[int, Option(min=100, max=1_000_000, help="In each run.")] = 10_000,
    seed: Annotated[int, Option(min=0, help="Seed of the first run.")] = 0,
    format: Annotated[Format, Option(help="File type of the figures.")] = Format.PNG,
) -> None:
    """Run the paper's experiments on the service's kernel, and draw its figures."""
    if find_spec("matplotlib") is None:
        raise SetupError(
            'drawing needs matplotlib: run `pip install ".[plot]"` in the project\'s folder'
        )
    from thetastream.simulation.experiments import run_experiments
    from thetastream.simulation.figures import save_figures

    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SetupError(f"cannot make the folder {out}: {error.strerror}") from None
    terminal = Console(stderr=True)
    with Progress(console=terminal, transient=True, disable=not terminal.is_terminal) as progress:
        task = progress.add_task("Simulating", total=runs)
        results = run_experiments(
            runs=runs,
            observations=observations,
            seed=seed,
            after_run=lambda: progress.advance(task),
        )
    print(f"The paper's example after n = {observations:,} observations, over {runs:,} runs:\n")
    Console().print(_summary(results))
    print()
    for path in save_figures(results, out, format):
        print(f"wrote {path}")


def _summary(results: "Results") -> Table:
    figures = ("mean ‖θ̂ − θ‖²", "× n", "± 95%")
    table = Table("", *(Column(name, justify="right") for name in figures), box=None)
    n, bound = int(results.counts[-1]), results.bound[-1]
    table.add_row("Cramér–Rao bound", f"{bound:#.3g}", f"{n * bound:,.1f}")
    for setup in results.estimates:
        mean, margin = results.mean_squared_error(setup)[-1], results.margin(setup)[-1]
        label = _LABELS.get(setup, setup)
        table.add_row(label, f"{mean:#.3g}", f"{n * mean:,.1f}", f"{n * margin:,.1f}")
    return table
