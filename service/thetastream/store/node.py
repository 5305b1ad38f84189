"""One Redis server, and whether a failed exchange may have reached it.

redis-py's clients hide that, and cannot put `WAIT` on the connection that wrote to a Cluster node.
So the store works one level down, on redis-py's connections.
"""

import asyncio
from collections.abc import Sequence
from typing import Any

from hiredis import pack_command
from redis.asyncio.connection import Connection
from redis.exceptions import BusyLoadingError, RedisError, ResponseError

from thetastream.store.address import open_connection

Command = tuple[bytes | str | int, ...]

_MOST_CONNECTIONS = 16


class NotSentError(Exception):
    """The commands did not reach the server."""


class ReplyLostError(Exception):
    """The server may or may not have run the commands."""


class Node:
    def __init__(self, options: dict[str, Any], timeout: float) -> None:
        self.name = options.get("path") or f"{options.get('host')}:{options.get('port', 6379)}"
        self.host: str = options.get("host", "")
        self._options = options
        self._timeout = timeout
        self._idle: list[Connection] = []
        #: Counts the calls of `close`. A connection that was in use during one is not kept.
        self._closings = 0
        self._places = asyncio.Semaphore(_MOST_CONNECTIONS)

    async def exchange(
        self, commands: Sequence[Command], *, within: float = float("inf")
    ) -> list[Any]:
        """One round trip on one connection. An error reply is returned, not raised."""
        sent, timeout = False, min(self._timeout, within)
        try:
            async with asyncio.timeout(timeout), self._places:
                closings = self._closings
                connection = await self._connection()
                packed = b"".join(map(pack_command, commands))  # type: ignore[arg-type]
                sent = True
                # On any failure, cancellation too, redis-py closes the connection.
                await connection.send_packed_command(packed, check_health=False)
                replies = [await _reply(connection) for _ in commands]
                if closings == self._closings:
                    self._idle.append(connection)
                else:
                    await connection.disconnect(nowait=True)
                return replies
        except BusyLoadingError as error:
            raise NotSentError(f"{self.name} is loading its data") from error
        except (RedisError, OSError) as error:
            cause = str(error) or f"no answer from {self.name} in {timeout:g} s"
            raise (ReplyLostError if sent else NotSentError)(cause) from error

    async def close(self) -> None:
        """Let go of every connection, so that the next one goes where the address now leads."""
        self._closings += 1
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)

    async def _connection(self) -> Connection:
        while self._idle:
            connection = self._idle.pop()
            try:
                # Anything to read on an idle connection means that the server has closed it.
                if not await connection.can_read():
                    return connection
            except RedisError:
                pass
            await connection.disconnect(nowait=True)
        connection = open_connection(self._options)
        await connection.connect()  # type: ignore[no-untyped-call]
        return connection


async def _reply(connection: Connection) -> Any:
    try:
        return await connection.read_response()
    except ResponseError as error:
        return error.with_traceback(None)
