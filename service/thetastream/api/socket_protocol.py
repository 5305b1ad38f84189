"""uvicorn's WebSocket protocol, made fit for long pipelines of messages."""

from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame
from websockets.protocol import State

#: Bytes waiting for a peer, beyond which one more ping ends the connection. Replies alone wait for
#: the peer to read, but pongs would pile up.
_MOST_UNREAD = 16 * 1024 * 1024


class SocketProtocol(WebSocketsSansIOProtocol):
    """The last replies reach the peer, and no peer makes the service hold more than a message."""

    async def send(self, message: Any) -> None:
        """Text marked `more` leaves with the next message, in one system call."""
        if message.get("more") and self.conn.state is State.OPEN:
            self.conn.send_text(message["text"].encode())
        else:
            await super().send(message)

    def shutdown(self) -> None:
        # Closing with unread messages resets the connection, which can destroy replies on their
        # way. A closing handshake that has begun ends by itself, or by its timer.
        if self.close_timer is None:
            super().shutdown()

    def handle_ping(self) -> None:
        super().handle_ping()
        if self.transport.get_write_buffer_size() > _MOST_UNREAD:
            self.transport.abort()

    def handle_cont(self, event: Frame) -> None:
        if event.fin:
            super().handle_cont(event)
            return
        # Kept apart, fragments would each cost memory that the limit on a message does not count.
        [start] = self.frames
        joined: Any = start if isinstance(start, bytearray) else bytearray(start)
        joined += event.data
        self.frames = [joined]
