"""`thetastream fit`: the estimate for a log, with no server."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from thetastream.cli.fitting.definition_flags import DefinitionFlags
from thetastream.cli.fitting.groups import option_groups
from thetastream.cli.fitting.log_file import LogFile, LogPath
from thetastream.cli.fitting.reading_flags import ReadingFlags
from thetastream.cli.fitting.result import Result, deliver
from thetastream.cli.fitting.result_flags import ResultFlags
from thetastream.cli.fitting.terminal import remark
from thetastream.cli.fitting.whole_log import no_model
from thetastream.errors import InvalidInputError, InvalidRowError
from thetastream.estimation.answer import PICTURED_ROWS, answer
from thetastream.estimation.layout import Floats
from thetastream.estimation.model import Model, State
from thetastream.estimation.sampling import LEFT_OUT
from thetastream.formats.tables import Block


@option_groups
def command(
    file: LogPath, defining: DefinitionFlags, reading: ReadingFlags, wanted: ResultFlags
) -> None:
    """Estimate θ from a log, with no server.

    Example: thetastream fit drive.csv --input trim --dynamics trim --output o2 --cut 0.45
    """
    definition = defining.definition()
    if definition is None:
        raise no_model(file, reading.reading())
    model = Model(definition)
    wanted.check(model.layout, file)
    log = LogFile(file, model.layout, reading.reading())
    state, latest = _fit(model, log, PICTURED_ROWS if wanted.report else 0)
    deliver(_result(model, state, latest, wanted), wanted, Path(log.name).name)


def _fit(model: Model, log: LogFile, kept: int) -> tuple[State, Floats]:
    """With the last `kept` rows."""
    state, latest = model.start(), model.layout.blank(0)

    def advance(block: Block) -> None:
        nonlocal state, latest
        if kept:
            latest = np.concatenate([latest, block.rows])[-kept:]
        try:
            state, _ = model.advance(state, block.rows)
        except InvalidRowError as error:
            raise log.refusal(block.line(error.row), f"{error.field} {error.problem}") from None

    log.read(advance)
    for reason, count in model.sampling.left_out(state.live):
        remark(f"note: left out {count:,} × {LEFT_OUT[reason]}")
    if not model.count(state):
        causes = ["the lags need a longer run of complete rows", "a held input never has a value"]
        causes += ["the log spans less than the period"] * model.layout.clocked
        causes += ["--when is never met"] * bool(model.definition.when)
        raise InvalidInputError(f"{log.name}: no row could be used: {', or '.join(causes)}")
    return state, latest


def _result(model: Model, state: State, latest: Floats, wanted: ResultFlags) -> Result:
    estimate = model.estimate(state.live).model_copy(update={"updated_at": datetime.now(UTC)})
    at, threshold = wanted.held_at, wanted.threshold_at
    switch_point = prediction = None
    if (name := wanted.switch_point) is not None:
        switch_point = model.switch_point(state.live, name, wanted.others_at, threshold=threshold)
    if wanted.predict:
        signals = [at.get(name) for name in model.layout.signals]
        levels = None if threshold is None else [threshold]
        prediction = model.predict(state.live, signals, threshold=levels)
    step = None if wanted.response is None else model.step_response(state.live, wanted.response)
    rows = latest if wanted.report else None
    said = answer(model, state.live, rows, input=name, at=wanted.others_at, threshold=threshold)
    return Result(
        model.definition,
        said,
        estimate,
        switch_point,
        prediction,
        lambda: model.history(state),
        step,
        model.controller.next_input(state.live) if model.controller else None,
    )
