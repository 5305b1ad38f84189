"""Notices a sensor whose messages are published at different QoS.

MQTT keeps messages in order only within one QoS. A broker passes on a QoS 2 message a round trip
later than one at QoS 1, and QoS 0 passes whatever is queued. An output is then paired with the held
input of another moment. Nothing in the messages tells the true order, so it can only be reported.
"""

from thetastream.bridge.broker import Message
from thetastream.bridge.tally import Tally
from thetastream.formats.values import quote

#: Wildcards can name any number of sensors. This is well above what one service holds.
_MOST_SENSORS = 100_000


class OrderWatch:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._latest: dict[str, tuple[str, int]] = {}

    def in_doubt(self, sensor: str, message: Message) -> bool:
        """Whether this message and the sensor's last one may have changed places."""
        if message.retained:
            return False
        if len(self._latest) >= _MOST_SENSORS:
            self._latest.clear()
        topic, qos = self._latest.get(sensor, ("", message.qos))
        self._latest[sensor] = quote(message.topic), message.qos
        if qos != message.qos:
            self._tally.note(
                "unordered",
                f"{sensor} is fed by {topic} at QoS {qos} and by {quote(message.topic)} at QoS "
                f"{message.qos}. Such messages overtake each other, so its estimate may be wrong. "
                "Publish them at one QoS, or each sample as one message; then reset the sensor",
            )
        return qos != message.qos
