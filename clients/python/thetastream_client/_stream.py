"""Streams: hand over observations one by one, and each counts exactly once."""

import asyncio
import atexit
import contextlib
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, Self, TypedDict, get_args

from thetastream_client._backlog import Backlog
from thetastream_client._calls import encode, segment
from thetastream_client._connection import Connection, Transport
from thetastream_client._documents import Acknowledgement, Observation
from thetastream_client._errors import ClientError, StreamError
from thetastream_client._intake import Refusal, take_in, with_time
from thetastream_client._sender import Sender, log
from thetastream_client._spool import Spool
from thetastream_client._target import Target

_MEMORY_BYTES, _SPOOL_BYTES = 16 * 1024**2, 1024**3


class StreamOptions(TypedDict, total=False):
    spool: str | PathLike[str] | None
    batch_size: int
    linger: float
    max_bytes: int | None
    transport: Transport
    definition: Mapping[str, Any] | None
    drop_unknown: bool
    on_refusal: Callable[[Refusal], object] | None


@dataclass(frozen=True)
class StreamStatus:
    """`delivered` and `refused` count from when the stream was opened."""

    pending: int
    delivered: int
    refused: int
    #: The latest acknowledgement, which holds θ.
    acknowledgement: Acknowledgement | None
    #: Why delivery is held up, if it is.
    trouble: ClientError | None


