"""`thetastream replay`: stream a log into a running service."""

from functools import partial
from typing import Annotated, Any

import typer

from thetastream.cli.fitting.definition_flags import DefinitionFlags
from thetastream.cli.fitting.groups import option_groups
from thetastream.cli.fitting.ledger import plan_replay
from thetastream.cli.fitting.log_file import LogFile, LogPath
from thetastream.cli.fitting.reading_flags import ReadingFlags
from thetastream.cli.fitting.result import Result, deliver
from thetastream.cli.fitting.result_flags import ResultFlags
from thetastream.cli.fitting.sender import Patience, Sender
from thetastream.cli.fitting.terminal import counted, progress_bar, remark
from thetastream.cli.options import DEFAULT_URL, ApiKey, Url
from thetastream.errors import ConflictError, InvalidInputError
from thetastream.estimation.answer import Answer
from thetastream.estimation.definition import Definition
from thetastream.estimation.layout import Layout
from thetastream.estimation.results import (
    Estimate,
    History,
    NextInput,
    Prediction,
    StepResponse,
    SwitchPoint,
)
from thetastream.formats.tables import Spool
from thetastream_client import Client, NotFoundError, ServiceError


@option_groups
def command(
    file: LogPath,
    sensor: Annotated[str, typer.Option(help="The sensor to feed.", metavar="ID")],
    defining: DefinitionFlags,
    reading: ReadingFlags,
    wanted: ResultFlags,
    url: Url = DEFAULT_URL,
    api_key: ApiKey = None,
    retry_for: Annotated[
        float, typer.Option(help="How long to wait out an outage.", metavar="SECONDS", min=0)
    ] = 120,
) -> None:
    """Stream a log into a running service, and print the estimate.

    The sensor is created if need be. Run again, it sends only the rows that are not yet in.
    """
    given, how = defining.definition(), reading.reading()
    with Client(url, api_key=api_key) as client, Spool() as rows:
        remote = _Remote(client, sensor, Patience(retry_for))
        definition, exists = remote.settle(given)
        layout = Layout(definition)
        wanted.check(layout, file)
        # The whole log is read first, so that one with a fault in it changes nothing.
        log = LogFile(file, layout, how)
        log.read(lambda block: rows.append(block.table))
        if not exists:
            remote.create(definition)
        remote.feed(rows, log, layout)
        deliver(remote.result(layout, wanted), wanted, sensor)


class _Remote:
    """One sensor of a running service."""

    def __init__(self, client: Client, sensor: str, patiently: Patience) -> None:
        self._client = client
        self._sensor = sensor
        self._patiently = patiently

    def settle(self, given: Definition | None) -> tuple[Definition, bool]:
        """The definition to read the log by, and whether the sensor exists."""
        client, sensor = self._client, self._sensor
        try:
            existing = Definition.parse(self._patiently(lambda: client.definition(sensor)))
        except NotFoundError as error:
            if error.code != "unknown_sensor":
                raise InvalidInputError(f"{client.url} is not a thetastream service") from None
            if given is None:
                raise InvalidInputError(
                    f'sensor "{sensor}" does not exist; to create it, give --config '
                    "DEFINITION.json, or flags such as --input trim:0-3 --output o2 --cut 0.45"
                ) from None
            return given, False
        if given is not None and given != existing and not self._had_before(given):
            different = [name for name, value in given if getattr(existing, name) != value]
            raise ConflictError(
                f'sensor "{sensor}" exists with another definition (it differs in '
                f"{', '.join(different)}); choose another --sensor, or leave the definition out "
                "to use the sensor's own"
            )
        return existing, True

    def _had_before(self, given: Definition) -> bool:
        """Whether a patch has replaced this definition. The service then still takes its PUT."""
        try:
            self.create(given)
        except ServiceError:
            return False
        remark("note: the sensor's definition has been patched; the log is read by the new one")
        return True

    def create(self, definition: Definition) -> None:
        document = definition.model_dump(mode="json")
        self._patiently(lambda: self._client.create(self._sensor, document))

    def feed(self, rows: Spool, log: LogFile, layout: Layout) -> None:
        producers = self._patiently(lambda: self._client.producers(self._sensor))
        plan = plan_replay(rows, layout, log.report.open_ended, producers)
        if not plan.deliveries:
            remark(f"note: the sensor already has this log ({counted(plan.done, 'row')})")
        elif plan.done:
            remark(f"note: resuming after {plan.done:,} of {counted(rows.count, 'row')}")
        sender = Sender(self._client, self._sensor, layout, self._patiently)
        with progress_bar("Sending", rows.count) as show:
            for delivery in plan.deliveries:
                sender.send(delivery, rows, log, show)
        if plan.deliveries and log.report.warnings:
            remark(
                "note: the sensor has taken the log as it was read; before replaying it another "
                f"way, reset the sensor (POST /v1/sensors/{self._sensor}/reset)"
            )
        for producer in plan.outdated:
            self._patiently(partial(self._client.release_producer, self._sensor, producer))

    def result(self, layout: Layout, wanted: ResultFlags) -> Result:
        client, sensor, patiently = self._client, self._sensor, self._patiently
        at, threshold = wanted.held_at, wanted.threshold_at
        switch_point = prediction = None
        if (name := wanted.switch_point) is not None:
            ask = partial(
                client.switch_point, sensor, name, at=wanted.others_at, threshold=threshold
            )
            switch_point = SwitchPoint.model_validate(patiently(ask))
        if wanted.predict:
            inputs: dict[str, Any] = {} if threshold is None else {"threshold": threshold}
            inputs |= {"phi": [at[name] for name in layout.signals]} if layout.ready_made else at
            prediction = Prediction.model_validate(
                patiently(lambda: client.predict(sensor, inputs))
            )
        step = None
        if wanted.response is not None:
            step = StepResponse.model_validate(
                patiently(lambda: client.response(sensor, wanted.response))
            )
        advice = None
        if layout.definition.control:
            advice = NextInput.model_validate(patiently(lambda: client.next_input(sensor)))
        return Result(
            layout.definition,
            self._answer(wanted),
            Estimate.model_validate(patiently(lambda: client.estimate(sensor))),
            switch_point,
            prediction,
            lambda: History.model_validate(patiently(lambda: client.history(sensor))),
            step,
            advice,
        )

    def _answer(self, wanted: ResultFlags) -> Answer | None:
        level = wanted.threshold_at
        at = wanted.others_at | ({} if level is None else {"threshold": level})
        ask = partial(self._client.answer, self._sensor, wanted.switch_point, at=at)
        try:
            return Answer.model_validate(self._patiently(lambda: ask(pictures=bool(wanted.report))))
        except NotFoundError:
            if wanted.report:
                raise InvalidInputError("this service is too old to give a --report") from None
            return None
