"""What HTTP and WebSocket ingest share: messages into the commit loop, and replies as JSON."""

import asyncio
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import msgspec
from fastapi import Response
from starlette.types import Receive

from thetastream.api.access import Headers
from thetastream.api.intake import Intake
from thetastream.api.problems import problem, problem_response
from thetastream.api.whole_post import WholePost
from thetastream.errors import InvalidInputError, ThetastreamError
from thetastream.estimation.layout import Layout
from thetastream.formats.batch import Batch
from thetastream.formats.bodies import BINARY, Body, BodyReader
from thetastream.formats.documents import parse_json
from thetastream.formats.lines import Points
from thetastream.formats.messages import group_by_sensor, open_envelope, read_items
from thetastream.formats.numbering import UNNUMBERED, Numbering
from thetastream.metrics.service import ServiceMetrics
from thetastream.sensors.advance import Acknowledgement, Message, Reply
from thetastream.sensors.commit import Committer
from thetastream.sensors.permit import Permit
from thetastream.sensors.threads import BYTE_WORK, ROW_WORK, run_sized
from thetastream.settings import Settings


class Part(NamedTuple):
    """One sensor's share of a message for several."""

    decode: Callable[[Layout], Batch | Points]
    size: int


#: An acknowledgement as JSON, or a refusal.
Outcome = bytes | ThetastreamError
Answer = Callable[[Outcome], None]

#: Bytes from the start of a body that show how many rows it has.
_SAMPLE = 4096

encode = msgspec.json.Encoder().encode


class Ingest:
    def __init__(self, committer: Committer, settings: Settings, metrics: ServiceMetrics) -> None:
        self.committer = committer
        self.intake = Intake(settings)
        self.reader = BodyReader(settings.max_rows, settings.max_json_depth)
        self._max_sensors = settings.max_message_sensors
        self._metrics = metrics

    async def post(self, sensor: str, query: bytes, headers: Headers, receive: Receive) -> bytes:
        """One request for one sensor, from its body to its acknowledgement."""
        said = _said_of_body(query, headers)
        data = await self.intake.read(receive, headers, self.intake.body_limit)
        outcome: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        self._submit(sensor, Body(data, *said), partial(_resolve, outcome))
        if isinstance(answer := await outcome, ThetastreamError):
            raise answer.with_traceback(None)
        return answer

    def post_whole(self, post: WholePost, answer: Answer) -> bool:
        """`post` for a body that is all there. False if it needs `post` after all."""
        body = Body(post.body, *_said_of_body(post.query, post.headers))
        if is_admitted := self.intake.admit_whole(post.body, post.headers):
            self._submit(post.sensor, body, answer)
        return is_admitted

    async def split(self, data: bytes, numbering: Numbering) -> dict[str, Part]:
        """The part of a message that belongs to each sensor."""
        return await run_sized(BYTE_WORK * len(data), partial(self._split, data, numbering))

    def submit_all(
        self, parts: Mapping[str, Part], permit: Permit, answer: Callable[[dict[str, Reply]], None]
    ) -> None:
        """Queue each permitted part now. `answer` gets all replies, in the order of `parts`."""
        replies: dict[str, Reply] = {}

        def collect(sensor: str, reply: Reply) -> None:
            replies[sensor] = reply
            if len(replies) == len(parts):
                answer({sensor: replies[sensor] for sensor in parts})

        if not parts:
            answer({})
        for sensor, (decode, size) in parts.items():
            if permit.covers(sensor):
                self.committer.submit(sensor, Message(decode, partial(collect, sensor), size))
            else:
                collect(sensor, permit.refusal())

    async def apply_all(self, parts: Mapping[str, Part], permit: Permit) -> dict[str, Reply]:
        outcome: asyncio.Future[dict[str, Reply]] = asyncio.get_running_loop().create_future()
        self.submit_all(parts, permit, partial(_resolve, outcome))
        return await outcome

    def results(self, replies: dict[str, Reply]) -> list[dict[str, Any]]:
        results = []
        for sensor, reply in replies.items():
            if isinstance(reply, Acknowledgement):
                results.append({"sensor": sensor, **msgspec.to_builtins(reply)})
            else:
                self._metrics.refused(reply.code)
                results.append({"sensor": sensor, "error": problem(reply)})
        return results

    def respond_to_all(self, replies: dict[str, Reply]) -> Response:
        results = self.results(replies)
        errors = [reply for reply in replies.values() if isinstance(reply, ThetastreamError)]
        if errors and len(errors) == len(replies):
            return problem_response(most_pressing(errors), results=results)
        return Response(
            encode({"results": results}), 207 if errors else 200, None, "application/json"
        )

    def _submit(self, sensor: str, body: Body, answer: Answer) -> None:
        """The body has been admitted."""
        done = partial(self._release_and_answer, len(body.data), answer)
        self.committer.submit(sensor, Message(partial(self.reader.read, body), done, work_of(body)))

    def _release_and_answer(self, size: int, answer: Answer, reply: Reply) -> None:
        self.intake.release(size)
        if isinstance(reply, ThetastreamError):
            answer(reply)
            return
        if reply.skipped:
            self._metrics.skipped("missing_value", reply.skipped)
        answer(encode(reply))

    def _split(self, data: bytes, numbering: Numbering) -> dict[str, Part]:
        document = parse_json(data, max_depth=self.reader.max_depth, max_rows=self.reader.max_rows)
        if isinstance(document, dict) and "sensor" in document:
            document = [document]
        items, numbering = open_envelope(document, numbering, self.reader.max_rows)
        read = partial(read_items, numbering=numbering, max_rows=self.reader.max_rows)
        return {
            sensor: Part(partial(read, own), (len(data) // len(items) + ROW_WORK) * len(own))
            for sensor, own in group_by_sensor(items, self._max_sensors).items()
        }


def work_of(body: Body) -> int:
    """About what it takes to decode. Rows as objects or lines cost far more than their bytes."""
    data = body.data
    if len(data) <= _SAMPLE or body.content_type.startswith(BINARY):
        return len(data)
    rows = max(data.count(b"{", 0, _SAMPLE), data.count(b"\n", 0, _SAMPLE))
    return len(data) + ROW_WORK * (rows - 1 if rows else 0) * len(data) // _SAMPLE


def _said_of_body(query: bytes, headers: Headers) -> tuple[str, Numbering, str | None]:
    """The fields of `Body` after its data."""
    numbering, decimal = read_query(query) if query else (UNNUMBERED, None)
    return headers.get(b"content-type", b"").decode("latin-1").lower(), numbering, decimal


def read_query(query: bytes) -> tuple[Numbering, str | None]:
    """The numbering and the decimal mark in a query string."""
    fields = dict(parse_qsl(query.decode("latin-1"), keep_blank_values=True))
    if fields.get("decimal") not in (None, ".", ","):
        raise InvalidInputError('decimal must be "." or ","', field="decimal")
    return UNNUMBERED.updated(fields), fields.get("decimal")


def most_pressing(errors: list[ThetastreamError]) -> ThetastreamError:
    """One that asks the sender to try again, if there is one."""
    return next((error for error in errors if error.retryable), errors[0])


def _resolve(future: asyncio.Future[Any], value: object) -> None:
    if not future.cancelled():
        future.set_result(value)