class Stream:
    """Made by `Client.stream`. A thread of its own delivers; any thread may send."""

    def __init__(
        self,
        target: Target,
        sensor: str | None,
        *,
        spool: str | PathLike[str] | None = None,
        batch_size: int = 1000,
        linger: float = 0.05,
        max_bytes: int | None = None,
        transport: Transport = "auto",
        definition: Mapping[str, Any] | None = None,
        drop_unknown: bool = False,
        on_refusal: Callable[[Refusal], object] | None = None,
    ) -> None:
        if max_bytes is None:
            max_bytes = _MEMORY_BYTES if spool is None else _SPOOL_BYTES
        _check(batch_size, linger, max_bytes, transport)
        if definition is not None and drop_unknown:
            raise ValueError("an unknown sensor is either created from definition or dropped")
        if sensor is not None:
            segment(sensor)
        self._sensor = sensor
        self._is_clocked = bool(definition and definition.get("period"))
        self._on_refusal = on_refusal
        self._refused = 0
        self._last_refusal: ClientError | None = None
        self._counting = threading.Lock()
        creation = None if definition is None else encode(definition)
        connection = Connection(target, transport, sensor)
        self._backlog = Backlog(
            Spool(spool), batch_size=batch_size, linger=linger, max_bytes=max_bytes
        )
        self._sender = Sender(self._backlog, connection, self._report, creation, drop_unknown)
        self._start()

    @property
    def status(self) -> StreamStatus:
        backlog, sender = self._backlog, self._sender
        return StreamStatus(
            backlog.pending,
            sender.delivered,
            self._refused,
            sender.acknowledgement,
            backlog.trouble,
        )

    @property
    def checkpoint(self) -> str | None:
        """The last checkpoint sent, also by an earlier run with this spool."""
        return self._backlog.checkpoint

    def send(
        self,
        observations: Observation | Iterable[Observation],
        *,
        checkpoint: str | None = None,
        timeout: float | None = None,
    ) -> None:
        """Accept one observation or several, all or none. With a spool, they are then on disk.

        `checkpoint` is any text that says where the source stands; it is stored in the same step.
        While the stream is full this waits, and raises StreamTimeoutError after `timeout` seconds.
        """
        several = [observations] if isinstance(observations, Mapping) else observations
        if self._is_clocked:
            several = map(with_time, several)
        entries, refusals = take_in(several, self._sensor)
        self._backlog.add(entries, checkpoint, timeout)
        for refusal in refusals:
            self._report(refusal)

    def step(self, observation: Observation, *, timeout: float | None = None) -> Acknowledgement:
        """One step of a control loop: send, and wait for the acknowledgement, which has `next`.

        After StreamTimeoutError the observation is still delivered, once, so do not send it again.
        StreamError says that it was refused.
        """
        self.send(observation, timeout=timeout)
        self.flush(timeout)
        answer = self.acknowledgement(self._sensor or str(observation.get("sensor")))
        if answer is None:
            raise StreamError(f"the observation was refused: {self._last_refusal}")
        return answer

    def acknowledgement(self, sensor: str) -> Acknowledgement | None:
        """That of the sensor's latest observation, or None if that waits or was refused."""
        return self._backlog.acknowledgement(sensor)

    def gap(self) -> None:
        """Say that samples were missed here, so that lags do not reach across. For all sensors."""
        sensors = [self._sensor] if self._sensor else [x.sensor for x in self._backlog.queues()]
        self._backlog.add([(sensor, None) for sensor in sensors], None, None)

    def flush(self, timeout: float | None = None) -> None:
        """Wait until everything is acknowledged or refused, or raise StreamTimeoutError."""
        self._backlog.drain(timeout)

    def close(self, timeout: float | None = 30.0) -> None:
        """Flush and stop. What is left stays in the spool; without one, StreamError says so."""
        if not self._backlog.seal():
            return
        atexit.unregister(self.close)
        try:
            self._backlog.drain(timeout)
        except StreamError as error:
            if not self._backlog.durable:
                raise StreamError(f"{error}; with no spool, they may be lost") from error.__cause__
            log.warning("%s; they stay in the spool", error)
        finally:
            self._stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _report(self, refusal: Refusal) -> None:
        with self._counting:
            self._refused += 1
            self._last_refusal = refusal.error
        if self._on_refusal is None:
            log.warning('sensor "%s" refused an observation: %s', refusal.sensor, refusal.error)
            return
        try:
            self._on_refusal(refusal)
        except Exception:
            log.exception("on_refusal failed for: %s", refusal.error)

    def _start(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._sender.run())
        self._backlog.wake = lambda: self._loop.call_soon_threadsafe(self._sender.wakeup.set)
        self._thread = threading.Thread(target=self._deliver, name="thetastream", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def _deliver(self) -> None:
        failure = StreamError("the stream is closed")
        try:
            with contextlib.suppress(asyncio.CancelledError):
                self._loop.run_until_complete(self._task)
            self._loop.run_until_complete(self._sender.part())
        except Exception as error:
            log.exception("the stream has stopped")
            failure = StreamError(f"the stream has stopped: {error!r}")
            failure.__cause__ = error
        finally:
            self._backlog.end(failure)

    def _stop(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join()
        self._loop.close()
        self._backlog.close()


class AsyncStream:
    """Made by `AsyncClient.stream`: a Stream whose waits leave the event loop free."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream

    @property
    def status(self) -> StreamStatus:
        return self._stream.status

    @property
    def checkpoint(self) -> str | None:
        return self._stream.checkpoint

    async def send(
        self,
        observations: Observation | Iterable[Observation],
        *,
        checkpoint: str | None = None,
        timeout: float | None = None,
    ) -> None:
        """As Stream.send. If it is cancelled, the observations may still be accepted."""
        send = self._stream.send
        await asyncio.to_thread(send, observations, checkpoint=checkpoint, timeout=timeout)

    async def step(
        self, observation: Observation, *, timeout: float | None = None
    ) -> Acknowledgement:
        return await asyncio.to_thread(self._stream.step, observation, timeout=timeout)

    def acknowledgement(self, sensor: str) -> Acknowledgement | None:
        return self._stream.acknowledgement(sensor)

    async def gap(self) -> None:
        await asyncio.to_thread(self._stream.gap)

    async def flush(self, timeout: float | None = None) -> None:
        await asyncio.to_thread(self._stream.flush, timeout)

    async def close(self, timeout: float | None = 30.0) -> None:
        await asyncio.to_thread(self._stream.close, timeout)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def _check(batch_size: int, linger: float, max_bytes: int, transport: str) -> None:
    if not (batch_size >= 1 and max_bytes >= 1 and linger >= 0):
        raise ValueError("batch_size and max_bytes must be at least 1, and linger at least 0")
    if transport not in get_args(Transport):
        raise ValueError(f"transport must be one of {', '.join(get_args(Transport))}")
