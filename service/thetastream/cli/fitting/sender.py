"""Sending a spooled log to a sensor, through whatever passing trouble the service has."""

import time
from collections.abc import Callable
from typing import TypeVar

from thetastream.cli.fitting.ledger import Delivery
from thetastream.cli.fitting.log_file import LogFile
from thetastream.cli.fitting.terminal import remark
from thetastream.errors import UnavailableError
from thetastream.estimation.layout import Layout
from thetastream.formats.tables import Block, Spool, encode_table
from thetastream_client import BusyError, Client, InvalidError, UnreachableError

T = TypeVar("T")

_CELLS_A_MESSAGE = 40_000
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0


class Patience:
    """Repeats a request for a while. Every request that `replay` makes is safe to repeat."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._reached = False

    def __call__(self, request: Callable[[], T]) -> T:
        deadline, pause = time.monotonic() + self._seconds, _FIRST_PAUSE
        while True:
            try:
                answer = request()
            except (BusyError, UnreachableError) as error:
                self._give_up_if_due(error, deadline)
                if pause == _FIRST_PAUSE:
                    remark(f"{error}; retrying for up to {self._seconds:g} s")
                time.sleep(max(min(pause, deadline - time.monotonic()), 0))
                pause = min(2 * pause, _LONGEST_PAUSE)
            else:
                self._reached = True
                return answer

    def _give_up_if_due(self, error: BusyError | UnreachableError, deadline: float) -> None:
        # An address that has never answered is more likely wrong than down.
        if isinstance(error, UnreachableError) and not self._reached:
            raise UnavailableError(f"{error}. Is `thetastream serve` running? Check --url.")
        if time.monotonic() >= deadline:
            raise UnavailableError(f"{error}. Run the same command again to resume.")


class Sender:
    def __init__(self, client: Client, sensor: str, layout: Layout, patiently: Patience) -> None:
        self._client = client
        self._sensor = sensor
        self._layout = layout
        self._patiently = patiently
        self._size = max(_CELLS_A_MESSAGE // layout.width, 1)

    def send(
        self, delivery: Delivery, rows: Spool, log: LogFile, show: Callable[[int, int], None]
    ) -> None:
        sent = delivery.start
        while sent < delivery.run.end:
            block = Block(rows.read(sent, min(sent + self._size, delivery.run.end)))
            try:
                self._post(block, delivery, sent)
            except InvalidError as error:
                if error.status == 413 and len(block) > 1:
                    self._size = len(block) // 2
                    continue
                if error.row is None:
                    raise
                problem = error.detail.removeprefix(f"row {error.row}: ")
                before = f"; the sensor has the rows before line {block.line(0)}" if sent else ""
                line = block.line(error.row - delivery.restarts_lags(sent))
                raise log.refusal(line, problem + before) from None
            sent += len(block)
            show(sent, sent)

    def _post(self, block: Block, delivery: Delivery, rows_before: int) -> None:
        body = encode_table(block, self._layout, after_break=delivery.restarts_lags(rows_before))
        self._patiently(
            lambda: self._client.observe_raw(
                self._sensor,
                body,
                "text/csv; charset=utf-8",
                producer=delivery.run.producer,
                seq=delivery.seq(rows_before),
            )
        )
