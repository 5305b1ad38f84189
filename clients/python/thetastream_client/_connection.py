"""Chooses how a round of batches travels: WebSocket or HTTP, binary or JSON."""

import math
import time
from collections.abc import Sequence
from typing import Any, Literal

from thetastream_client._binary import Packer
from thetastream_client._calls import Call, may_have_arrived, sensor_path
from thetastream_client._errors import ClientError, NewerFormatError, ServiceError
from thetastream_client._http import Http, Outcome
from thetastream_client._queue import Batch
from thetastream_client._sockets import NoSocketError, OversizeError, Sockets
from thetastream_client._target import Target

Transport = Literal["auto", "websocket", "http"]

#: Fewer observations than this are not worth fetching a definition or opening a socket for.
_WORTH_PACKING = 32
_SOCKET_RETRY_SECONDS = 60.0


class Connection:
    def __init__(self, target: Target, transport: Transport, sensor: str | None) -> None:
        self._target = target
        self.http = Http(target)
        self._sockets = Sockets(target)
        self._transport = transport
        self._sensor = sensor
        self._sockets_from = math.inf if transport == "http" else -math.inf
        self._packer: Packer | None = None
        #: Whether a copy of a batch that could start a new producer may still be on its way.
        self.may_be_duplicated = False

    async def close(self) -> None:
        await self._sockets.close()
        await self.http.close()

    async def exchange(self, batches: Sequence[Batch]) -> list[Outcome]:
        """One outcome for each batch. Raises if none could be sent."""
        packed = await self._pack(batches)
        try:
            outcomes = await self._send(batches, packed)
        except ClientError:
            self._packer = None
            raise
        for batch, outcome in zip(batches, outcomes, strict=True):
            # The sensor may have been made anew, with its signals in another order.
            if batch.opens or isinstance(outcome, ClientError):
                self._packer = None
            if batch.opens and isinstance(outcome, ClientError) and may_have_arrived(outcome):
                self.may_be_duplicated = True
        if any(isinstance(outcome, NewerFormatError) for outcome in outcomes):
            # A connection stays with its replica. A new one may reach an upgraded replica.
            await self.close()
            self.http = Http(self._target)
        return outcomes

    async def _send(self, batches: Sequence[Batch], packed: list[bytes] | None) -> list[Outcome]:
        if time.monotonic() >= self._sockets_from:
            try:
                await self._sockets.prepare(batches[0], binary=bool(packed))
                return await self._sockets.exchange(batches, packed)
            except OversizeError:
                pass  # over HTTP, the refusal says which batch it means
            except NoSocketError:
                if self._transport == "websocket":
                    raise
                self._sockets_from = time.monotonic() + _SOCKET_RETRY_SECONDS
        return await self.http.exchange(batches, packed)

    async def _pack(self, batches: Sequence[Batch]) -> list[bytes] | None:
        first = batches[0]
        if first.opens or any(batch.sensor != self._sensor for batch in batches):
            return None
        # An observation is dropped only when refused alone, and then it must be in its own words.
        if any(len(batch.rows) < 2 for batch in batches):
            return None
        enough = sum(len(batch.rows) for batch in batches) >= _WORTH_PACKING
        if not (enough or self._sockets.continues(first)):
            return None
        if self._packer is None:
            try:
                self._packer = Packer(
                    await self.http.call(
                        Call[Any]("GET", sensor_path(first.sensor), {"binary": True})
                    )
                )
            except ServiceError:
                return None  # sent as JSON, the batch itself meets whatever is wrong
        packed = []
        for batch in batches:
            if (frame := self._packer.pack(batch)) is None:
                return None
            packed.append(frame)
        return packed
