"""The two clients. They differ only in how they wait."""

import asyncio
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterator
from typing import Self, TypeVar, Unpack

import httpx

from thetastream_client._calls import Call, backoff, unreachable
from thetastream_client._documents import SensorSummary
from thetastream_client._errors import ClientError
from thetastream_client._routes import Routes
from thetastream_client._stream import AsyncStream, Stream, StreamOptions
from thetastream_client._target import Target

T = TypeVar("T")
_PAGE = 500


class _Base(Routes, ABC):
    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float = 30.0,
        retries: int = 0,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        """`url` and `api_key` default to THETASTREAM_URL and THETASTREAM_API_KEY.

        After a passing failure, a request that is safe to repeat is sent up to `retries` more
        times. `tls` is for a private certificate authority or a client certificate.
        """
        self._target = Target.of(url, api_key, timeout, tls)
        self._retries = retries
        self._open()

    @abstractmethod
    def _open(self) -> None: ...

    @property
    def url(self) -> str:
        return self._target.url

    def _pause(self, call: Call[T], cause: ClientError | httpx.HTTPError, failures: int) -> float:
        """Seconds until the next attempt. Raises if there is to be none."""
        error = cause if isinstance(cause, ClientError) else unreachable(self.url, cause)
        if failures >= self._retries or not call.may_retry(error):
            raise error
        return backoff(failures, error)


class Client(_Base):
    """A blocking client. Threads may share one."""

    def _open(self) -> None:
        self._http = httpx.Client(**self._target.http_options)

    def sensors(
        self, *, search: str | None = None, status: str | None = None, warning: str | None = None
    ) -> Iterator[SensorSummary]:
        """Every sensor whose id contains `search`, with that status and warning, page by page."""
        after = None
        while True:
            page = self.sensor_page(
                search=search, status=status, warning=warning, after=after, limit=_PAGE
            )
            yield from page["sensors"]
            if (after := page["next"]) is None:
                return

    def stream(self, sensor: str | None = None, **options: Unpack[StreamOptions]) -> Stream:
        """Open a stream to one sensor, or to those its observations name in a `sensor` field."""
        return Stream(self._target, sensor, **options)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, call: Call[T]) -> T:
        failures = 0
        while True:
            try:
                return call.read(self._http.send(call.request(self._http)))
            except (ClientError, httpx.HTTPError) as error:
                time.sleep(self._pause(call, error, failures))
            failures += 1


class AsyncClient(_Base):
    """The same methods as Client, for asyncio."""

    def _open(self) -> None:
        self._http = httpx.AsyncClient(**self._target.http_options)

    async def sensors(
        self, *, search: str | None = None, status: str | None = None, warning: str | None = None
    ) -> AsyncIterator[SensorSummary]:
        """Every sensor whose id contains `search`, with that status and warning, page by page."""
        after = None
        while True:
            page = await self.sensor_page(
                search=search, status=status, warning=warning, after=after, limit=_PAGE
            )
            for summary in page["sensors"]:
                yield summary
            if (after := page["next"]) is None:
                return

    def stream(self, sensor: str | None = None, **options: Unpack[StreamOptions]) -> AsyncStream:
        """Open a stream to one sensor, or to those its observations name in a `sensor` field."""
        return AsyncStream(Stream(self._target, sensor, **options))

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _run(self, call: Call[T]) -> T:
        failures = 0
        while True:
            try:
                return call.read(await self._http.send(call.request(self._http)))
            except (ClientError, httpx.HTTPError) as error:
                await asyncio.sleep(self._pause(call, error, failures))
            failures += 1
