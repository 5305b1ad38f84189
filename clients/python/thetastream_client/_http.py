"""Batches as overlapping HTTP requests."""

import asyncio
from collections.abc import Sequence
from typing import TypeVar

import httpx

from thetastream_client._calls import JSON, Call, unreachable
from thetastream_client._documents import Acknowledgement
from thetastream_client._errors import ClientError
from thetastream_client._queue import Batch
from thetastream_client._routes import ingest
from thetastream_client._target import Target

T = TypeVar("T")
Outcome = Acknowledgement | ClientError

_CONNECTIONS = 8


class Http:
    def __init__(self, target: Target) -> None:
        self._url = target.url
        self._client = httpx.AsyncClient(**target.http_options)
        self._slots = asyncio.Semaphore(_CONNECTIONS)

    async def close(self) -> None:
        await self._client.aclose()

    async def call(self, call: Call[T], written: asyncio.Event | None = None) -> T:
        async def trace(event: str, _: object) -> None:
            if written and event.endswith("send_request_body.complete"):
                written.set()

        request = call.request(self._client)
        request.extensions["trace"] = trace
        try:
            async with self._slots:
                return call.read(await self._client.send(request))
        except (httpx.HTTPError, OSError) as error:
            raise unreachable(self._url, error) from error

    async def exchange(self, batches: Sequence[Batch], packed: list[bytes] | None) -> list[Outcome]:
        """Each request starts once the one before it for its sensor is written, not answered.

        Should one still overtake another, the service refuses it for the gap, and it goes again.
        """
        latest: dict[str, asyncio.Event] = {}
        posts = []
        for index, batch in enumerate(batches):
            body = packed[index] if packed else batch.array()
            headers = {"Content-Type": "application/octet-stream" if packed else JSON}
            call = ingest(batch.sensor, body, headers, batch.producer, batch.seq, batch.skip)
            before, latest[batch.sensor] = latest.get(batch.sensor), asyncio.Event()
            posts.append(self._post(call, before, latest[batch.sensor]))
        return await asyncio.gather(*posts)

    async def _post(
        self, call: Call[Acknowledgement], before: asyncio.Event | None, written: asyncio.Event
    ) -> Outcome:
        try:
            if before:
                await before.wait()
            return await self.call(call, written)
        except ClientError as error:
            return error
        finally:
            written.set()
