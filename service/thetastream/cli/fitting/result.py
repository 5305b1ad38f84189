"""The outcome of `fit` and `replay`, printed for people or as JSON."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from thetastream.cli.fitting.fix_flags import flags_for
from thetastream.cli.fitting.report_page import write_report
from thetastream.cli.fitting.result_flags import ResultFlags
from thetastream.cli.fitting.terminal import counted
from thetastream.estimation.answer import Answer
from thetastream.estimation.definition import Definition
from thetastream.estimation.results import (
    SIGNS,
    Estimate,
    History,
    Interval,
    NextInput,
    Prediction,
    Quantity,
    StepResponse,
    SwitchPoint,
)
from thetastream.printing import printable, printable_lines

#: A step response is printed in at most this many rows. --json has them all.
_STEP_ROWS = 20
_STATUS_STYLES = {"converged": "green", "caution": "yellow", "unreliable": "red"}
_TRUST_STYLES = {"firm": "bold", "provisional": "bold yellow", "none": "bold yellow"}


@dataclass(frozen=True)
class Result:
    definition: Definition
    #: A service of an earlier release gives none.
    answer: Answer | None
    estimate: Estimate
    switch_point: SwitchPoint | None
    prediction: Prediction | None
    history: Callable[[], History]
    step_response: StepResponse | None = None
    next_input: NextInput | None = None


def deliver(result: Result, flags: ResultFlags, title: str) -> None:
    if flags.report is not None and result.answer is not None:
        definition = result.definition.model_dump(mode="json", exclude_defaults=True)
        write_report(flags.report, title, result.answer, result.estimate, definition)
    if flags.save_definition is not None:
        document = result.definition.model_dump(exclude_none=True)
        flags.save_definition.write_text(json.dumps(document, indent=2) + "\n")
    if flags.save_history is not None:
        flags.save_history.write_text(json.dumps(result.history().model_dump(mode="json")) + "\n")
    if flags.as_json:
        print(json.dumps(_document(result)))
    else:
        _print(result)


def _document(result: Result) -> dict[str, object]:
    answers = {
        "switch_point": result.switch_point,
        "prediction": result.prediction,
        "step_response": result.step_response,
        "next_input": result.next_input,
    }
    asked = {name: answer.model_dump(mode="json") for name, answer in answers.items() if answer}
    return result.estimate.model_dump(mode="json") | asked


def print_answer(console: Console, answer: Answer) -> None:
    text = Text(printable(answer.sentence))
    text.stylize(_TRUST_STYLES[answer.trust], end=len(printable(answer.headline)))
    console.print(text, end="\n\n")


def _print(result: Result) -> None:
    estimate = result.estimate
    console = Console(markup=False, emoji=False, highlight=False)
    if result.answer is not None:
        print_answer(console, result.answer)
    status = Text(estimate.status, _STATUS_STYLES.get(estimate.status, "bold"))
    sensor = f"{estimate.sensor}: " if estimate.sensor else ""
    console.print(Text.assemble(sensor, counted(estimate.count, "observation"), ", ", status))
    console.print(_table(estimate))
    console.print(SIGNS, style="dim")
    console.print(_figures(result))
    noise = {"noise correlation": estimate.correlation, "share of flipped bits": estimate.flips}
    for label, found in ({"hysteresis": estimate.hysteresis} | noise).items():
        if found:
            console.print(f"{label} {_quantity(found)}")
    for name, response in estimate.responses.items():
        unit = "seconds" if result.definition.period else "samples"
        console.print(f"\nresponse to {printable(name)}, with times in {unit}")
        for kind, found in response:
            if found or kind == "response_time":
                shown = _quantity(found) if found else "unknown"
                console.print(f"  {kind.replace('_', ' ')} {shown}")
    if result.step_response is not None:
        console.print(_step_table(result.step_response))
    effective = estimate.diagnostics.effective_count
    if effective and effective < min(estimate.count, 2 * (result.definition.memory or math.inf)):
        console.print(
            "The errors are correlated in time, and the intervals allow for that: the observations "
            f"are worth about {effective:,.0f} independent ones."
        )
    if result.switch_point is not None:
        console.print("\n" + printable_lines(_switch_point(result.switch_point)))
    if result.prediction is not None:
        console.print("\n" + _prediction(result.prediction))
    if advice := result.next_input:
        said = f"next input: {advice.input} = {advice.value:.6g} ({advice.mode})\n{advice.message}"
        console.print("\n" + printable_lines(said))
    for warning in estimate.warnings:
        title = (f"warning {warning.code}: ", "yellow")
        console.print(Text.assemble("\n", title, printable(warning.message)))
        if warning.fix:
            flags = printable(flags_for(result.definition, warning.fix))
            console.print(f"flags for this fix: {flags}", soft_wrap=True)


def _table(estimate: Estimate) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("parameter", overflow="fold")
    for title in ("estimate", "std. error", "95% from", "to"):
        table.add_column(title, justify="right", overflow="fold")
    for at, (name, theta) in enumerate(zip(estimate.names, estimate.theta, strict=True)):
        error = estimate.stderr[at] if estimate.stderr else None
        interval = (estimate.ci95[at] if estimate.ci95 else None) or (None, None)
        ends = [_figure(end, error) for end in interval]
        table.add_row(Text(printable(name)), _figure(theta, error), _figure(error, error), *ends)
    return table


def _step_table(found: StepResponse) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    for title in (f"{found.unit} after a step", "change in y", "95% from", "to"):
        table.add_column(title, justify="right", overflow="fold")
    for at in range(0, len(found.time), math.ceil(len(found.time) / _STEP_ROWS)):
        ends = found.ci95[at] if found.ci95 else (None, None)
        table.add_row(*map(_figure, (found.time[at], found.response[at], *ends)))
    return table


def _figure(value: float | None, error: float | None = None) -> str:
    """A value with as many digits as its standard error justifies, and at least three."""
    if value is None:
        return "unknown"
    if not error or not value:
        return f"{value:.4g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(digits, 3), 15)}g}".rstrip(".")


def _figures(result: Result) -> str:
    how = "estimated" if result.definition.noise.scale == "estimate" else "assumed"
    return (
        f"noise scale {_figure(result.estimate.noise_scale)} ({how}), "
        f"running log loss {_figure(result.estimate.diagnostics.log_loss)}"
    )


def _switch_point(point: SwitchPoint) -> str:
    if point.value is None:
        return f"switch point of {point.input}: none. {point.note or ''}"
    value = f"{point.input} = {_figure(point.value, point.stderr)}"
    if point.doubt:
        lines = [f"The switch point of {point.input} cannot be trusted. {point.doubt}"]
        lines.append(f"For what it is worth, the fit puts it at {value}.")
    else:
        lines = [f"switch point: {value}{_interval(point.ci95, point.stderr)}"]
        lines[0] += f", s = 1 {point.one_when} it"
        for state, end in ((1, point.to_one), (0, point.to_zero)):
            lines += [f"s turns {state} at {point.input} = {_quantity(end)}"] if end else []
    if point.at:
        lines.append("with " + ", ".join(f"{name} = {x:.6g}" for name, x in point.at.items()))
    return "\n".join(lines)


def _quantity(quantity: Quantity) -> str:
    return _figure(quantity.value, quantity.stderr) + _interval(quantity.ci95, quantity.stderr)


def _prediction(prediction: Prediction) -> str:
    if len(prediction.probabilities) == 2:
        return f"P(s = 1) = {prediction.probability:.4g}{_interval(prediction.ci95)}"
    return ", ".join(f"P(s = {s}) = {p:.4g}" for s, p in enumerate(prediction.probabilities))


def _interval(interval: Interval | None, error: float | None = None) -> str:
    if interval is None:
        return ""
    return f" (95% from {_figure(interval[0], error)} to {_figure(interval[1], error)})"
