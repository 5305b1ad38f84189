"""What the bridge remembers of its session with the broker, as the stream's checkpoint.

A message is stored, then acknowledged. If the acknowledgement is lost, the broker sends the message
again, marked DUP, under the same packet id. Because the latest ids are stored in one step with
their observations, such a copy can be told from a message that was sent but never stored.
"""

import secrets
import zlib
from typing import Self

import msgspec

from thetastream.bridge.broker import Message
from thetastream.errors import SetupError

#: Sessions outlive upgrades: a change to the fields needs a new number, and code to read the old.
FORMAT = 1
#: Well above the 10 to 100 messages that brokers leave unacknowledged by default.
REMEMBERED = 256


class Session(msgspec.Struct):
    format: int
    client_id: str
    #: The filters that the broker may hold for this client.
    topics: list[str] = []
    #: The fingerprint of each recent message by its packet id, oldest first.
    recent: dict[int, int] = {}
    #: For how many more messages ids prove nothing, because the broker was seen to reuse one.
    doubt: int = 0

    @classmethod
    def resume(cls, checkpoint: str | None, client_id: str | None) -> Self:
        if checkpoint is None:
            # 23 letters and digits: the longest name that every broker must accept.
            return cls(FORMAT, client_id or f"thetastream{secrets.token_hex(6)}")
        try:
            session = msgspec.json.decode(checkpoint, type=cls)
        except msgspec.DecodeError:
            session = None
        if session is None or session.format != FORMAT:
            raise SetupError("the spool was written by another program, or by a newer bridge")
        return session if client_id in (None, session.client_id) else cls.resume(None, client_id)

    def checkpoint(self) -> str:
        return msgspec.json.encode(self).decode()

    def admit(self, message: Message) -> bool:
        """Note a message. False if it is a copy of one already stored."""
        if not message.qos:
            return True
        fingerprint = zlib.crc32(message.payload, zlib.crc32(message.topic.encode() + b"\0"))
        known = self.recent.pop(message.packet_id, None)
        self.recent[message.packet_id] = fingerprint
        if len(self.recent) > REMEMBERED:
            del self.recent[next(iter(self.recent))]
        if message.duplicate and known == fingerprint:
            return self.doubt > 0
        self.doubt = max(self.doubt - 1, 0) if known is None else REMEMBERED
        return True
