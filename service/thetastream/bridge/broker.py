"""One connection to the broker, driven from the caller's thread.

With no network thread, a message is acknowledged only on the connection that brought it, and
nothing is read while the caller has no room for it.
"""

import logging
import math
import ssl
import time
from collections.abc import Sequence
from typing import NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from thetastream.bridge.address import Address
from thetastream.bridge.receipts import StoreFirstClient
from thetastream.errors import SetupError
from thetastream.formats.values import quote

log = logging.getLogger(__name__)

_KEEPALIVE_SECONDS = 30
_POLL_SECONDS = 0.2
_MOST_AT_ONCE = 64
#: Some hosted brokers hang up on a subscription at QoS 2, or ignore it. After this many attempts,
#: each given this long, the bridge asks for QoS 1.
_ATTEMPTS_AT_QOS_2 = 2
_SUBSCRIBE_SECONDS = 10
#: Unsubscribing from a topic that nobody uses is a round trip that needs no permission.
_UNUSED_TOPIC = "thetastream/none"


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int
    qos: int = 1
    duplicate: bool = False
    retained: bool = False


class Broker:
    """MQTT 3.1.1 with a persistent session. A failure worth retrying is a ConnectionError."""

    def __init__(self, address: Address, client_id: str) -> None:
        self.address = address
        self._client = StoreFirstClient(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=False,
            manual_ack=True,
            reconnect_on_failure=False,
        )
        if address.username:
            self._client.username_pw_set(address.username, address.password)
        if address.tls:
            self._client.tls_set_context(address.tls)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_unsubscribe = self._on_unsubscribe
        self._client.on_message = self._on_message
        self._inbox: list[Message] = []
        self._greeting: tuple[bool, ReasonCode] | None = None
        self._asked: Sequence[str] = ()
        self._asked_at, self._attempts = 0.0, 0
        self._accepted_before = False
        #: Whether the broker has confirmed the latest subscription.
        self.subscribed = False
        #: When the broker last held no message for this client. All that came since is younger.
        self.emptied_at = -math.inf
        #: The packet id and the start of the round trip that is under way.
        self._round_trip: tuple[int | None, float] | None = None
        #: How many more must end with no message in between, or 0 if one has come.
        self._trips_left = 0

    def connect(self) -> None:
        self._greeting, self._round_trip, self.emptied_at = None, None, -math.inf
        try:
            self._client.connect(self.address.host, self.address.port, _KEEPALIVE_SECONDS)
        except ssl.SSLCertVerificationError as error:
            raise self._refusal(f"cannot be verified: {error.verify_message}; see --ca") from None
        except OSError as error:
            raise ConnectionError(str(error) or type(error).__name__) from None

    def greeting(self) -> bool | None:
        """Whether the broker still had the session, or None while it has not said."""
        code = self._client.loop(_POLL_SECONDS)
        if self._greeting is None:
            if code:
                raise ConnectionError("it hung up unasked; check the port, TLS and certificates")
            return None
        present, reason = self._greeting
        if reason == "Server unavailable":
            raise ConnectionError("it says that it is unavailable")
        if reason.is_failure:
            raise self._refusal(f"refused the connection: {reason}")
        self._accepted_before = True
        return present

    def subscribe(self, topics: Sequence[str], *, dropping: Sequence[str]) -> None:
        if dropping:
            self._client.unsubscribe(list(dropping))
        self._asked, self.subscribed = topics, False
        self._asked_at, self._attempts = time.monotonic(), self._attempts + 1
        # Only at QoS 2 does each message arrive with the QoS at which it was published.
        qos = 2 if self._attempts <= _ATTEMPTS_AT_QOS_2 else 1
        self._client.subscribe([(topic, qos) for topic in topics])

    def receive(self, patience: float | None = None) -> list[Message]:
        """What has arrived, after a short wait if nothing has."""
        self._inbox = []
        code, count = self._client.loop(patience or _POLL_SECONDS), 0
        while not code and count < len(self._inbox) < _MOST_AT_ONCE:
            count = len(self._inbox)
            code = self._client.loop(0)
        if code and not self._inbox:
            raise ConnectionError("the connection was lost")
        overdue = not self.subscribed and time.monotonic() - self._asked_at > _SUBSCRIBE_SECONDS
        if overdue and not self._inbox:
            raise ConnectionError("it does not answer the subscription")
        return self._inbox

    def acknowledge(self, messages: Sequence[Message]) -> None:
        for message in messages:
            if self._client.is_connected():
                self._client.ack(message.packet_id, message.qos)

    def ask_if_empty(self, every: float) -> None:
        """Start a round trip, if `emptied_at` is that many seconds old.

        MQTT does not say how old a message is. But once all messages are acknowledged, a broker
        that holds more sends them before it answers anything else. At QoS 2 an acknowledgement
        itself takes a round trip, so two are made.
        """
        now = time.monotonic()
        if self.subscribed and self._round_trip is None and now - self.emptied_at > every:
            self._trips_left = 2
            self._round_trip = self._client.unsubscribe(_UNUSED_TOPIC)[1], now

    def publish(self, topic: str, payload: bytes) -> None:
        """At QoS 0 and not retained, so that nobody keeps it for later."""
        self._client.publish(topic, payload, qos=0, retain=False)

    def disconnect(self) -> None:
        self._client.disconnect()

    def _refusal(self, problem: str) -> Exception:
        """At the start this is a mistake in the settings; later, the broker's passing trouble."""
        if self._accepted_before:
            return ConnectionError(f"it {problem}")
        return SetupError(f"the broker at {self.address} {problem}")

    def _on_connect(
        self,
        _client: object,
        _data: object,
        flags: paho.ConnectFlags,
        reason: ReasonCode,
        _: object,
    ) -> None:
        self._greeting = (flags.session_present, reason)

    def _on_subscribe(
        self, _client: object, _data: object, _id: int, granted: list[ReasonCode], _: object
    ) -> None:
        for topic, reason in zip(self._asked, granted, strict=False):
            if reason.is_failure:
                raise SetupError(f"the broker does not allow a subscription to {quote(topic)}")
            if reason.value == 0:
                log.warning("the broker grants only QoS 0 on %s: it will not resend", quote(topic))
        if all(reason.value == 2 for reason in granted):
            self._attempts = 0
        else:
            log.info("QoS 2 is not granted, so a mix of QoS 1 and 2 cannot be noticed")
        self.subscribed = True
        log.info("subscribed at %s to %s", self.address, ", ".join(map(quote, self._asked)))

    def _on_unsubscribe(self, _client: object, _data: object, packet_id: int, *_: object) -> None:
        if not self._round_trip or self._round_trip[0] != packet_id:
            return
        started, self._round_trip = self._round_trip[1], None
        if self._trips_left == 2:
            self._round_trip, self._trips_left = (
                (self._client.unsubscribe(_UNUSED_TOPIC)[1], started),
                1,
            )
        elif self._trips_left:
            if self.emptied_at == -math.inf:
                log.info("the broker holds no backlog, so advice is published from here on")
            self.emptied_at = started

    def _on_message(self, _client: object, _data: object, message: paho.MQTTMessage) -> None:
        self._trips_left = 0
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = "\ufffd"
        flags = (bool(message.dup), bool(message.retain))
        payload = bytes(message.payload)
        self._inbox.append(Message(topic, payload, message.mid, message.qos, *flags))
