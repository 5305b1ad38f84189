"""One WebSocket: messages go in without waiting, and replies come back in their order."""

import asyncio
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from starlette.types import Receive, Send

from thetastream.api.ingest import Ingest, encode, most_pressing, work_of
from thetastream.api.problems import problem
from thetastream.errors import ConflictError, ThetastreamError
from thetastream.estimation.layout import Layout
from thetastream.formats.batch import Batch
from thetastream.formats.bodies import BINARY, Body
from thetastream.formats.numbering import Numbering
from thetastream.metrics.service import ServiceMetrics
from thetastream.sensors.advance import Acknowledgement, Message, Reply
from thetastream.sensors.commit import earlier_message_failed
from thetastream.sensors.permit import Permit

#: With this many messages or bytes unanswered, the socket is not read, so TCP slows the sender.
#: That is also all that a peer that never reads can make the service hold.
_WINDOW_MESSAGES = 1024
_WINDOW_BYTES = 4 * 1024 * 1024
_SERVICE_RESTART = 1012


@dataclass(slots=True)
class _Slot:
    size: int
    reply: bytes | None = None


@dataclass(slots=True)
class _Position:
    """The seq that follows a message, once that message has been decoded."""

    seq: int | None = None
    skip: bool = False


class Stream:
    """`sensor` is None for a socket that carries several sensors."""

    def __init__(
        self,
        sensor: str | None,
        numbering: Numbering,
        permit: Permit,
        ingest: Ingest,
        metrics: ServiceMetrics,
    ) -> None:
        self._sensor = sensor
        self._numbering = Numbering(numbering.producer)
        self._position = None if numbering.seq is None else _Position(numbering.seq, numbering.skip)
        self._permit = permit
        self._ingest = ingest
        self._metrics = metrics
        self._slots: deque[_Slot] = deque()
        self._bytes = 0
        self._answered = asyncio.Event()
        self._has_room = asyncio.Event()
        self._reader: asyncio.Task[None] | None = None
        #: A passing failure that the sender has not been told of yet, and how many it has cost.
        self._failure: ThetastreamError | None = None
        self._failed = 0

    async def run(self, receive: Receive, send: Send) -> None:
        self._reader = asyncio.create_task(self._read(receive))
        self._reader.add_done_callback(lambda _: self._answered.set())
        try:
            # uvicorn raises OSError once the peer has gone, and RuntimeError once it has closed.
            with suppress(OSError, RuntimeError):
                await self._write(send, self._reader)
                if self._reader.cancelled():
                    await send({"type": "websocket.close", "code": _SERVICE_RESTART})
            if self._reader.done() and not self._reader.cancelled():
                self._reader.result()
        finally:
            self._reader.cancel()

    def drain(self) -> None:
        """Take no more messages, answer those taken, and close."""
        if self._reader:
            self._reader.cancel()

    async def _write(self, send: Send, reader: asyncio.Task[None]) -> None:
        slots = self._slots
        while slots or not reader.done():
            await self._answered.wait()
            self._answered.clear()
            while slots and (reply := slots[0].reply) is not None:
                more = len(slots) > 1 and slots[1].reply is not None
                await send({"type": "websocket.send", "text": reply.decode(), "more": more})
                self._bytes -= slots.popleft().size
            if not slots:
                self._failure = None
            self._has_room.set()

    async def _read(self, receive: Receive) -> None:
        while (event := await receive())["type"] == "websocket.receive":
            text = event.get("text")
            data = event["bytes"] if text is None else text.encode()
            if self._sensor is not None:
                self._take(
                    self._sensor, Body(data, BINARY if text is None else "", self._numbering)
                )
            else:
                await self._take_several(data)
            while len(self._slots) >= _WINDOW_MESSAGES or self._bytes >= _WINDOW_BYTES:
                self._has_room.clear()
                await self._has_room.wait()

    def _take(self, sensor: str, body: Body) -> None:
        if self._position is None:
            decode = partial(self._ingest.reader.read, body)
        else:
            before, self._position = self._position, _Position()
            decode = partial(self._decode_numbered, body, before, self._position)
        if slot := self._open_slot(len(body.data)):
            message = Message(decode, partial(self._answer, slot), work_of(body))
            self._ingest.committer.submit(sensor, message)

    async def _take_several(self, data: bytes) -> None:
        try:
            parts = await self._ingest.split(data, self._numbering)
        except ThetastreamError as error:
            self._refuse(error)
            return
        if slot := self._open_slot(len(data)):
            self._ingest.submit_all(parts, self._permit, partial(self._answer_several, slot))

    def _decode_numbered(
        self, body: Body, before: _Position, after: _Position, layout: Layout
    ) -> Batch:
        """On a socket opened with `seq`, each message goes on from where the last one ended."""
        batch = self._ingest.reader.read(body, layout)
        if batch.seq is None:
            if before.seq is None:
                raise ConflictError(
                    "a message ahead of this one was not read, so its seq is not known; "
                    "open the socket again with the right seq",
                    code="numbering_lost",
                )
            batch.seq, batch.skip = before.seq, batch.skip or before.skip
        after.seq = batch.seq + len(batch.rows)
        return batch

    def _open_slot(self, size: int) -> _Slot | None:
        try:
            if self._failure is not None:
                raise earlier_message_failed(self._failure)
            self._ingest.intake.admit(size)
        except ThetastreamError as error:
            self._refuse(error)
            return None
        slot = _Slot(size)
        self._slots.append(slot)
        self._bytes += size
        return slot

    def _refuse(self, error: ThetastreamError) -> None:
        self._slots.append(_Slot(0, self._error_reply(error)))
        self._answered.set()

    def _answer(self, slot: _Slot, reply: Reply) -> None:
        if isinstance(reply, ThetastreamError):
            self._fill(slot, self._error_reply(reply))
            return
        if self._failed:
            self._tell_of_overtaking([reply])
        if reply.skipped:
            self._metrics.skipped("missing_value", reply.skipped)
        self._fill(slot, encode(reply))

    def _answer_several(self, slot: _Slot, replies: dict[str, Reply]) -> None:
        errors = [reply for reply in replies.values() if isinstance(reply, ThetastreamError)]
        self._tell_of_overtaking([r for r in replies.values() if isinstance(r, Acknowledgement)])
        document: dict[str, object] = {"results": self._ingest.results(replies)}
        if errors:
            self._note(most_pressing(errors))
            if len(errors) == len(replies):
                document["error"] = problem(most_pressing(errors))
        self._fill(slot, encode(document))

    def _fill(self, slot: _Slot, reply: bytes) -> None:
        slot.reply = reply
        self._ingest.intake.release(slot.size)
        self._answered.set()

    def _error_reply(self, error: ThetastreamError) -> bytes:
        self._metrics.refused(error.code)
        self._note(error)
        return encode({"error": problem(error)})

    def _note(self, error: ThetastreamError) -> None:
        if error.retryable:
            self._failure = self._failure or error
            self._failed += 1

    def _tell_of_overtaking(self, replies: list[Acknowledgement]) -> None:
        """Messages still on the wire when a failure was reported cannot be told from resent ones.

        Numbered messages need no telling: one that would overtake is refused as a gap.
        """
        if self._failure is None and replies:
            for reply in replies:
                reply.overtook = self._failed if reply.next_seq is None else 0
            self._failed = 0
