"""Batches as WebSocket messages, all sent before the first answer is read."""

import asyncio
import json
from collections.abc import Sequence
from typing import Any, cast

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidHandshake, WebSocketException
from websockets.frames import CloseCode
from websockets.protocol import State

from thetastream_client._calls import sensor_path, unreachable
from thetastream_client._documents import Acknowledgement
from thetastream_client._errors import UnreachableError, refusal
from thetastream_client._http import Outcome
from thetastream_client._queue import Batch
from thetastream_client._target import Target


class NoSocketError(UnreachableError):
    """Something answers at the address, but not with a WebSocket."""


class OversizeError(UnreachableError):
    """The socket was closed for a message that is too large, without saying which."""


class Sockets:
    """JSON goes over one socket for all sensors. Binary frames cannot carry their numbers, so
    they go over a second socket that counts them, and which is good only until they break off.
    """

    def __init__(self, target: Target) -> None:
        self._target = target
        self._open: dict[bool, ClientConnection] = {}
        self._next_frame: tuple[str, int] | None = None

    def continues(self, batch: Batch) -> bool:
        """Whether the open binary socket would give this batch the right numbers."""
        return self._is_open(True) and self._next_frame == (batch.producer, batch.seq)

    async def close(self) -> None:
        await asyncio.gather(*(socket.close() for socket in self._open.values()))

    async def prepare(self, first: Batch, *, binary: bool) -> None:
        """Connect if need be. Nothing has been sent if this fails."""
        if self.continues(first) if binary else self._is_open(False):
            return
        if stale := self._open.pop(binary, None):
            await stale.close()
        numbered = f"/stream?producer={first.producer}&seq={first.seq}"
        self._open[binary] = await self._connect(
            sensor_path(first.sensor, numbered) if binary else "/v1/stream"
        )

    async def exchange(self, batches: Sequence[Batch], packed: list[bytes] | None) -> list[Outcome]:
        socket = self._open[bool(packed)]
        outcomes: list[Outcome] = []
        self._next_frame = None
        try:
            for message in packed or (b"[%b]" % batch.envelope() for batch in batches):
                await asyncio.wait_for(socket.send(message, text=not packed), self._target.timeout)
            for _ in batches:
                outcomes.append(_read(await asyncio.wait_for(socket.recv(), self._target.timeout)))
        except (OSError, WebSocketException, ValueError) as error:
            self._open.pop(bool(packed)).transport.abort()
            closed = error.rcvd if isinstance(error, ConnectionClosed) else None
            if closed and closed.code == CloseCode.MESSAGE_TOO_BIG:
                raise OversizeError(str(error)) from error
            return outcomes + [unreachable(self._target.url, error)] * len(batches[len(outcomes) :])
        if packed and all(isinstance(outcome, dict) for outcome in outcomes):
            self._next_frame = (batches[-1].producer, batches[-1].end)
        return outcomes

    def _is_open(self, binary: bool) -> bool:
        return binary in self._open and self._open[binary].state is State.OPEN

    async def _connect(self, path: str) -> ClientConnection:
        target = self._target
        secure = target.url.startswith("https")
        tls: dict[str, Any] = {"ssl": target.tls_context()} if secure else {}
        try:
            return await connect(
                "ws" + target.url.removeprefix("http") + path,
                additional_headers=target.headers,
                compression=None,
                open_timeout=target.timeout,
                close_timeout=1,
                max_queue=None,
                **tls,
            )
        except InvalidHandshake as error:
            raise NoSocketError(f"{target.url} gives no WebSocket: {error}") from error
        except (OSError, EOFError, WebSocketException) as error:
            raise unreachable(target.url, error) from error


def _read(reply: str | bytes) -> Outcome:
    match json.loads(reply):
        case {"results": [{"error": problem}]}:
            return refusal(problem)
        case {"error": problem}:
            return refusal(problem)
        case {"results": [answer]} | ({"applied": _} as answer):
            return cast(Acknowledgement, answer)
    raise ValueError("the answer is not an acknowledgement")
